"""EPICS motor and scaler records, over Channel Access."""

from typing import Annotated, Any, Literal

from pydantic import Field

from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.drivers.tables import InstrumentTable, Resources, StageTable, Text
from bluesky_tomo.sim.optical_table import OpticalTable

_Channel = Annotated[int, Field(ge=2, le=64)]


class Plate(StageTable):
    located_by = ("pv",)
    pv: Text
    homing: Literal["forward", "reverse", "none"] = "reverse"

    def build(self, resources: Resources, **keywords: Any) -> Any:
        from bluesky_tomo.drivers.epics.rotator import ChannelAccess, EpicsRotator

        client = resources.shared(ChannelAccess, tuple(resources.epics_addresses))
        return EpicsRotator(client, **self._own_keys(), **keywords)

    def _emulate(self, table: OpticalTable, name: str) -> Any:
        from bluesky_tomo.drivers.epics.emulator import MotorRecord
        from bluesky_tomo.drivers.epics.soft_ioc import serve

        return serve(table, self.pv, MotorRecord(table.mounts[name], table.plate_speed))


class Counter(InstrumentTable):
    located_by = ("pv",)
    pv: Text
    coincidences: list[_Channel]
    singles: list[_Channel] = []
    monitor: _Channel | None = None

    def build(self, resources: Resources, **keywords: Any) -> Any:
        from bluesky_tomo.drivers.epics.counter import ChannelAccess, EpicsScalerCounter

        client = resources.shared(ChannelAccess, tuple(resources.epics_addresses))
        keywords |= self._own_keys()
        return EpicsScalerCounter(client, wiring=Wiring.take(keywords), **keywords)

    def _emulate(self, table: OpticalTable, name: str) -> Any:
        from bluesky_tomo.drivers.epics.emulator import ScalerRecord
        from bluesky_tomo.drivers.epics.soft_ioc import serve

        return serve(table, self.pv, ScalerRecord(table.light, table.wiring(self._own_keys())))
