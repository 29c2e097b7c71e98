"""A rotation stage behind an EPICS motor record."""

import math
from dataclasses import replace
from typing import Any, Literal

from bluesky_tomo.devices.rotator import Rotator, RotatorState
from bluesky_tomo.drivers.epics.channel_access import ChannelAccess, EpicsRecord
from bluesky_tomo.errors import MeasurementError

_FIELDS = (
    *("VAL", "RBV", "DMOV", "MSTA", "SEVR", "STAT", "EGU", "LLM", "HLM", "LVIO"),
    *("STOP", "HOMF", "HOMR", "SET", "SPMG", "OMSL"),
)
# Bits of MSTA.
_HOMED = 1 << 14
_FAULTS = {
    1 << 6: "the controller reports a slip or stall",
    1 << 9: "the controller reports a problem",
}
# SPMG is Stop, Pause, Move or Go.
_MOVE = 2
# The record clears MSTA's communication bit, and raises an alarm instead.
_INVALID_SEVERITY, _COMMUNICATION_ALARM = 3, 9


class EpicsRotator(Rotator):
    """A motor record whose user coordinates are degrees.

    Parameters
    ----------
    pv
        The record's name.
    homing
        The direction in which to home. "none" is for a stage with an absolute encoder, or a
        controller that never sets the record's "homed" bit.
    """

    def __init__(
        self,
        client: ChannelAccess,
        pv: str,
        *,
        homing: Literal["forward", "reverse", "none"] = "reverse",
        reply_timeout: float = 2.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(address=pv, **kwargs)
        self._record, self._homing = EpicsRecord(client, pv, reply_timeout), homing

    @property
    def can_home(self) -> bool:
        """See `Rotator`."""
        return self._homing != "none"

    def connect(self) -> str:
        """See `Instrument`."""
        self.emulated = self._record.connect(_FIELDS, "motor")
        unit = self._record.text("EGU")
        if unit and "deg" not in unit.lower() and "\N{DEGREE SIGN}" not in unit:
            raise MeasurementError(f"its unit (EGU) is {unit!r}, not degrees")
        return f"EPICS motor {self.address}"

    def poll(self) -> RotatorState:
        """See `Rotator`."""
        get = self._record.get
        moving, status = not get("DMOV"), int(get("MSTA"))
        if not moving:
            low, high = get("LLM"), get("HLM")
            self.limits = (low, high) if low < high else (-math.inf, math.inf)
        fault = next((text for bit, text in _FAULTS.items() if status & bit), None)
        if get("SEVR") == _INVALID_SEVERITY:
            lost = (alarm := get("STAT")) == _COMMUNICATION_ALARM
            invalid = f"its record is in an INVALID alarm (STAT is {alarm:g})"
            fault = "the IOC has lost contact with the controller" if lost else invalid
        homed = bool(status & _HOMED) if self.can_home else None
        return RotatorState(get("RBV"), moving, homed, self._record.disabled or fault)

    def examine(self) -> RotatorState:
        """See `Rotator`. A record that would not move counts as faulty."""
        with self._lock:
            state = super().examine()
            return replace(state, fault=state.fault or self._obstacle())

    def start_move(self, reading: float) -> None:
        """See `Rotator`."""
        self._command("VAL", reading)
        if self._record.get("LVIO"):
            raise MeasurementError(f"{reading:g} deg is outside its soft limits (LVIO)")

    def start_homing(self) -> None:
        """See `Rotator`."""
        field = "HOMF" if self._homing == "forward" else "HOMR"
        self._command(field, 1)
        if self._record.get("DMOV") and self._record.get(field):
            # The record would keep the request, and set off whenever it can.
            self._record.put(field, 0)
            raise MeasurementError("did not begin to home: is it on the limit switch of that side?")

    def halt(self) -> None:
        """See `Rotator`."""
        self._record.put("STOP", 1)
        self._record.get("DMOV")  # Its answer shows that the stop has reached the IOC.

    def _dropped(self) -> bool:
        return not self._record.connected

    def _command(self, field: str, value: float) -> None:
        if cause := self._obstacle():
            raise MeasurementError(cause)
        self._record.put(field, value)
        if cause := self._record.locked:
            raise MeasurementError(cause)

    def _obstacle(self) -> str | None:
        get = self._record.get
        if get("SET"):
            # The readback would agree, with the plate unmoved and its calibration overwritten.
            return "is in Set mode (SET), where a move would redefine its position"
        if get("SPMG") < _MOVE:
            return "is held at Stop or Pause (SPMG)"
        if get("OMSL"):
            return "follows another record (OMSL is closed_loop)"
        if get("DMOV") and (get("HOMF") or get("HOMR")):
            return "an earlier request to home is waiting (HOMF or HOMR): set that field to 0"
        return self._record.locked
