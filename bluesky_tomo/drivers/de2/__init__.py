"""The coincidence unit on an Altera DE2 board."""

from typing import Any, Literal

from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.drivers.de2.emulator import De2Emulator
from bluesky_tomo.drivers.tables import InstrumentTable, Resources, Text
from bluesky_tomo.sim.optical_table import OpticalTable

_Channel = Literal["A", "B", "A'", "B'", "C1", "C2", "C3", "C4"]


class Counter(InstrumentTable):
    located_by = ("port",)
    port: Text
    coincidences: list[_Channel]
    singles: list[_Channel] = []
    monitor: _Channel | None = None

    def build(self, resources: Resources, **keywords: Any) -> Any:
        from bluesky_tomo.drivers.de2.counter import De2Counter

        keywords |= self._own_keys()
        return De2Counter(wiring=Wiring.take(keywords), **keywords)

    def _emulate(self, table: OpticalTable, name: str) -> Any:
        return table.serve(name, lambda: De2Emulator(table.light, table.wiring(self._own_keys())))
