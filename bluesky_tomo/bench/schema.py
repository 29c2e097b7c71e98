"""The keys of a bench file. They are described in docs/bench-files.md."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from bluesky_tomo.bench.tables import Table
from bluesky_tomo.optics.states import MAX_QUBITS

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$", max_length=30)]


class PlateTable(Table):
    """[analyzers.hwp] or [analyzers.qwp]."""

    driver: Literal["simulated"] = "simulated"
    retardance: float | None = None
    offset: float = 0.0
    sense: Literal[1, -1] = 1
    tolerance: PositiveFloat = 0.1
    backlash: float = 0.0
    travel: Pair | None = None
    timeout: PositiveFloat = 120.0


class AnalyzerTable(Table):
    """[[analyzers]]."""

    name: Name
    order: Literal["qwp-hwp", "hwp-qwp"] = "qwp-hwp"
    port: Literal["V", "H"] = "V"
    zero: Literal["vertical", "horizontal"] = "vertical"
    hwp: PlateTable = PlateTable()
    qwp: PlateTable = PlateTable()


class CounterTable(Table):
    """[counter]."""

    driver: Literal["simulated"] = "simulated"
    name: Name = "counter"
    detectors: Literal[1, 2] = 1
    # A window of a millisecond or more is surely in the wrong unit.
    window: Annotated[float, Field(ge=0, lt=1e-3)] = 0.0
    pulse_rate: PositiveFloat | None = None
    efficiency: list[PositiveFloat] | None = None
    crosstalk: list[list[list[NonNegativeFloat]]] | None = None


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
    analyzers: Annotated[list[AnalyzerTable], Field(min_length=1, max_length=MAX_QUBITS)]
    counter: CounterTable = CounterTable()
    simulation: SimulationTable | None = None
