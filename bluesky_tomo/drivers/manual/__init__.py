"""Plates that a person turns, and a counter whose display they type in."""

from typing import Annotated, Any

from pydantic import Field, PositiveFloat, model_validator

from bluesky_tomo.drivers.manual.devices import Dial, TypedCounter
from bluesky_tomo.drivers.manual.emulator import HandEmulator
from bluesky_tomo.drivers.manual.operator import Operator
from bluesky_tomo.drivers.tables import CounterTable, PlateTable, Resources
from bluesky_tomo.errors import InputError
from bluesky_tomo.limits import LONGEST_TIME
from bluesky_tomo.sim.optical_table import OpticalTable


class Plate(PlateTable):
    _port_key = "emulator"
    step: Annotated[float, Field(ge=0.001, le=5)] = 0.1
    emulator: Annotated[str, Field(pattern="^emulator://")] | None = None
    timeout: PositiveFloat = LONGEST_TIME

    @model_validator(mode="before")
    @classmethod
    def _tolerance_follows_step(cls, keys: Any) -> Any:
        step = keys.get("step")
        return (
            {"tolerance": 0.51 * step} | keys if type(step) in (int, float) and step > 0 else keys
        )

    def build(self, resources: Resources, **keywords: Any) -> Any:
        if self.backlash:
            raise InputError("backlash: a dial shows where the plate is, so it has none")
        if self.tolerance <= self.step / 2:
            raise InputError("tolerance: must be more than half of step")
        return Dial(resources.shared(Operator), **self._own_keys(), **keywords)

    def _emulate(self, table: OpticalTable, name: str) -> Any:
        return table.serve(name, lambda: HandEmulator(table.mounts[name]))


class Counter(CounterTable):
    singles: bool = False
    monitor: bool = False

    def build(self, resources: Resources, **keywords: Any) -> Any:
        return TypedCounter(resources.shared(Operator), **self._own_keys(), **keywords)

    def _emulate(self, table: OpticalTable, name: str) -> None:
        """The counts are typed in a rehearsal too."""
