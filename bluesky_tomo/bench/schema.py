"""The keys of a bench file. They are described in docs/reference/bench-files.md."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    SerializeAsAny,
)

from bluesky_tomo.analysis.options import checked_tolerances
from bluesky_tomo.bench.tables import read_toml, validate
from bluesky_tomo.drivers.registry import driver_keys, driver_tables
from bluesky_tomo.drivers.tables import (
    CounterTable,
    Delay,
    DeviceTable,
    Name,
    Pair,
    PlateTable,
    SimulatedCounterTable,
    Table,
)
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.channels import MAX_PROCESS_QUBITS
from bluesky_tomo.optics.states import MAX_QUBITS

_Plate = Annotated[SerializeAsAny[PlateTable], driver_keys("Plate")]
_Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]+(:[0-9]{1,5})?$")]


class AnalyzerTable(Table):
    """[[analyzers]]."""

    name: Name
    order: Literal["qwp-hwp", "hwp-qwp"] = "qwp-hwp"
    port: Literal["V", "H"] = "V"
    zero: Literal["vertical", "horizontal"] = "vertical"
    hwp: _Plate = PlateTable()
    qwp: _Plate = PlateTable()


class PreparerTable(AnalyzerTable):
    """[[preparers]]. Here too, `order` is that in which light meets the plates."""

    order: Literal["qwp-hwp", "hwp-qwp"] = "hwp-qwp"


class ToleranceTable(Table):
    """[tolerances]: what the systematic errors assume of this bench."""

    zero: float | None = None
    retardance: float | None = None
    brightness: float | None = None
    coupling: float | None = None
    efficiency: float | None = None


class RecordedCount(Table):
    """One entry of simulation.recorded."""

    angles: list[float]
    counts: NonNegativeInt


class ChannelTable(Table):
    """[simulation.channel]: what the sample does to light, in the order of these keys."""

    unitary: str | list[Any] | None = None
    kraus: list[Any] | None = None
    dephasing: float | list[float] = 0.0
    depolarizing: Annotated[float, Field(ge=0, le=1)] = 0.0
    transmission: Pair | list[Pair] = Field(default_factory=lambda: [1.0, 1.0])


def _as_channel(given: Any) -> Any:
    """A name or a matrix alone stands for a table with only that unitary."""
    return {"unitary": given} if isinstance(given, str | list) else given


class SimulationTable(Table):
    """[simulation]: the truth, which nothing but the simulated devices sees."""

    state: str | list[Any] | None = None
    recorded: Annotated[list[RecordedCount], Field(min_length=1)] | None = None
    channel: Annotated[ChannelTable | None, BeforeValidator(_as_channel)] = None
    empty: bool = False
    bench_rotations: list[Any] | None = None
    visibility: Annotated[float, Field(ge=0, le=1)] = 1.0
    pair_rate: PositiveFloat = 1e5
    efficiency: float | list[float | list[float]] = 1.0
    dark_counts: float | list[float | list[float]] = 0.0
    leak: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    drift: float = 0.0
    brightness_scatter: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    coupling: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    lifetime: Annotated[float, Field(ge=0, lt=1e-5)] = 0.0
    splitting: float = 0.0
    jitter: Annotated[float, Field(ge=0, lt=1e-6)] = 0.0
    delays: Delay | list[Delay | list[Delay]] = 0.0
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
    preparers: list[PreparerTable] = Field(default_factory=list, max_length=MAX_PROCESS_QUBITS)
    analyzers: Annotated[list[AnalyzerTable], Field(min_length=1, max_length=MAX_QUBITS)]
    counter: Annotated[SerializeAsAny[CounterTable], driver_keys("Counter")] = (
        SimulatedCounterTable()
    )
    tolerances: ToleranceTable = ToleranceTable()
    simulation: SimulationTable | None = None

    @property
    def simulated(self) -> bool:
        """Whether its devices are. A real bench may have a [simulation] table, for emulators."""
        return self.counter.driver == "simulated"

    @property
    def arms(self) -> dict[str, AnalyzerTable]:
        """The preparers and then the analyzers, by their keys."""
        return {
            f"{kind}[{number}]": each
            for kind in ("preparers", "analyzers")
            for number, each in enumerate(getattr(self, kind), 1)
        }

    @property
    def plates(self) -> list[tuple[str, str, PlateTable]]:
        """Each plate's key, name and table."""
        return [
            (f"{key}.{plate}", f"{each.name}_{plate}", getattr(each, plate))
            for key, each in self.arms.items()
            for plate in ("hwp", "qwp")
        ]

    @property
    def devices(self) -> list[tuple[str, str, DeviceTable]]:
        """As `plates`, with the counter last."""
        return [*self.plates, ("counter", self.counter.name, self.counter)]


def read_bench_file(
    path: Path, simulation: dict[str, Any] | None = None, default: dict[str, Any] | None = None
) -> BenchFile:
    """A checked bench file, with some keys of its [simulation] table, or of `default`, replaced."""
    contents = read_toml(path)
    if simulation and isinstance(table := contents.get("simulation", default or {}), dict):
        contents["simulation"] = table | simulation
    with naming(path):
        drivers = (each for role in ("Plate", "Counter") for each in driver_tables(role).values())
        file = validate(BenchFile, contents, drivers)
        checked_tolerances(file.tolerances.model_dump(exclude_none=True))
        if len(file.preparers) not in (0, len(file.analyzers)):
            raise InputError(
                f"preparers: a process needs one for each analyzer, and there are "
                f"{len(file.preparers)} for {len(file.analyzers)}"
            )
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
    names = [each.name for each in file.arms.values()]
    others = [file.counter.name, *(name for _, name, _ in file.plates)]
    for index, (key, name) in enumerate(zip(file.arms, names, strict=True)):
        if name in names[index + 1 :] + others:
            raise InputError(f"{key}.name: {name!r} is used twice")
    if file.counter.name in others[1:]:
        raise InputError(f"counter.name: {file.counter.name!r} is used twice")


def _require_distinct_devices(file: BenchFile) -> None:
    tables = {key: table for key, _, table in file.devices}
    kinds = {table.driver == "simulated": key for key, table in reversed(tables.items())}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]}.driver: is simulated (the default), but {kinds[False]} is real"
        )
    for (other_key, other), (key, table) in combinations(tables.items(), 2):
        # Devices of one kind may share a bus; those of two kinds may not.
        keys = table.located_by[: None if type(table) is type(other) else 1]
        if keys and all(getattr(table, each) == getattr(other, each, None) for each in keys):
            place = getattr(table, keys[-1])
            raise InputError(f"{key}.{keys[-1]}: {place!r} is also that of {other_key}")
