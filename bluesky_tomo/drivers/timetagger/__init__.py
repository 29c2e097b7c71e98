"""Swabian Instruments' Time Taggers."""

from importlib import import_module
from typing import Any

from bluesky_tomo.devices.instrument import EMULATOR_SCHEME
from bluesky_tomo.drivers.tables import Delay, InstrumentTable, Resources, SerialNumber
from bluesky_tomo.drivers.timetagger import emulated_library
from bluesky_tomo.drivers.timetagger.counter import TimeTaggerCounter
from bluesky_tomo.drivers.timetagger.emulator import TimeTaggerEmulator
from bluesky_tomo.errors import InputError
from bluesky_tomo.sim.optical_table import OpticalTable


class Counter(InstrumentTable):
    _port_key = "serial_number"
    serial_number: SerialNumber | None = None
    inputs: list[int]
    monitor: int | None = None
    trigger_levels: list[float] | None = None
    delays: list[Delay] | None = None

    def build(self, resources: Resources, **keywords: Any) -> Any:
        emulated = (self.serial_number or "").startswith(EMULATOR_SCHEME)
        library = emulated_library if emulated else import_module("Swabian.TimeTagger")
        return TimeTaggerCounter(library, **self._own_keys(), **keywords)

    def _emulate(self, table: OpticalTable, name: str) -> Any:
        if len(self.inputs) != table.light.source.efficiency.size:
            raise InputError("inputs: needs one entry per detector")
        return table.serve(name, lambda: TimeTaggerEmulator(table.light, self.inputs, self.monitor))
