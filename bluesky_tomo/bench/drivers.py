"""The keys of each driver's table. They are described in docs/bench-files.md."""

from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    Tag,
    field_validator,
)

from bluesky_tomo.bench.tables import Table

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$", max_length=30)]


def _trimmed(value: Any) -> Any:
    return value.strip() if isinstance(value, str) else value


def _digits(value: Any) -> Any:
    return str(value) if type(value) is int else _trimmed(value)


Text = Annotated[str, BeforeValidator(_trimmed), Field(min_length=1)]
SerialNumber = Annotated[str, BeforeValidator(_digits), Field(min_length=1)]
_ScalerChannel = Annotated[int, Field(ge=2, le=64)]
_De2Channel = Literal["A", "B", "A'", "B'", "C1", "C2", "C3", "C4"]


class PlateTable(Table):
    """What [analyzers.hwp] and [analyzers.qwp] take with any driver."""

    driver: str
    retardance: float | None = None
    offset: float = 0.0
    sense: Literal[1, -1] = 1
    tolerance: PositiveFloat = 0.1
    backlash: float = 0.0
    travel: Pair | None = None
    timeout: PositiveFloat = 120.0
    settle_time: NonNegativeFloat = 0.0


class SimulatedPlate(PlateTable):
    driver: Literal["simulated"] = "simulated"


class _StageTable(PlateTable):
    reply_timeout: PositiveFloat = 2.0
    stall_timeout: PositiveFloat = 5.0


class EpicsPlate(_StageTable):
    driver: Literal["epics"]
    pv: Text
    homing: Literal["forward", "reverse", "none"] = "reverse"


class ElliptecPlate(_StageTable):
    driver: Literal["elliptec"]
    port: Text
    address: str = "0"
    serial_number: SerialNumber | None = None
    require_homing: bool = True

    @field_validator("address", mode="before")
    @classmethod
    def _one_digit(cls, value: Any) -> str:
        digit = f"{value:X}" if type(value) is int else str(value).strip().upper()
        if len(digit) != 1 or digit not in "0123456789ABCDEF":
            raise ValueError('should be 0 to 15, or "0" to "F"')
        return digit


class AptPlate(_StageTable):
    driver: Literal["apt"]
    port: Text
    model: Literal["K10CR1", "K10CR2", "PRM1Z8"]
    serial_number: SerialNumber | None = None


class PythonPlate(PlateTable):
    driver: Literal["python"]
    device: Text
    arguments: dict[str, Any] = Field(default_factory=dict)


class CounterTable(Table):
    """What [counter] takes with any driver."""

    driver: str
    name: Name = "counter"
    detectors: Literal[1, 2] = 1
    # A window of a millisecond or more is surely in the wrong unit.
    window: Annotated[float, Field(ge=0, lt=1e-3)] = 0.0
    pulse_rate: PositiveFloat | None = None
    efficiency: list[PositiveFloat] | None = None
    crosstalk: list[list[list[NonNegativeFloat]]] | None = None


class SimulatedCounterTable(CounterTable):
    driver: Literal["simulated"] = "simulated"


class _InstrumentTable(CounterTable):
    allow_zero_singles: bool = False
    reply_timeout: PositiveFloat = 2.0


class ScalerTable(_InstrumentTable):
    driver: Literal["epics"]
    pv: Text
    coincidences: list[_ScalerChannel]
    singles: list[_ScalerChannel] = Field(default_factory=list)
    monitor: _ScalerChannel | None = None


class De2Table(_InstrumentTable):
    driver: Literal["de2"]
    port: Text
    coincidences: list[_De2Channel]
    singles: list[_De2Channel] = Field(default_factory=list)
    monitor: _De2Channel | None = None


class TimeTaggerTable(_InstrumentTable):
    driver: Literal["timetagger"]
    serial_number: SerialNumber | None = None
    inputs: list[int]
    monitor: int | None = None
    trigger_levels: list[float] | None = None
    delays: list[Annotated[float, Field(gt=-1e-2, lt=1e-2)]] | None = None


class PythonCounterTable(_InstrumentTable):
    driver: Literal["python"]
    device: Text
    arguments: dict[str, Any] = Field(default_factory=dict)
    coincidences: list[str] | None = None
    singles: list[str] = Field(default_factory=list)
    monitor: str | None = None
    time: str | None = None
    exposure: str | None = None
    gate: PositiveFloat | None = None
    reply_timeout: PositiveFloat = 10.0


def _driver(table: Any) -> str:
    if isinstance(table, dict):
        return str(table.get("driver", "simulated"))
    return getattr(table, "driver", "simulated")


AnyPlate = Annotated[
    Annotated[SimulatedPlate, Tag("simulated")]
    | Annotated[EpicsPlate, Tag("epics")]
    | Annotated[ElliptecPlate, Tag("elliptec")]
    | Annotated[AptPlate, Tag("apt")]
    | Annotated[PythonPlate, Tag("python")],
    Discriminator(_driver),
]
AnyCounter = Annotated[
    Annotated[SimulatedCounterTable, Tag("simulated")]
    | Annotated[ScalerTable, Tag("epics")]
    | Annotated[TimeTaggerTable, Tag("timetagger")]
    | Annotated[De2Table, Tag("de2")]
    | Annotated[PythonCounterTable, Tag("python")],
    Discriminator(_driver),
]
