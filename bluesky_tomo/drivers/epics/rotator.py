"""A rotation stage behind an EPICS motor record."""

import math
from typing import Any, Literal

from bluesky_tomo.devices.rotator import Rotator, RotatorState
from bluesky_tomo.drivers.epics.channel_access import ChannelAccess, EpicsRecord
from bluesky_tomo.errors import MeasurementError

_FIELDS = ("VAL", "RBV", "DMOV", "MSTA", "STOP", "SET", "SPMG", "EGU", "LLM", "HLM", "HOMF", "HOMR")
# Bits of MSTA.
_HOMED = 1 << 14
_FAULTS = {
    1 << 12: "the IOC has lost contact with the controller",
    1 << 6: "the controller reports a slip or stall",
    1 << 9: "the controller reports a problem",
}
# SPMG is Stop, Pause, Move or Go.
_MOVE = 2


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
        homed = bool(status & _HOMED) if self.can_home else None
        return RotatorState(get("RBV"), moving, homed, fault)

    def start_move(self, reading: float) -> None:
        """See `Rotator`."""
        self._command("VAL", reading)

    def start_homing(self) -> None:
        """See `Rotator`."""
        self._command("HOMF" if self._homing == "forward" else "HOMR", 1)

    def halt(self) -> None:
        """See `Rotator`."""
        self._record.put("STOP", 1)
        self._record.get("DMOV")  # Its answer shows that the stop has reached the IOC.

    def _dropped(self) -> bool:
        return not self._record.connected

    def _command(self, field: str, value: float) -> None:
        if self._record.get("SET"):
            # The readback would agree, with the plate unmoved and its calibration overwritten.
            raise MeasurementError("is in Set mode (SET), where a move would redefine its position")
        if self._record.get("SPMG") < _MOVE:
            raise MeasurementError("is held at Stop or Pause (SPMG)")
        self._record.put(field, value)
