"""One blocking interface to any Movable."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bluesky.protocols import Movable

from bluesky_tomo.devices.device_link import DeviceLink
from bluesky_tomo.errors import InputError


class MotorLink(DeviceLink):
    """Moves and reads a motor. `move` and `refresh` block, so not on the RunEngine's thread."""

    def __init__(self, motor: Any) -> None:
        if not isinstance(motor, Movable):
            raise InputError(f"a waveplate needs a motor with a set() method, not {motor!r}")
        super().__init__(motor, "its motor")
        self._readable = hasattr(type(motor), "position") or any(
            hasattr(motor, way) for way in ("position", "locate", "read")
        )
        self._last = math.nan
        self._last_limits = [0.0, 0.0]

    @property
    def position(self) -> float:
        """The motor's reading. An asynchronous motor gives the one of the last `refresh`."""
        if not self.asynchronous:
            self._read()
        return self._last

    @property
    def limits(self) -> tuple[float, float]:
        """The motor's range. Ophyd writes "no limits" as two equal values."""
        low, high = getattr(self.device, "limits", self._last_limits)
        return (low, high) if low < high else (-math.inf, math.inf)

    def refresh(self) -> float:
        """Ask the motor where it is. One that can be triggered is, so that a driver can poll."""
        motor = self.device
        if hasattr(motor, "trigger"):
            self.wait(self.call(motor.trigger))
        if self.asynchronous and hasattr(motor, "low_limit_travel"):
            ends = (motor.low_limit_travel, motor.high_limit_travel)
            self._last_limits = [self.call(end.get_value) for end in ends]
        self._read()
        return self._last

    def move(
        self,
        reading: float,
        cancelled: threading.Event,
        timeout: float,
        on_progress: Callable[[], object],
    ) -> None:
        """Move, and return when the motor says it is done or `cancelled` is set."""

        def poll() -> None:
            self._read()
            on_progress()

        status = self.call(self.device.set, reading)
        try:
            self.wait(status, timeout, cancelled, poll)
        finally:
            # This also covers a stop that came just before the move was sent.
            if not status.done:
                # A motor that is out of reach cannot be stopped, and the first cause matters more.
                with suppress(Exception):
                    self.stop()
        if not self._readable and not cancelled.is_set():
            self._last = reading

    def _read(self) -> None:
        motor = self.device
        if not self.asynchronous and hasattr(motor, "position"):
            value = motor.position
        elif hasattr(motor, "locate"):
            value = self.call(motor.locate)["readback"]
        elif hasattr(motor, "read"):
            readings = self.call(motor.read)
            hinted = getattr(motor, "hints", {}).get("fields") or list(readings)
            value = readings[motor.name if motor.name in readings else hinted[0]]["value"]
        else:
            return
        self._last = math.nan if value is None else float(value)
