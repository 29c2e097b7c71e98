"""Thorlabs Elliptec ELL14 rotation mounts, up to 16 on one serial bus.

A command is an address, two letters and hexadecimal data. A reply is the same in capitals, ended
by CR LF. There is no checksum.
"""

import re
import threading
import time
from typing import Any

from bluesky_tomo.devices.rotator import Rotator, RotatorState
from bluesky_tomo.drivers.serial_line import ATTEMPTS, SerialLine
from bluesky_tomo.errors import MeasurementError

_REPLY = re.compile(
    rb"([0-9A-F])(?:(GS)([0-9A-F]{2})|(PO|GJ)([0-9A-F]{8})|(IN)([0-9A-F]{2}\w{14}[0-9A-F]{14}))\r"
)
_ELL14 = "0E"
_OK, _BUSY = 0, (7, 9)
# The mount did not understand, as when a command was garbled on its way.
_MISHEARD = (1, 3)
_STATUS = {
    1: "communication time-out",
    2: "mechanical time-out (stalled)",
    3: "unknown command",
    4: "value out of range",
    5: "isolated",
    6: "out of isolation",
    7: "initialising",
    8: "too hot",
    9: "busy",
    10: "sensor error",
    11: "motor error",
    12: "out of range",
    13: "overcurrent",
}


class ElliptecBus:
    """A port, and the lock under which its mounts take turns: only one may move at a time."""

    def __init__(self, port: str) -> None:
        self.line, self.lock = SerialLine(port, 9600), threading.RLock()


class ElliptecRotator(Rotator):
    """One ELL14. It cannot be stopped, but a move takes a second at most.

    A mount does not say whether it was homed. So homing ends by setting its jog step, which is
    not saved, to one pulse more than 45 degrees, and a mount with another step counts as unhomed.

    Parameters
    ----------
    bus_address
        One hexadecimal digit.
    serial_number
        If given, another mount is refused.
    require_homing
        If false, the jog step is neither set nor looked at.
    """

    limits = (0.0, 359.99)
    resolution = 0.03
    resends = 2

    def __init__(
        self,
        bus: ElliptecBus,
        bus_address: str,
        *,
        serial_number: str | None = None,
        require_homing: bool = True,
        reply_timeout: float = 2.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(address=f"{bus.line.port} address {bus_address}", lock=bus.lock, **kwargs)
        self._line, self._bus_address = bus.line, bus_address
        self._serial_number, self._reply_timeout = serial_number, reply_timeout
        self._require_homing, self._homing = require_homing, False
        self._pulses_per_turn = 0
        self.emulated = bus.line.emulated

    def connect(self) -> str:
        """See `Instrument`."""
        # A garbled digit in the pulses a turn would scale every angle, and pass every check.
        answers = [self._ask("in", "IN")]
        while (info := self._ask("in", "IN")) not in answers:
            if len(answers) == ATTEMPTS:
                raise MeasurementError("its identity is garbled: no two replies agree")
            answers.append(info)
        model, serial_number, pulses = info[:2], info[2:10], int(info[22:], 16)
        if model != _ELL14 or not pulses:
            raise MeasurementError(f"is an ELL{int(model, 16)}, not an ELL14")
        if self._serial_number not in (None, serial_number):
            raise MeasurementError(f"has serial number {serial_number}, not {self._serial_number}")
        self._pulses_per_turn = pulses
        self._ask("gs", "GS")  # Reading the status clears an error that is left from before.
        return f"Thorlabs ELL14 {serial_number}"

    def disconnect(self) -> None:
        """See `Instrument`."""
        self._line.close()

    def poll(self) -> RotatorState:
        """See `Rotator`."""
        if (code := int(self._ask("gs", "GS"), 16)) in _BUSY:
            return RotatorState(self.position, moving=True, homed=self.state.homed)
        position = _signed(self._ask("gp", "PO")) * 360 / self._pulses_per_turn
        fault = None if code in (_OK, *_MISHEARD) else _explained(code)
        if not self._require_homing:
            return RotatorState(position, fault=fault)
        mark = self._pulses_per_turn // 8 + 1
        if self._homing:
            self._homing = False
            if not fault and abs((position + 180) % 360 - 180) <= self.resolution:
                self._ask(f"sj{mark:08X}", "GS")
            return RotatorState(position, moving=not fault, homed=False, fault=fault)
        homed = any(_signed(self._ask("gj", "GJ")) == mark for _ in range(2))
        return RotatorState(position, homed=homed, fault=fault)

    def start_move(self, reading: float) -> None:
        """See `Rotator`."""
        self._motion(f"ma{round(reading * self._pulses_per_turn / 360) & 0xFFFFFFFF:08X}")

    def start_homing(self) -> None:
        """See `Rotator`."""
        if self._require_homing:
            self._ask(f"sj{self._pulses_per_turn // 8:08X}", "GS")
        self._homing = self._require_homing
        self._motion("ho0")

    def halt(self) -> None:
        """Let the move run out."""
        self._homing = False

    def _motion(self, command: str) -> None:
        # The bus is left quiet until the mount answers. If it does not, polling finds out why.
        for _ in range(ATTEMPTS):
            kind, data = self._exchange(command, "PO") or ("", "")
            if kind != "GS":
                return
            if (code := int(data, 16)) not in (*_BUSY, *_MISHEARD):
                break
            if code in _BUSY and int(self._ask("gs", "GS"), 16) in _BUSY:
                return  # It is busy with a move, which polling follows.
        raise MeasurementError(_explained(code))

    def _ask(self, command: str, wanted: str) -> str:
        cause = f"no valid reply to {command[:2]!r} in {ATTEMPTS} tries: is it powered, and there?"
        for _ in range(ATTEMPTS):
            kind, data = self._exchange(command, wanted) or ("", "")
            if kind == wanted:
                return data
            if kind:
                cause = _explained(int(data, 16))
        raise MeasurementError(cause)

    def _exchange(self, command: str, wanted: str) -> tuple[str, str] | None:
        """This mount's reply of the wanted kind, or else its error, or else that it was busy."""
        self._line.discard()
        self._line.write(f"{self._bus_address}{command}".encode())
        deadline, pending, busy = time.monotonic() + self._reply_timeout, b"", None
        while True:
            expired = time.monotonic() > deadline
            *lines, pending = (pending + self._line.read(deadline)).split(b"\n")
            for reply in filter(None, map(_REPLY.fullmatch, lines)):
                sender, kind, data = (each.decode() for each in reply.groups() if each)
                if sender != self._bus_address:
                    continue
                code = int(data, 16) if kind == "GS" else _OK
                if kind == wanted or code not in (_OK, *_BUSY):
                    return kind, data
                busy = (kind, data) if code in _BUSY else busy
            if expired:
                return busy


def _signed(digits: str) -> int:
    return int.from_bytes(bytes.fromhex(digits), "big", signed=True)


def _explained(code: int) -> str:
    return f"the mount reports status {code}, {_STATUS.get(code, 'which is undocumented')}"
