"""Thorlabs Elliptec rotation mounts."""

from typing import Any, Literal

from pydantic import field_validator

from bluesky_tomo.drivers.elliptec.emulator import Electronics, ElliptecEmulator
from bluesky_tomo.drivers.tables import Resources, SerialNumber, StageTable, Text
from bluesky_tomo.sim.optical_table import OpticalTable


class Plate(StageTable):
    located_by = ("port", "address")
    port: Text
    address: str = "0"
    model: Literal["ELL14", "ELL18"] | None = None
    serial_number: SerialNumber | None = None
    require_homing: bool = True

    @field_validator("address", mode="before")
    @classmethod
    def _one_digit(cls, value: Any) -> str:
        digit = f"{value:X}" if type(value) is int else str(value).strip().upper()
        if len(digit) != 1 or digit not in "0123456789ABCDEF":
            raise ValueError('should be 0 to 15, or "0" to "F"')
        return digit

    def build(self, resources: Resources, **keywords: Any) -> Any:
        from bluesky_tomo.drivers.elliptec.rotator import ElliptecBus, ElliptecRotator

        keywords |= self._own_keys()
        bus = resources.shared(ElliptecBus, keywords.pop("port"))
        return ElliptecRotator(bus, keywords.pop("address"), **keywords)

    def _emulate(self, table: OpticalTable, name: str) -> Any:
        number = table.serial_number(name, self.serial_number)
        mount = Electronics(table.mounts[name], number, self.model or "ELL14")
        bus = table.serve(f"port {self.port}", ElliptecEmulator)
        bus.devices[self.address] = mount
        return bus
