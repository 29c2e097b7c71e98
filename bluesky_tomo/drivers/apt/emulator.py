"""A Thorlabs APT controller with one rotation stage. It shares no code with the driver."""

import struct

from bluesky_tomo.sim.optical_table import Mount
from bluesky_tomo.sim.wire import Wire

# The controller's name, and counts per degree.
_MODELS = {
    "K10CR1": (b"K10CR1", 136533.33),
    "K10CR2": (b"K10CR2", 136533.33),
    "PRM1Z8": (b"KDC101", 1919.6418578623391),
}
_SET_VELOCITY, _SET_JOG, _SET_BACKLASH, _SET_HOMING = 0x0413, 0x0416, 0x043A, 0x0440
_SET_SWITCHES, _PRM1Z8 = 0x0423, 6
_MOVE_COMPLETED, _HOMED, _STOPPED = 0x0464, 0x0444, 0x0466
_TYPE, _MOST_UNACKNOWLEDGED = 16, 50


class AptEmulator(Wire):
    """Like the real ones, it needs its parameters before it homes or moves well.

    A PRM1Z8's cube is a TDC001 if its serial number begins with 83, as theirs do.

    Faults: "lost_completion" does not announce the end of a move or of homing, "foreign" sends a
    position from another source address first, "short" ends a move one count early, and "runaway"
    sets off the wrong way and does not stop.

    Attributes
    ----------
    stage_number
        What a cube says that it drives.
    parameters
        The data of each message that set some, by its number.
    """

    def __init__(self, mount: Mount, model: str, serial_number: int) -> None:
        super().__init__("lost_completion", "foreign", "short", "runaway")
        self.mount, self._serial_number = mount, serial_number
        self.controller, self._scale = _MODELS[model]
        self.stage_number = _PRM1Z8 if model == "PRM1Z8" else 0
        self._addresses = [0x50]
        if model == "PRM1Z8" and serial_number // 10**6 == 83:
            self.controller, self._addresses = b"TDC001", [0x50, 0x11, 0x21]
        self.parameters: dict[int, bytes] = {}
        self._announcement: int | None = None
        self._enabled, self._forward, self._unacknowledged = False, True, 0

    def tick(self) -> bool:
        """See `Wire`."""
        while len(self.received) >= 6:
            number, length, destination = struct.unpack_from("<HHB", self.received)
            end = 6 + (length if destination & 0x80 else 0)
            if len(self.received) < end:
                break
            message, self.received = self.received[:end], self.received[end:]
            if destination & 0x7F in self._addresses:
                self._obey(number, message)
        if self._announcement is not None and not self.mount.moving:
            number, self._announcement = self._announcement, None
            if not self.faults.strikes("lost_completion"):
                self._report(number, None if number == _HOMED else self._status())
        return self._announcement is not None

    def _obey(self, number: int, message: bytes) -> None:
        match number:
            case 0x0005:
                identity = (self._serial_number, self.controller, _TYPE, 4, 0, 1, b"Emulated")
                self._send(
                    0x0006, struct.pack("<l8sH3Bx58s4H", *identity, self.stage_number, 1, 0, 1)
                )
            case 0x0210:
                self._enabled = message[3] == 1
            case 0x0492:
                self._unacknowledged = 0
            case 0x0411:
                if self.faults.strikes("foreign"):
                    self._send(0x0412, struct.pack("<Hl", 1, 7_000_000), source=0x22)
                self._send(0x0412, struct.pack("<Hl", 1, self._counts()))
            case 0x0429:
                self._report(0x042A, struct.pack("<HL", 1, self._bits()))
            case 0x0480 | 0x0490:
                self._report(number + 1, self._status())
            case 0x0443 if self._enabled and _SET_HOMING in self.parameters:
                self.mount.home()
                self._forward, self._announcement = False, _HOMED
            case 0x0448 | 0x0453 if self._enabled and len(message) == 12:
                (counts,) = struct.unpack_from("<l", message, 8)
                self._move(counts + (self._counts() if number == 0x0448 else 0))
            case 0x0465:
                self.mount.stop()
                self._announcement = _STOPPED
            case _ if number in (
                _SET_VELOCITY,
                _SET_JOG,
                _SET_BACKLASH,
                _SET_HOMING,
                _SET_SWITCHES,
            ):
                self.parameters[number] = message[6:]
            case _ if number - 1 in self.parameters:
                self._send(number + 1, self.parameters[number - 1])

    def _move(self, counts: int) -> None:
        goal, here = (counts - self.faults.strikes("short")) / self._scale, self.mount.reading
        if _SET_VELOCITY not in self.parameters or self.faults.strikes("runaway"):
            goal = here + (-3600 if goal > here else 3600)
        self._forward, self._announcement = goal > here, _MOVE_COMPLETED
        self.mount.move(goal)

    def _counts(self) -> int:
        return round(self.mount.reading * self._scale)

    def _bits(self) -> int:
        mount = self.mount
        moving = (0x10 if self._forward else 0x20) * mount.moving
        return moving | 0x100 | 0x200 * mount.homing | 0x400 * mount.homed | self._enabled << 31

    def _status(self) -> bytes:
        return struct.pack("<HllL", 1, self._counts(), 0, self._bits())

    def _report(self, number: int, data: bytes | None) -> None:
        self._unacknowledged += 1
        if self._unacknowledged <= _MOST_UNACKNOWLEDGED:
            self._send(number, data)

    def _send(self, number: int, data: bytes | None, source: int = 0x50) -> None:
        if data is None:
            self.send(struct.pack("<H4B", number, 1, 0, 0x01, source))
        else:
            self.send(struct.pack("<HHBB", number, len(data), 0x81, source) + data)
