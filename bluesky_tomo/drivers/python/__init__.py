"""Devices that a bench file names in a laboratory's own Python code."""

import pkgutil
import sys
from pathlib import Path
from typing import Any

from pydantic import PositiveFloat

from bluesky_tomo.devices import CoincidenceCounter, ReadableCounter
from bluesky_tomo.devices.instrument import Instrument
from bluesky_tomo.drivers.tables import CounterTable, InstrumentTable, PlateTable, Resources, Text
from bluesky_tomo.errors import InputError

_READABLE_KEYS = {"coincidences", "singles", "monitor", "time", "exposure", "gate", "reply_timeout"}


class Plate(PlateTable):
    device: Text
    arguments: dict[str, Any] = {}

    def build(self, resources: Resources, **keywords: Any) -> Any:
        return _device(self, resources, **keywords)


class Counter(InstrumentTable):
    device: Text
    arguments: dict[str, Any] = {}
    coincidences: list[str] | None = None
    singles: list[str] = []
    monitor: str | None = None
    time: str | None = None
    exposure: str | None = None
    gate: PositiveFloat | None = None
    reply_timeout: PositiveFloat = 10.0

    def build(self, resources: Resources, **common: Any) -> CoincidenceCounter:
        """A Readable if the table says which fields hold what; otherwise a `CoincidenceCounter`."""
        common["allow_zero_singles"], n_qubits = self.allow_zero_singles, common["n_qubits"]
        if self.coincidences is not None:
            device = _device(self, resources, name=f"{self.name}_device")
            return ReadableCounter(device, **self.model_dump(include=_READABLE_KEYS), **common)
        found = _imported(self.device, resources.folder)
        kind = found if isinstance(found, type) else type(found)
        maker_function = _is_maker(found) and not isinstance(found, type)
        is_counter = maker_function or issubclass(kind, CoincidenceCounter)
        if _READABLE_KEYS & self.model_fields_set or not is_counter:
            raise InputError("coincidences: this key is required, to say which fields hold them")
        unused = self.model_fields_set & {*CounterTable.model_fields, *common} - {"driver"}
        if unused and not _is_maker(found):
            raise InputError(f"{min(unused)}: {self.device} is a counter already, with its own")
        counter = _device(self, resources, **common)
        if isinstance(counter, CoincidenceCounter) and counter.n_qubits == n_qubits:
            return counter
        raise InputError(f"device: {self.device} is no CoincidenceCounter of {n_qubits} qubit(s)")


def _device(table: Plate | Counter, resources: Resources, **keywords: Any) -> Any:
    """The device that a table names, or the one that its class or function makes."""
    found = _imported(table.device, resources.folder)
    if not _is_maker(found):
        if table.arguments:
            raise InputError(f"arguments: {table.device} is a device already, so it takes none")
        return found
    try:
        device = found(**(keywords | table.arguments))
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"device: {table.device} could not be made: {cause}") from error
    if not isinstance(device, Instrument) and hasattr(device, "close"):
        resources.closers.append(device.close)
    return device


def _is_maker(found: Any) -> bool:
    return isinstance(found, type) or (callable(found) and not hasattr(found, "name"))


def _imported(name: str, folder: Path) -> Any:
    """MODULE:NAME, where the module is installed or lies beside the bench file."""
    sys.path.append(str(folder))
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"device: cannot import {name}: {cause}") from error
    finally:
        sys.path.remove(str(folder))
