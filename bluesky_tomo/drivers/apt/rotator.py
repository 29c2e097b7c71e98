"""Thorlabs rotation stages that speak APT: K10CR1, K10CR2, and PRM1Z8 on a K-Cube or T-Cube."""

import re
import struct
import time
from dataclasses import dataclass
from typing import Any

import thorlabs_apt_protocol as apt

from bluesky_tomo.devices.rotator import Rotator, RotatorState
from bluesky_tomo.drivers.serial_line import ATTEMPTS, SerialLine
from bluesky_tomo.errors import MeasurementError


@dataclass(frozen=True)
class _Stage:
    """Its controllers, and its units for degrees, degrees per second, and per second squared."""

    controllers: tuple[str, ...]
    position: float
    velocity: float
    acceleration: float


_STAGES = {
    "K10CR1": _Stage(("K10CR1",), 409600 / 3, 7329109, 1502),
    "K10CR2": _Stage(("K10CR2",), 409600 / 3, 7329109, 1502),
    "PRM1Z8": _Stage(("KDC101", "TDC001"), 1919.6418578623391, 42941.66, 14.66),
}
# The other stages that a cube can say it drives. One that it cannot tell is taken on trust.
_OTHER_STAGES = {
    **{2: "Z706", 3: "Z712", 4: "Z725", 5: "CR1-Z7", 7: "MTS25-Z8", 8: "MTS50-Z8"},
    **{9: "Z825", 10: "Z812", 11: "Z806"},
}
# The codec drops the stage's number, which is at byte 76 of the identity's data.
_STAGE_NUMBER = re.compile(rb"\x06\x00\x54\x00.{78}(..)", re.DOTALL)
# The vendor's defaults, in degrees and seconds. A controller powers up with others.
_SPEED, _ACCELERATION, _BACKLASH, _HOME_OFFSET = 10, 10, 1, 4
_DEVICE, _HOST, _CHANNEL = 0x50, 0x01, 1
_ROUTE = (_DEVICE, _HOST)
_REVERSE, _REVERSE_SWITCH, _ENABLE, _PROFILED_STOP = 2, 1, 1, 2
# The clockwise switch is for homing only, the other is absent, and soft limits are ignored.
_LIMIT_SWITCHES = (4, 1, 0, 0, 1)
# A T-Cube is built like a rack with one bay, and may answer as either, or as nobody.
_T_CUBE_SOURCES = (_DEVICE, 0x11, 0x21, 0)
_REQUEST_STATUS_BITS = struct.pack("<H4B", 0x0429, _CHANNEL, 0, *_ROUTE)
_MOVING = ("moving_forward", "moving_reverse", "jogging_forward", "jogging_reverse", "homing")
_FAULTS = {
    "motion_error": "the controller reports a motion error (stalled)",
    "overtemp": "the controller is too hot",
    "encoder_fault": "the controller reports an encoder fault",
}


class AptRotator(Rotator):
    """One stage on its own port.

    Parameters
    ----------
    model
        The stage. A cube that says it drives another is refused.
    serial_number
        If given, another controller is refused.
    """

    overshoot = 5.0

    def __init__(
        self,
        port: str,
        model: str,
        *,
        serial_number: str | None = None,
        reply_timeout: float = 2.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(address=port, **kwargs)
        self._line = SerialLine(port, 115200, handshake=True)
        self._model, self._stage = model, _STAGES[model]
        self._serial_number, self._reply_timeout = serial_number, reply_timeout
        self._initialised, self._heard = False, b""
        self._sources: tuple[int, ...] = ()
        self.emulated = self._line.emulated
        # The position counter has 32 bits: 43 turns of a K10CR1.
        reach = 0.95 * 2**31 / self._stage.position
        self.limits = (-reach, reach)

    def connect(self) -> str:
        """See `Instrument`."""
        self._initialised, self._sources = False, _T_CUBE_SOURCES
        greeting = apt.hw_no_flash_programming(*_ROUTE) + apt.hw_stop_updatemsgs(*_ROUTE)
        info = self._ask(greeting + apt.hw_req_info(*_ROUTE), "hw_get_info")
        controller = info.model_number.partition(b"\0")[0].decode("latin-1").strip()
        if (kind := controller.removesuffix("/M")) not in self._stage.controllers:
            raise MeasurementError(
                f"is a {controller!r}, not a {' or '.join(self._stage.controllers)}"
            )
        self._sources = _T_CUBE_SOURCES if kind == "TDC001" else (_DEVICE,)
        number = _STAGE_NUMBER.search(self._heard) if kind != self._model else None
        if number and (other := _OTHER_STAGES.get(int.from_bytes(number[1], "little"))):
            raise MeasurementError(f"says that it drives a {other}, not a {self._model}")
        if self._serial_number not in (None, str(info.serial_number)):
            raise MeasurementError(
                f"has serial number {info.serial_number}, not {self._serial_number}"
            )
        driven = "" if self._model == kind else f" with {self._model}"
        return f"Thorlabs {controller} {info.serial_number}{driven}"

    def disconnect(self) -> None:
        """See `Instrument`."""
        self._line.close()

    def poll(self) -> RotatorState:
        """See `Rotator`."""
        # Without this acknowledgement a controller on USB falls silent after a while.
        alive = apt.mot_ack_dcstatusupdate(*_ROUTE)
        bits = self._ask(alive + _REQUEST_STATUS_BITS, "mot_get_statusbits")
        counter = self._ask(apt.mot_req_poscounter(*_ROUTE, _CHANNEL), "mot_get_poscounter")
        return RotatorState(
            counter.position / self._stage.position,
            moving=any(getattr(bits, each) for each in _MOVING),
            homed=bits.homed,
            fault=next((text for bit, text in _FAULTS.items() if getattr(bits, bit)), None),
        )

    def start_move(self, reading: float) -> None:
        """See `Rotator`."""
        if not self._initialised:
            self._initialise()
        counts = round(reading * self._stage.position)
        self._line.write(apt.mot_move_absolute(*_ROUTE, _CHANNEL, counts))

    def start_homing(self) -> None:
        """See `Rotator`."""
        self._initialise()
        self._line.write(apt.mot_move_home(*_ROUTE, _CHANNEL))

    def halt(self) -> None:
        """See `Rotator`."""
        self._line.write(apt.mot_move_stop(*_ROUTE, _CHANNEL, _PROFILED_STOP))

    def _initialise(self) -> None:
        stage, to = self._stage, (*_ROUTE, _CHANNEL)
        speed, offset = round(_SPEED * stage.velocity), round(_HOME_OFFSET * stage.position)
        self._line.write(
            apt.mod_set_chanenablestate(*to, _ENABLE)
            + apt.mot_set_velparams(*to, 0, round(_ACCELERATION * stage.acceleration), speed)
            + apt.mot_set_genmoveparams(*to, round(_BACKLASH * stage.position))
            + apt.mot_set_limswitchparams(*to, *_LIMIT_SWITCHES)
            + apt.mot_set_homeparams(*to, _REVERSE, _REVERSE_SWITCH, speed, offset)
        )
        self._initialised = True

    def _ask(self, request: bytes, wanted: str) -> Any:
        for _ in range(ATTEMPTS):
            self._line.discard()
            self._line.write(request)
            if (reply := self._reply(wanted)) is not None:
                return reply
        raise MeasurementError(f"no valid reply in {ATTEMPTS} tries: is it powered, and there?")

    def _reply(self, wanted: str) -> Any:
        messages, deadline = apt.Unpacker(), time.monotonic() + self._reply_timeout
        self._heard = b""
        while True:
            expired = time.monotonic() > deadline
            messages.feed(data := self._line.read(deadline))
            self._heard += data
            try:
                # After skipping a stray byte the unpacker stops, with data still unread.
                for message in (each for _ in data for each in messages):
                    if message.msg == "hw_richresponse":
                        notes = message.notes.partition(b"\0")[0].decode("latin-1")
                        raise MeasurementError(f"the controller reports {message.code}: {notes}")
                    if message.msg == wanted and message.source in self._sources:
                        return message
            except struct.error:
                return None  # A garbled length.
            if expired:
                return None
