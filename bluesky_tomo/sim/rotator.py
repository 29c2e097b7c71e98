"""A simulated rotation stage."""

import threading
import time
from typing import Any

import numpy as np
from ophyd.status import Status

from bluesky_tomo.devices.task import Task


class SimulatedRotator:
    """Turns at a steady speed, and stops a little off where its readback says.

    Parameters
    ----------
    speed
        Degrees per second of simulated time.
    noise
        The RMS error of where it stops, in degrees, which the readback does not show.
    time_scale
        Real seconds per simulated second; 0 is instant.
    """

    parent = None

    def __init__(
        self, name: str, speed: float, noise: float, time_scale: float, rng: np.random.Generator
    ) -> None:
        self.name = name
        self._speed, self._noise, self.time_scale, self._rng = speed, noise, time_scale, rng
        self._error, self._target = rng.normal(0, noise), 0.0
        # From where, to where, when it set off and how long it takes, replaced in one assignment.
        self._motion = (0.0, 0.0, 0.0, 0.0)
        self._task: Task | None = None
        self.seconds_moving = 0.0
        """Simulated time spent moving so far."""

    @property
    def position(self) -> float:
        """The readback."""
        origin, goal, started, duration = self._motion
        elapsed = time.monotonic() - started
        return goal if elapsed >= duration else origin + (goal - origin) * elapsed / duration

    @property
    def true_position(self) -> float:
        """Where it really is."""
        return self.position + self._error

    def set(self, reading: float) -> Status:
        """Start a move."""
        self.stop()
        # A move that is repeated after a pause leaves the random numbers as they would have been.
        if reading != self._target:
            self._error, self._target = self._rng.normal(0, self._noise), reading
        origin = self.position
        seconds = abs(reading - origin) / self._speed
        self.seconds_moving += seconds
        self._motion = (origin, reading, time.monotonic(), seconds * self.time_scale)
        status = Status(self)
        if self.time_scale:
            self._task = Task(self.name, status, self._arrive)
        else:
            status.set_finished()
        return status

    def stop(self, *, success: bool = True) -> None:
        """Stop where it is. Like a real motor stopped from outside, it reports success."""
        here = self.position
        self.seconds_moving -= abs(self._motion[1] - here) / self._speed
        self._motion = (here, here, 0.0, 0.0)
        if self._task is not None:
            self._task.cancel()

    def read(self) -> dict[str, Any]:
        """The readback."""
        return {self.name: {"value": self.position, "timestamp": time.time()}}

    def describe(self) -> dict[str, Any]:
        """The data key of `read`."""
        return {self.name: {"source": "simulated", "dtype": "number", "shape": [], "units": "deg"}}

    def _arrive(self, cancelled: threading.Event) -> None:
        # A stop changes the goal, so it ends this even if it came too soon to cancel it.
        while self.position != self._motion[1] and not cancelled.is_set():
            _, _, started, duration = self._motion
            cancelled.wait(min(max(started + duration - time.monotonic(), 1e-3), 0.1))
