"""Finding a driver by its name: a folder here, or an entry point of another package."""

import pkgutil
from contextlib import suppress
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from pydantic import BeforeValidator
from pydantic_core import PydanticCustomError

from bluesky_tomo.drivers.tables import CounterTable, DeviceTable, PlateTable, SimulatedCounterTable

BUILT_IN = [each.name for each in pkgutil.iter_modules([str(Path(__file__).parent)]) if each.ispkg]
_BASES = {"Plate": PlateTable, "Counter": CounterTable}


def driver_keys(role: str) -> BeforeValidator:
    """Checks the table of a "Plate" or a "Counter" against the keys of the driver that it names."""

    def check(data: Any) -> DeviceTable:
        name = str(data.get("driver", "simulated")) if isinstance(data, dict) else "simulated"
        if (table := _table(role, name)) is None:
            choices = ", ".join(map(repr, driver_tables(role)))
            raise _refusal(f"should be one of {choices}, not {data['driver']!r}")
        return table.model_validate(data)

    return BeforeValidator(check)


def driver_tables(role: str) -> dict[str, type[DeviceTable]]:
    """Every driver that has this role, by name. One that cannot be imported is left out."""
    tables = {}
    for name in ("simulated", *BUILT_IN, *_installed()):
        with suppress(PydanticCustomError):
            tables[name] = _table(role, name)
    return {name: table for name, table in tables.items() if table is not None}


def _table(role: str, name: str) -> Any:
    if name == "simulated":
        return SimulatedCounterTable if role == "Counter" else PlateTable
    module = f"{__package__}.{name}" if name in BUILT_IN else _installed().get(name)
    try:
        table = getattr(module and pkgutil.resolve_name(module), role, None)
    except Exception as error:
        raise _refusal(f"cannot import {module}: {type(error).__name__}: {error}") from error
    return table if isinstance(table, type) and issubclass(table, _BASES[role]) else None


def _installed() -> dict[str, str]:
    return {each.name: each.value for each in entry_points(group="bluesky_tomo.drivers")}


def _refusal(cause: str) -> PydanticCustomError:
    return PydanticCustomError("driver", "{cause}", {"cause": cause})
