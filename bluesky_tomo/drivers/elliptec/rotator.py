"""Thorlabs Elliptec ELL14 and ELL18 rotators, up to 16 on one serial bus.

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
_MODELS = ("ELL14", "ELL18")
_OK, _BUSY = 0, 9
# The mount did not understand, as when a command was garbled on its way.
_MISHEARD = (1, 3)
# Real mounts report a mechanical time-out or a sensor error now and then, and carry on.
_PASSING = (2, 10)
# A move that follows another message too soon can go to zero instead.
_PAUSE_BEFORE_MOVE = 0.1
# Degrees per second. The slowest that has been reported is 19.
_SLOWEST = 15.0
_NEAR_HOME = 0.1
_STATUS = {
    1: "communication time-out",
    2: "mechanical time-out (stalled)",
    3: "unknown command",
    4: "value out of range",
    5: "isolated",
    6: "out of isolation",
    7: "initialisation error",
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
    """One mount. A move cannot be stopped, and the mount may hear nothing until it ends.

    A mount does not say whether it was homed. So homing ends by setting its jog step, which is
    not saved, to one pulse more than 45 degrees, and a mount with another step counts as unhomed.

    Parameters
    ----------
    bus_address
        One hexadecimal digit.
    model, serial_number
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
        model: str | None = None,
        serial_number: str | None = None,
        require_homing: bool = True,
        reply_timeout: float = 2.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(address=f"{bus.line.port} address {bus_address}", lock=bus.lock, **kwargs)
        self._line, self._bus_address = bus.line, bus_address
        self._serial_number, self._reply_timeout = serial_number, reply_timeout
        self._require_homing, self._homing = require_homing, False
        self._model, self._pulses_per_turn = model, 0
        self.emulated = bus.line.emulated

    def connect(self) -> str:
        """See `Instrument`."""
        # A garbled digit in the pulses per turn would scale every angle, and pass every check.
        answers = [self._ask("in", "IN")]
        while (info := self._ask("in", "IN")) not in answers:
            if len(answers) == ATTEMPTS:
                raise MeasurementError("its identity is garbled: no two replies agree")
            answers.append(info)
        model, serial_number, pulses = f"ELL{int(info[:2], 16)}", info[2:10], int(info[22:], 16)
        if model not in (wanted := [self._model] if self._model else _MODELS) or not pulses:
            raise MeasurementError(f"is an {model}, not an {' or '.join(wanted)}")
        if self._serial_number not in (None, serial_number):
            raise MeasurementError(f"has serial number {serial_number}, not {self._serial_number}")
        self._pulses_per_turn = pulses
        self._status()  # Reading the status clears an error that is left from before.
        return f"Thorlabs {model} {serial_number}"

    def disconnect(self) -> None:
        """See `Instrument`."""
        self._line.close()

    def poll(self) -> RotatorState:
        """See `Rotator`."""
        if (code := self._status()) in _PASSING:
            code = self._status()  # Reading it has cleared it, unless it lasts.
        if code == _BUSY:
            return RotatorState(self.position, moving=True, homed=self.state.homed)
        position = _signed(self._ask("gp", "PO")) * 360 / self._pulses_per_turn
        fault = None if code in (_OK, *_MISHEARD) else _explained(code)
        if not self._require_homing:
            return RotatorState(position, fault=fault)
        mark = self._pulses_per_turn // 8 + 1
        if self._homing:
            self._homing = False
            if not fault and abs((position + 180) % 360 - 180) <= _NEAR_HOME:
                self._ask(f"sj{mark:08X}", "GS")
            return RotatorState(position, moving=not fault, homed=False, fault=fault)
        homed = any(_signed(self._ask("gj", "GJ")) == mark for _ in range(2))
        return RotatorState(position, homed=homed, fault=fault)

    def start_move(self, reading: float) -> None:
        """See `Rotator`."""
        pulses = round(reading * self._pulses_per_turn / 360) & 0xFFFFFFFF
        self._motion(f"ma{pulses:08X}", min(360, abs(reading - self.position)))

    def start_homing(self) -> None:
        """See `Rotator`."""
        if self._require_homing:
            self._ask(f"sj{self._pulses_per_turn // 8:08X}", "GS")
        self._homing = self._require_homing
        self._motion("ho0", 360)

    def halt(self) -> None:
        """Let the move run out."""
        self._homing = False

    def _motion(self, command: str, degrees: float) -> None:
        # The bus is left quiet until the mount answers. If it never does, polling finds out why.
        for _ in range(ATTEMPTS):
            time.sleep(_PAUSE_BEFORE_MOVE)
            deadline = time.monotonic() + degrees / _SLOWEST + self._reply_timeout
            first = reply = self._exchange(command, "PO")
            while reply in (None, ("GS", f"{_BUSY:02X}")):
                if time.monotonic() > deadline:
                    return
                time.sleep(_PAUSE_BEFORE_MOVE)
                reply = self._exchange("gs", "GS")
            assert reply is not None
            if reply[0] == "PO" or (first is None and reply[1] == "00"):
                return
            # "Busy" and then "OK" may mean that the move was refused.
            if (code := int(reply[1], 16) or _BUSY) not in (_BUSY, *_MISHEARD, *_PASSING):
                break
            self._status()
        raise MeasurementError(_explained(code))

    def _status(self) -> int:
        return int(self._ask("gs", "GS"), 16)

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
                if kind == wanted or code not in (_OK, _BUSY):
                    return kind, data
                busy = (kind, data) if code == _BUSY else busy
            if expired:
                return busy


def _signed(digits: str) -> int:
    return int.from_bytes(bytes.fromhex(digits), "big", signed=True)


def _explained(code: int) -> str:
    return f"the mount reports status {code}, {_STATUS.get(code, 'which is undocumented')}"
