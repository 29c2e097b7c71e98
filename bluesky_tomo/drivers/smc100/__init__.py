"""Newport rotation stages on SMC100CC and SMC100PP controllers."""

from typing import Annotated, Any

from pydantic import Field

from bluesky_tomo.drivers.smc100.emulator import Controller, Smc100Emulator
from bluesky_tomo.drivers.tables import Resources, StageTable, Text
from bluesky_tomo.sim.optical_table import OpticalTable


class Plate(StageTable):
    located_by = ("port", "address")
    port: Text
    address: Annotated[int, Field(ge=1, le=31)] = 1
    model: Text | None = None

    def build(self, resources: Resources, **keywords: Any) -> Any:
        from bluesky_tomo.drivers.smc100.rotator import Smc100Chain, Smc100Rotator

        keywords |= self._own_keys()
        chain = resources.shared(Smc100Chain, keywords.pop("port"))
        return Smc100Rotator(chain, keywords.pop("address"), **keywords)

    def _emulate(self, table: OpticalTable, name: str) -> Any:
        chain = table.serve(f"port {self.port}", Smc100Emulator)
        chain.devices[self.address] = Controller(table.mounts[name], self.model or "URS50BCC")
        return chain
