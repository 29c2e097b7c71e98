"""Newport SMC100 controllers, up to 31 in a chain behind one serial port.

A command is an address, two letters and a value, ended by CR LF. Only a question is answered, by
the same address and letters and then the answer. There is no checksum.
"""

import math
import re
import threading
import time
from contextlib import suppress
from typing import Any

from bluesky_tomo.devices.rotator import Rotator, RotatorState
from bluesky_tomo.drivers.serial_line import ATTEMPTS, SerialLine
from bluesky_tomo.errors import MeasurementError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A controller's unit is that of its stage, and it does not say which. These families turn.
_ROTATION_STAGE = re.compile(r"(M-)?(UR[BMS]|[PS]R50|RG?V)")
# The states that TS gives.
_UNREFERENCED, _CONFIGURING, _HOMING = range(0x0A, 0x12), 0x14, (0x1E, 0x1F)
_MOVING, _READY = (0x28, 0x46, 0x47), range(0x32, 0x36)
# Its error bits, from the lowest.
_ERRORS = (
    *("the negative end of travel", "the positive end of travel", "the peak current limit"),
    *("the RMS current limit", "a short circuit", "a following error (stalled)"),
    *("a homing time-out", "a wrong stage", "a low supply voltage", "too much output power"),
)
_REFUSALS = {
    "C": "the value is out of range",
    "E": "it is homing already",
    "G": "the target is outside its limits",
    "H": "it is not homed",
    "I": "it is being configured",
    "J": "its motor is off",
    "L": "it is homing",
    "M": "it is moving",
    "N": "its position is outside its limits",
}
# A controller misses what follows too closely on a command that it does not answer.
_PAUSE_AFTER_COMMAND = 0.03
_LONGEST_RESET = 15.0


class Smc100Chain:
    """A port, and the lock under which its controllers take turns to talk. They move together."""

    def __init__(self, port: str) -> None:
        self.line, self.lock = SerialLine(port, 57600, xon_xoff=True), threading.RLock()


class Smc100Rotator(Rotator):
    """One controller and its stage, with the speed and backlash that it was configured with.

    Parameters
    ----------
    chain_address
        1 to 31.
    model
        How the stage's name begins. Without it, only Newport's rotation stages are accepted.
    """

    overshoot = 5.0

    def __init__(
        self,
        chain: Smc100Chain,
        chain_address: int,
        *,
        model: str | None = None,
        reply_timeout: float = 2.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(address=f"{chain.line.port} address {chain_address}", **kwargs)
        self._chain, self._number, self._model = chain, chain_address, model
        self._reply_timeout, self.emulated = reply_timeout, chain.line.emulated
        self._errors, self._knows_limits = 0, False

    def connect(self) -> str:
        """See `Instrument`."""
        stage, self._knows_limits = self._ask("ID?", r"[!-~][ -~]*"), False
        if self._model is not None and not stage.upper().startswith(self._model.upper()):
            raise MeasurementError(f"drives a {stage}, not a {self._model}")
        if self._model is None and not _ROTATION_STAGE.match(stage):
            raise MeasurementError(
                f"drives a {stage}, which is no known rotation stage. If its unit is the degree, "
                "give its name as model"
            )
        return f"Newport SMC100 with {stage}"

    def disconnect(self) -> None:
        """See `Instrument`."""
        with self._chain.lock:
            self._chain.line.close()

    def poll(self) -> RotatorState:
        """See `Rotator`."""
        state = self._state()
        causes = " and ".join(text for bit, text in enumerate(_ERRORS) if self._errors >> bit & 1)
        fault = causes and f"the controller reports {causes}"
        if state == _CONFIGURING:
            return RotatorState(math.nan, fault="the controller is being configured")
        if state in _UNREFERENCED:
            # It need not answer for its position before it is homed.
            return RotatorState(math.nan, homed=False, fault=f"{fault}: home it" if fault else None)
        if state in _READY and not self._knows_limits:
            low, high = (float(self._ask(each, _NUMBER)) for each in ("SL?", "SR?"))
            self.limits, self._knows_limits = (low, high), True
        position = float(self._ask("TP", _NUMBER))
        if state in (*_READY, *_MOVING, *_HOMING):
            self._errors = 0
            return RotatorState(position, state not in _READY, homed=state not in _HOMING)
        return RotatorState(
            position, fault=f"{fault or 'it is disabled'}; its motor is off: home it"
        )

    def start_move(self, reading: float) -> None:
        """See `Rotator`."""
        self._command(f"PA{reading:.4f}")

    def start_homing(self) -> None:
        """See `Rotator`. A controller homes only once per power-up, so it may need a reset."""
        if (state := self._state()) in (_CONFIGURING, *_MOVING, *_HOMING):
            raise MeasurementError("cannot home while it is moving or being configured")
        if state not in _UNREFERENCED:
            self._reset()
        self._errors = 0
        self._command("OR")

    def halt(self) -> None:
        """See `Rotator`."""
        self._send("ST")

    def _state(self) -> int:
        status = self._ask("TS", r"[0-9A-F]{6}")
        self._errors |= int(status[:4], 16)  # It reports each error only once.
        return int(status[4:], 16)

    def _reset(self) -> None:
        # The first controller relays for the others, so all wait until this one is back.
        with self._chain.lock:
            self._send("RS")
            deadline = time.monotonic() + _LONGEST_RESET
            while time.monotonic() < deadline:
                with suppress(_NoReply):
                    if self._state() in _UNREFERENCED:
                        return
                time.sleep(_PAUSE_AFTER_COMMAND)
        raise MeasurementError(f"had not restarted {_LONGEST_RESET:g} s after a reset")

    def _command(self, command: str) -> None:
        self._ask("TE", "[@A-Z]")  # Reading the last refusal clears it.
        self._send(command)
        if (code := self._ask("TE", "[@A-Z]")) != "@":
            cause = _REFUSALS.get(code, "see the controller's manual")
            raise MeasurementError(f"refused {command} with error {code}: {cause}")

    def _send(self, command: str) -> None:
        with self._chain.lock:
            self._chain.line.write(f"{self._number}{command}\r\n".encode())
            time.sleep(_PAUSE_AFTER_COMMAND)

    def _ask(self, question: str, form: str) -> str:
        line = self._chain.line
        reply = re.compile(rf"(?:^|\n)0?{self._number}{question[:2]} ?({form})\r\n")
        for _ in range(ATTEMPTS):
            with self._chain.lock:
                line.discard()
                line.write(f"{self._number}{question}\r\n".encode())
                heard, deadline, expired = "", time.monotonic() + self._reply_timeout, False
                while not expired:
                    expired = time.monotonic() > deadline
                    heard += line.read(deadline).decode("latin-1")
                    if found := reply.search(heard):
                        return found[1]
        raise _NoReply(
            f"no valid reply to {question} in {ATTEMPTS} tries: is it powered, and there?"
        )


class _NoReply(MeasurementError): ...
