"""The drivers that a bench file selects. Each is imported only if it is used."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from bluesky_tomo.bench import drivers
from bluesky_tomo.bench.own_devices import own_counter, own_device
from bluesky_tomo.devices import CoincidenceCounter
from bluesky_tomo.devices.instrument import EMULATOR_SCHEME
from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.errors import InputError


class Hardware:
    """Builds one bench's devices, unconnected, and holds what they share.

    Attributes
    ----------
    closers
        To call when the bench is closed, after its drivers.
    """

    def __init__(self, folder: Path, epics_addresses: list[str]) -> None:
        self._folder, self._epics_addresses = folder, epics_addresses
        self._buses: dict[str, Any] = {}
        self.closers: list[Callable[[], object]] = []

    def motor(self, name: str, table: drivers.AnyPlate) -> Any:
        """The Movable under a plate."""
        if isinstance(table, drivers.PythonPlate):
            return own_device(table, self._folder, self.closers, name=name)
        keywords: dict[str, Any] = _own_keys(table, drivers.PlateTable) | {"name": name}
        if isinstance(table, drivers.EpicsPlate):
            from bluesky_tomo.devices.epics_motor import EpicsRotator

            return EpicsRotator(self._channel_access, **keywords)
        if isinstance(table, drivers.ElliptecPlate):
            from bluesky_tomo.devices.elliptec import ElliptecBus, ElliptecRotator

            bus = self._buses.setdefault(table.port, ElliptecBus(keywords.pop("port")))
            return ElliptecRotator(bus, keywords.pop("address"), **keywords)
        from bluesky_tomo.devices.apt import AptRotator

        return AptRotator(**keywords)

    def counter(self, table: drivers.AnyCounter, common: dict[str, Any]) -> CoincidenceCounter:
        """The counter, given the keywords that every one takes."""
        if isinstance(table, drivers.PythonCounterTable):
            return own_counter(table, self._folder, self.closers, common)
        keywords = _own_keys(table, drivers.CounterTable) | common
        if isinstance(table, drivers.TimeTaggerTable):
            from bluesky_tomo.devices.timetagger import TimeTaggerCounter

            return TimeTaggerCounter(_tagger_library(table), **keywords)
        keywords["wiring"] = Wiring(*map(keywords.pop, ("coincidences", "singles", "monitor")))
        if isinstance(table, drivers.ScalerTable):
            from bluesky_tomo.devices.epics_scaler import EpicsScalerCounter

            return EpicsScalerCounter(self._channel_access, **keywords)
        from bluesky_tomo.devices.de2 import De2Counter

        return De2Counter(**keywords)

    @cached_property
    def _channel_access(self) -> Any:
        from bluesky_tomo.devices.channel_access import ChannelAccess

        client = ChannelAccess(self._epics_addresses)
        self.closers.append(client.close)
        return client


@contextmanager
def building(key: str, driver: str) -> Iterator[None]:
    """Report what goes wrong with a device under its key."""
    try:
        yield
    except InputError as error:
        first, _, _ = str(error).partition(": ")
        raise InputError(f"{key}{'.' if first.isidentifier() else ': '}{error}") from None
    except ImportError as error:
        raise InputError(
            f"{key}.driver: {driver} needs the extra of that name ({error}): in a copy of "
            f'bluesky-tomo, run pip install ".[{driver}]"'
        ) from None


def _own_keys(table: Any, common: type[Any]) -> dict[str, Any]:
    return table.model_dump(exclude=set(common.model_fields))


def _tagger_library(table: drivers.TimeTaggerTable) -> Any:
    if (table.serial_number or "").startswith(EMULATOR_SCHEME):
        from bluesky_tomo.sim.emulators import timetagger_library

        return timetagger_library
    from Swabian import TimeTagger

    return TimeTagger
