"""A waveplate in a rotation mount."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from ophyd import Component, Device, PositionerBase, Signal
from ophyd.signal import AttributeSignal
from ophyd.status import DeviceStatus, MoveStatus, StatusBase

from bluesky_tomo.devices.motor_link import MotorLink
from bluesky_tomo.devices.rotator import Rotator
from bluesky_tomo.devices.task import Task, wait_for
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.optics import Plate

# Half a turn brings any waveplate back to the same optics.
_PERIOD = 180.0


class Waveplate(Device, PositionerBase):
    """A positioner for a plate's fast axis, in degrees, on any Movable.

    Its angle is sense x (the motor's reading - offset). A move goes to the nearest reading within
    the limits that is a whole number of half turns from the one asked for, and fails unless the
    readback then agrees. `position` is given on the half turn of the last move's target.

    Parameters
    ----------
    motor
        An Ophyd or ophyd-async positioner, or anything else with `set`, in degrees. One that cannot
        be read is taken at its word.
    retardance
        180 for a half-wave plate and 90 for a quarter-wave plate, or as calibrated.
    offset
        The motor's reading when the fast axis lies on the analyzer's zero axis.
    sense
        +1 if a rising reading turns the fast axis from the zero axis toward D, else -1.
    tolerance
        How far the readback may be from the target.
    backlash
        If not 0, every move ends with at least this much travel in the direction of its sign, in
        motor readings.
    travel
        The lowest and highest reading allowed, on top of the motor's own limits.
    timeout
        Seconds after which a move is stopped and fails.
    settle_time
        Seconds to wait after a move before it counts as done.
    """

    angle = Component(AttributeSignal, attr="position", write_access=False, kind="hinted")
    dial = Component(AttributeSignal, attr="link.position", write_access=False)
    offset = Component(Signal, value=0.0, kind="config")
    sense = Component(Signal, value=1, kind="config")
    retardance = Component(Signal, value=0.0, kind="config")
    tolerance = Component(Signal, value=0.0, kind="config")
    backlash = Component(Signal, value=0.0, kind="config")

    def __init__(
        self,
        motor: Any,
        *,
        name: str,
        retardance: float,
        offset: float = 0.0,
        sense: int = 1,
        tolerance: float = 0.1,
        backlash: float = 0.0,
        travel: tuple[float, float] = (-math.inf, math.inf),
        timeout: float = 120.0,
        **kwargs: Any,
    ) -> None:
        if not tolerance > 0 or not timeout > 0:
            raise InputError(f"{name}: tolerance and timeout must be positive")
        self.link = MotorLink(motor)
        self._travel, self._target = travel, 0.0
        self._task: Task | None = None
        super().__init__(name=name, timeout=timeout, **kwargs)
        self.angle.name = name
        self.plate = Plate(retardance, offset, sense)
        self.tolerance.put(float(tolerance))
        self.backlash.put(float(backlash))

    @property
    def motor(self) -> Any:
        """The Movable that turns the plate."""
        return self.link.device

    @property
    def can_home(self) -> bool:
        """Whether `home` works: the motor must be a `Rotator` that can."""
        return isinstance(self.motor, Rotator) and self.motor.can_home

    @property
    def plate(self) -> Plate:
        """The calibration: retardance, offset and sense together."""
        return Plate(float(self.retardance.get()), float(self.offset.get()), int(self.sense.get()))

    @plate.setter
    def plate(self, plate: Plate) -> None:
        self.retardance.put(float(plate.retardance))
        self.offset.put(float(plate.offset))
        self.sense.put(int(plate.sense))

    @property
    def position(self) -> float:
        """The fast axis's angle, from the motor's readback."""
        angle = self.plate.angle(self.link.position)
        return (
            angle - _PERIOD * round((angle - self._target) / _PERIOD)
            if math.isfinite(angle)
            else angle
        )

    @property
    def egu(self) -> str:
        """The unit of `position`."""
        return "deg"

    @property
    def precision(self) -> int:
        """The decimals worth showing."""
        return 3

    @property
    def moving(self) -> bool:
        """Whether a move is under way."""
        return self._moving

    def read(self) -> dict[str, Any]:
        """The angle and the motor's reading. An AttributeSignal would keep its first time stamp."""
        now = time.time()
        return {key: reading | {"timestamp": now} for key, reading in super().read().items()}

    def describe(self) -> dict[str, Any]:
        """The readings' data keys."""
        key = {"dtype": "number", "shape": [], "units": self.egu, "precision": self.precision}
        return {
            each.name: key | {"source": f"waveplate:{each.name}"}
            for each in (self.angle, self.dial)
        }

    def check_value(self, angle: float) -> None:
        """Refuse an angle that is no number, or that the limits put out of reach."""
        if not math.isfinite(angle):
            raise InputError(f"{self.name}: cannot move to {angle}")
        self._route(angle, math.nan)

    def reading_for(self, angle: float) -> float:
        """The motor's reading at which a move to an angle would end, from where it is now."""
        return self._route(angle, self.link.position)[-1]

    def move(
        self,
        position: float,
        wait: bool = True,
        timeout: float | None = None,
        moved_cb: Callable[..., object] | None = None,
    ) -> MoveStatus:
        """Turn the plate to an angle. `set` does the same without waiting."""
        angle = float(position)
        self.check_value(angle)
        if self._task is not None:
            self._task.cancel("a newer move took over")
        self._target = angle
        status = MoveStatus(self, angle, settle_time=self.settle_time)
        if moved_cb is not None:
            status.add_callback(lambda done: moved_cb(done, obj=self))
        self._moving = True
        self._task = Task(
            self.name,
            status,
            lambda cancelled: self._turn(angle, timeout or self.timeout, cancelled),
            self._task,
        )
        if wait:
            try:
                wait_for(status)
            except KeyboardInterrupt:
                self.stop()
                raise
        return status

    def home(self) -> StatusBase:
        """Start to home the motor."""
        if not self.can_home:
            raise InputError(f"{self.name} cannot be homed from here")
        self.stop()
        return self.motor.home()

    def trigger(self) -> DeviceStatus:
        """Fetch a fresh readback."""
        return Task(self.name, DeviceStatus(self), lambda _: self._refresh()).status

    def stop(self, *, success: bool = False) -> None:
        """Stop the motor, if it is being moved."""
        if self._task is not None and not self._task.status.done:
            self._task.cancel(None if success else f"stopped on the way to {self._target:g} deg")
            self._moving = False
            self.link.stop()

    def _turn(self, angle: float, timeout: float, cancelled: threading.Event) -> None:
        self._moving = True
        try:
            self._run_subs(sub_type=self.SUB_START)
            route = self._route(angle, self.link.refresh())
            # Each leg is checked: a motor that someone stopped must not be sent on its way again.
            for reading in route:
                if cancelled.is_set():
                    return
                self.link.move(reading, cancelled, timeout, self._report)
                self._refresh()
                self._verify(angle + self.plate.sense * (reading - route[-1]))
        finally:
            self._moving = False
        self._run_subs(sub_type=self.SUB_DONE)

    def _verify(self, angle: float) -> None:
        if not abs(self.position - angle) <= self.tolerance.get():
            raise MeasurementError(
                f"its motor stopped at {self.position:.3f} deg, not within "
                f"{self.tolerance.get():g} deg of {angle:.3f}"
            )

    def _refresh(self) -> None:
        self.link.refresh()
        self._report()

    def _report(self) -> None:
        self._set_position(self.position)

    def _route(self, angle: float, present: float) -> list[float]:
        """The motor readings to visit, from the present one (NaN if unknown)."""
        backlash, wanted = self.backlash.get(), self.plate.reading(angle)
        low = max(self.link.limits[0], self._travel[0]) + max(backlash, 0)
        high = min(self.link.limits[1], self._travel[1]) + min(backlash, 0)
        near = min(max(present if math.isfinite(present) else wanted, low), high)
        turns = round((near - wanted) / _PERIOD)
        readings = [wanted + _PERIOD * (turns + more) for more in (0, -1, 1)]
        routes = [
            [reading]
            if not backlash or (reading - present) / backlash >= 1
            else [reading - backlash, reading]
            for reading in readings
            if low <= reading <= high
        ]
        if not routes:
            raise InputError(
                f"{self.name}: no reading from {low:g} to {high:g} gives {angle:g} deg"
            )
        return min(routes, key=lambda route: abs(route[0] - near) + abs(route[-1] - route[0]))
