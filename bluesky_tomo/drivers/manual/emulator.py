"""The emulated mount behind a dial, so that an emulated counter sees a plate turned by hand."""

from bluesky_tomo.sim.optical_table import Mount
from bluesky_tomo.sim.wire import Wire


class HandEmulator(Wire):
    """Puts its mount at each reading that it is sent, at once."""

    def __init__(self, mount: Mount) -> None:
        super().__init__()
        self._mount, mount.rotator.time_scale = mount, 0
        mount.home()  # A dial has its zero engraved.

    def tick(self) -> bool:
        """See `Wire`."""
        *lines, self.received = self.received.split(b"\n")
        for line in lines:
            self._mount.move(float(line))
            self.send(b"\n")
        return False
