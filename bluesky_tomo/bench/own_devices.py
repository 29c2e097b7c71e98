"""Devices that a bench file names in a laboratory's own Python code."""

import pkgutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bluesky_tomo.bench.drivers import CounterTable, PythonCounterTable, PythonPlate
from bluesky_tomo.devices import CoincidenceCounter, ReadableCounter
from bluesky_tomo.devices.instrument import Instrument
from bluesky_tomo.errors import InputError

_Table = PythonPlate | PythonCounterTable
_Closers = list[Callable[[], object]]
_READABLE_KEYS = {"coincidences", "singles", "monitor", "time", "exposure", "gate", "reply_timeout"}


def own_device(table: _Table, folder: Path, closers: _Closers, **keywords: Any) -> Any:
    """The device that a table names, or the one that its class or function makes."""
    found = _imported(table.device, folder)
    if not _is_maker(found):
        if table.arguments:
            raise InputError(f"arguments: {table.device} is a device already, so it takes none")
        return found
    try:
        device = found(**(keywords | table.arguments))
    except Exception as error:
        raise InputError(
            f"device: {table.device} could not be made: {type(error).__name__}: {error}"
        ) from error
    if not isinstance(device, Instrument) and hasattr(device, "close"):
        closers.append(device.close)
    return device


def own_counter(
    table: PythonCounterTable, folder: Path, closers: _Closers, common: dict[str, Any]
) -> CoincidenceCounter:
    """A Readable if the table says which fields hold what; otherwise a `CoincidenceCounter`."""
    common = common | {"allow_zero_singles": table.allow_zero_singles}
    if table.coincidences is not None:
        device = own_device(table, folder, closers, name=f"{table.name}_device")
        return ReadableCounter(device, **table.model_dump(include=_READABLE_KEYS), **common)
    found = _imported(table.device, folder)
    kind = found if isinstance(found, type) else type(found)
    maker_function = _is_maker(found) and not isinstance(found, type)
    if _READABLE_KEYS & table.model_fields_set or not (
        maker_function or issubclass(kind, CoincidenceCounter)
    ):
        raise InputError("coincidences: this key is required, to say which fields hold them")
    unused = table.model_fields_set & {*CounterTable.model_fields, *common} - {"driver"}
    if unused and not _is_maker(found):
        raise InputError(f"{min(unused)}: {table.device} is a counter already, with its own")
    counter = own_device(table, folder, closers, **common)
    if not isinstance(counter, CoincidenceCounter) or counter.n_qubits != common["n_qubits"]:
        raise InputError(
            f"device: {table.device} is no CoincidenceCounter of {common['n_qubits']} qubit(s)"
        )
    return counter


def _is_maker(found: Any) -> bool:
    return isinstance(found, type) or (callable(found) and not hasattr(found, "name"))


def _imported(name: str, folder: Path) -> Any:
    """MODULE:NAME, where the module is installed or lies beside the bench file."""
    sys.path.append(str(folder))
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:
        raise InputError(
            f"device: cannot import {name}: {type(error).__name__}: {error}"
        ) from error
    finally:
        sys.path.remove(str(folder))
