"""Thorlabs rotation stages whose controllers speak APT."""

from typing import Any, Literal

from bluesky_tomo.drivers.apt.emulator import AptEmulator
from bluesky_tomo.drivers.tables import Resources, SerialNumber, StageTable, Text
from bluesky_tomo.sim.optical_table import OpticalTable


class Plate(StageTable):
    located_by = ("port",)
    port: Text
    model: Literal["K10CR1", "K10CR2", "PRM1Z8"]
    serial_number: SerialNumber | None = None

    def build(self, resources: Resources, **keywords: Any) -> Any:
        from bluesky_tomo.drivers.apt.rotator import AptRotator

        return AptRotator(**self._own_keys(), **keywords)

    def _emulate(self, table: OpticalTable, name: str) -> Any:
        number = int(table.serial_number(name, self.serial_number))
        return table.serve(name, lambda: AptEmulator(table.mounts[name], self.model, number))
