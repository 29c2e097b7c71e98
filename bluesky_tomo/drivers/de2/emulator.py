"""The coincidence unit on an Altera DE2 board."""

import time

from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.sim.optical_table import Light
from bluesky_tomo.sim.wire import Wire

_GATE = 0.1
_ORDER = ("A", "B", "A'", "B'", "C1", "C2", "C3", "C4")


class De2Emulator(Wire):
    """Sends frames whether or not anyone listens. The fault "overflow" fills its first counter."""

    def __init__(self, light: Light, wiring: Wiring) -> None:
        super().__init__("overflow")
        self._light, self._wiring = light, wiring
        self._opened, self._angles = time.monotonic(), light.angles()

    def tick(self) -> bool:
        """See `Wire`."""
        self.received = b""
        if time.monotonic() >= self._opened + _GATE * self._light.time_scale:
            counts = self._light.channels(self._wiring, self._angles, _GATE)
            if self.faults.strikes("overflow"):
                counts["A"] = 2**32 - 1
            values = [counts.get(each, 0) for each in _ORDER]
            self.send(bytes([*(each // 128**n % 128 for each in values for n in range(5)), 0xFF]))
            self._opened, self._angles = time.monotonic(), self._light.angles()
        return True
