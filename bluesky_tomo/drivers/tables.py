"""A device's table in a bench file, which drivers extend. See docs/reference/bench-files.md."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, NonNegativeFloat, PositiveFloat

from bluesky_tomo.errors import InputError
from bluesky_tomo.sim.optical_table import OpticalTable

_Shared = TypeVar("_Shared")


def _trimmed(value: Any) -> Any:
    return value.strip() if isinstance(value, str) else value


Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Delay = Annotated[float, Field(gt=-1e-2, lt=1e-2)]
# One of a millisecond or more is surely in the wrong unit.
_Brief = Annotated[float, Field(ge=0, lt=1e-3)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$", max_length=30)]
Text = Annotated[str, BeforeValidator(_trimmed), Field(min_length=1)]
SerialNumber = Annotated[Text, BeforeValidator(lambda n: str(n) if type(n) is int else n)]


@dataclass
class Resources:
    """What the devices of one bench have in common.

    Attributes
    ----------
    folder
        Where the bench file is.
    epics_addresses
        The bench file's key of that name.
    closers
        Each is called when the bench is closed, after its devices.
    """

    folder: Path
    epics_addresses: Sequence[str] = ()
    closers: list[Callable[[], object]] = field(default_factory=list)
    _shared: dict[Any, Any] = field(default_factory=dict)

    def shared(self, make: Callable[..., _Shared], *arguments: Any) -> _Shared:
        """`make(*arguments)`, such as a bus, made once per bench. Its `close`, if any, is used."""
        if (key := (make, *arguments)) not in self._shared:
            made = self._shared[key] = make(*arguments)
            self.closers += [made.close] if hasattr(made, "close") else []
        return self._shared[key]


class Table(BaseModel):
    """A TOML table that takes no unknown keys and converts no types."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class DeviceTable(Table):
    """What the tables of plates and counters share.

    Attributes
    ----------
    located_by
        The keys that say where the device is: its port or name, and then its address on a bus.
        A bench file that gives one place twice is refused.
    """

    located_by: ClassVar[tuple[str, ...]] = ()
    _port_key: ClassVar[str] = "port"
    driver: str = "simulated"

    def build(self, resources: Resources, **keywords: Any) -> Any:
        """The device, not yet connected. Pass `keywords` on to its base class."""
        raise NotImplementedError

    def _emulate(self, table: OpticalTable, name: str) -> Any:
        """Put an emulator on the table, and return it. A `Wire`'s address goes to `_port_key`."""
        raise InputError(f"driver: there is no emulator for {self.driver}")

    def _own_keys(self) -> dict[str, Any]:
        """The values of the keys that the driver adds."""
        common = PlateTable if isinstance(self, PlateTable) else CounterTable
        return self.model_dump(exclude=set(common.model_fields))


class PlateTable(DeviceTable):
    """The keys that a plate takes with any driver. `build` gives its motor, such as a `Rotator`."""

    retardance: float | None = None
    offset: float = 0.0
    sense: Literal[1, -1] = 1
    tolerance: PositiveFloat = 0.1
    backlash: float = 0.0
    travel: Pair | None = None
    timeout: PositiveFloat = 120.0
    settle_time: NonNegativeFloat = 0.0


class HistogramTable(Table):
    """counter.histogram."""

    bin_width: Annotated[float, Field(ge=1e-12, lt=1e-3)]
    bins: int


class CounterTable(DeviceTable):
    """The keys that [counter] takes with any driver. `build` gives a `CoincidenceCounter`."""

    name: Name = "counter"
    detectors: Literal[1, 2] = 1
    window: _Brief = 0.0
    pulse_rate: PositiveFloat | None = None
    efficiency: list[PositiveFloat] | None = None
    crosstalk: list[list[list[NonNegativeFloat]]] | None = None
    dead_time: _Brief | list[_Brief] | None = None
    histogram: HistogramTable | None = None


class SimulatedCounterTable(CounterTable):
    """[counter] on a simulated bench."""

    delays: list[Delay] | None = None


class StageTable(PlateTable):
    """A plate on a `Rotator` that talks to a controller."""

    reply_timeout: PositiveFloat = 2.0
    stall_timeout: PositiveFloat = 5.0


class InstrumentTable(CounterTable):
    """A counter that is a real instrument."""

    allow_zero_singles: bool = False
    reply_timeout: PositiveFloat = 2.0
