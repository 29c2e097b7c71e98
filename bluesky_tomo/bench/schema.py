"""The keys of a bench file. They are described in docs/bench-files.md."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from bluesky_tomo.bench.drivers import (
    AnyCounter,
    AnyPlate,
    ElliptecPlate,
    Name,
    Pair,
    SimulatedCounterTable,
    SimulatedPlate,
)
from bluesky_tomo.bench.tables import Table, read_toml, validate
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.states import MAX_QUBITS

_Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]+(:[0-9]{1,5})?$")]


class AnalyzerTable(Table):
    """[[analyzers]]."""

    name: Name
    order: Literal["qwp-hwp", "hwp-qwp"] = "qwp-hwp"
    port: Literal["V", "H"] = "V"
    zero: Literal["vertical", "horizontal"] = "vertical"
    hwp: AnyPlate = SimulatedPlate()
    qwp: AnyPlate = SimulatedPlate()


class RecordedCount(Table):
    """One entry of simulation.recorded."""

    angles: list[float]
    counts: NonNegativeInt


class SimulationTable(Table):
    """[simulation]: the truth, which nothing but the simulated devices sees."""

    state: str | list[Any] | None = None
    recorded: Annotated[list[RecordedCount], Field(min_length=1)] | None = None
    visibility: Annotated[float, Field(ge=0, le=1)] = 1.0
    pair_rate: PositiveFloat = 1e5
    efficiency: float | list[float | list[float]] = 1.0
    dark_counts: float | list[float | list[float]] = 0.0
    leak: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    drift: float = 0.0
    monitor_rate: NonNegativeFloat = 0.0
    plate_speed: PositiveFloat = 20.0
    angle_noise: NonNegativeFloat = 0.0
    offset_errors: list[Pair] | None = None
    retardance_errors: list[Pair] | None = None
    seed: NonNegativeInt | None = None
    time_scale: NonNegativeFloat = 0.0


class BenchFile(Table):
    """The whole file."""

    format: Literal[1] = 1
    calibration: str | None = None
    epics_addresses: list[_Host] = Field(default_factory=list)
    analyzers: Annotated[list[AnalyzerTable], Field(min_length=1, max_length=MAX_QUBITS)]
    counter: AnyCounter = SimulatedCounterTable()
    simulation: SimulationTable | None = None

    @property
    def simulated(self) -> bool:
        """Whether its devices are. A real bench may have a [simulation] table, for emulators."""
        return self.counter.driver == "simulated"

    @property
    def plates(self) -> list[tuple[str, str, AnyPlate]]:
        """Each plate's key, name and table."""
        return [
            (f"analyzers[{number}].{plate}", f"{each.name}_{plate}", getattr(each, plate))
            for number, each in enumerate(self.analyzers, 1)
            for plate in ("hwp", "qwp")
        ]


def read_bench_file(
    path: Path, simulation: dict[str, Any] | None = None, default: dict[str, Any] | None = None
) -> BenchFile:
    """A checked bench file, with some keys of its [simulation] table, or of `default`, replaced."""
    contents = read_toml(path)
    if simulation and isinstance(table := contents.get("simulation", default or {}), dict):
        contents["simulation"] = table | simulation
    with naming(path):
        file = validate(BenchFile, contents)
        _require_distinct_names(file)
        _require_distinct_devices(file)
    return file


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Say in which file a mistake is."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _require_distinct_names(file: BenchFile) -> None:
    names = [each.name for each in file.analyzers]
    others = [file.counter.name, *(name for _, name, _ in file.plates)]
    for index, name in enumerate(names):
        if name in names[index + 1 :] + others:
            raise InputError(f"analyzers[{index + 1}].name: {name!r} is used twice")
    if file.counter.name in others[1:]:
        raise InputError(f"counter.name: {file.counter.name!r} is used twice")


def _require_distinct_devices(file: BenchFile) -> None:
    tables: dict[str, Any] = {key: table for key, _, table in file.plates}
    tables["counter"] = file.counter
    kinds = {table.driver == "simulated": key for key, table in reversed(tables.items())}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]}.driver: is simulated (the default), but {kinds[False]} is real"
        )
    earlier: dict[str, Any] = {}
    for key, table in tables.items():
        for other_key, other in earlier.items():
            if shared := _shared_key(table, other):
                raise InputError(
                    f"{key}.{shared}: {getattr(table, shared)!r} is also that of {other_key}"
                )
        earlier[key] = table


def _shared_key(table: Any, other: Any) -> str | None:
    """The key by which two tables name one device, if they do."""
    if isinstance(table, ElliptecPlate) and isinstance(other, ElliptecPlate):
        return "address" if (table.port, table.address) == (other.port, other.address) else None
    same = (
        key
        for key in ("pv", "port")
        if hasattr(table, key) and getattr(table, key) == getattr(other, key, None)
    )
    return next(same, None)
