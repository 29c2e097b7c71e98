"""The base of all rotation stage drivers."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from ophyd.status import Status

from bluesky_tomo.devices.instrument import Instrument
from bluesky_tomo.devices.task import Task
from bluesky_tomo.errors import MeasurementError

_logger = logging.getLogger("bluesky_tomo")
_POLL_INTERVAL = 0.03
# A controller can say "at rest" just after a command, and as it reverses to take up backlash.
_SECONDS_TO_START, _SECONDS_TO_REVERSE = 1.0, 0.3
_HOMING_TIMEOUT = 180.0
# A stage that does not say whether it is homed is, if it stops this near zero.
_NEAR_HOME = 0.1
_STALLED_HOMING = " while homing (if it gives no position while it homes, raise stall_timeout)"


@dataclass(frozen=True)
class RotatorState:
    """What a stage says of itself.

    Attributes
    ----------
    position
        Its reading, in degrees.
    moving
        Whether it is moving or homing.
    homed
        Whether it has found its zero since power-up; None if it does not say.
    fault
        The fault that it reports, in words.
    """

    position: float
    moving: bool = False
    homed: bool | None = None
    fault: str | None = None


class Rotator(Instrument):
    """A motor for a `Waveplate`. A driver implements `poll`, `start_move` and `halt`.

    Those, `connect` and `start_homing` are called one at a time, never on the RunEngine's thread.
    They may block for a bounded time, and raise an exception that names the cause.

    Parameters
    ----------
    address
        Where the stage is, for messages.
    stall_timeout
        Seconds after which a stage that is "moving" but gets nowhere has stalled.
    lock
        Held throughout a move. Stages that must take turns share one.

    Attributes
    ----------
    limits
        The lowest and highest reading.
    resolution
        A stage at rest this near its target has arrived.
    overshoot
        A stage this far outside the span of its move has run away.
    resends
        How often to repeat a move that ended elsewhere. It must stay 0 for a stage that anyone else
        can stop.
    """

    parent = None
    limits = (-math.inf, math.inf)
    resolution = 0.01
    overshoot = math.inf
    resends = 0

    def __init__(
        self, *, name: str, address: str = "", stall_timeout: float = 5.0, lock: Any = None
    ) -> None:
        self.name, self.address, self.stall_timeout = name, address or name, stall_timeout
        self._lock = lock or threading.RLock()
        self._task: Task | None = None
        self._driving: threading.Event | None = None
        self.state = RotatorState(math.nan)
        """What `poll` last gave."""

    def poll(self) -> RotatorState:
        """Ask the stage. Ask whether it moves before asking where it is."""
        raise NotImplementedError

    def start_move(self, reading: float) -> None:
        """Send the stage toward a reading."""
        raise NotImplementedError

    def start_homing(self) -> None:
        """Send the stage to find its zero, if it can."""
        raise NotImplementedError

    def halt(self) -> None:
        """Tell the stage to stop."""
        raise NotImplementedError

    @property
    def can_home(self) -> bool:
        """Whether `home` works."""
        return type(self).start_homing is not Rotator.start_homing

    @property
    def position(self) -> float:
        """The last reading. `trigger` fetches a fresh one."""
        return self.state.position

    def set(self, reading: float) -> Status:
        """Move. The status finishes when the stage is at rest: the caller checks where."""
        return self._begin(lambda cancelled: self._move(reading, cancelled))

    def home(self) -> Status:
        """Find the zero."""
        return self._begin(self._home)

    def trigger(self) -> Status:
        """Fetch a fresh reading. This fails if the reading cannot be trusted."""
        return Task(self.address, Status(self), lambda _: self._refresh()).status

    def stop(self, *, success: bool = False) -> None:
        """Stop a move that was started here, without waiting."""
        if self._task is not None:
            self._task.cancel(None if success else "stopped")

    def examine(self) -> RotatorState:
        """Poll now, whatever state the stage is in. This blocks."""
        with self._lock, self._connection():
            return self._poll()

    def open(self) -> None:
        """See `Instrument`."""
        with self._lock:
            super().open()

    def close(self) -> None:
        """Stop, wait until that has been sent, and disconnect."""
        self.stop()
        with self._lock:
            super().close()

    def _begin(self, work: Callable[[threading.Event], None]) -> Status:
        def exclusively(cancelled: threading.Event) -> None:
            with self._lock:
                if cancelled.is_set():
                    return
                self._driving = cancelled
                try:
                    with self._connection():
                        work(cancelled)
                finally:
                    self._driving = None

        self.stop()
        self._task = Task(self.address, Status(self), exclusively, self._task)
        return self._task.status

    def _refresh(self) -> None:
        while not self._lock.acquire(timeout=_POLL_INTERVAL):
            if (driving := self._driving) is not None and not driving.is_set():
                return  # The move under way keeps the reading fresh.
        try:
            with self._connection():
                self._standing()
        finally:
            self._lock.release()

    def _standing(self) -> RotatorState:
        """The state of a stage that should be at rest. Being busy for a moment is no fault."""
        first, deadline = self._poll(), time.monotonic() + self.stall_timeout
        while self.state.moving:
            if time.monotonic() > deadline:
                raise MeasurementError(f"has been busy for {self.stall_timeout:g} s")
            time.sleep(_POLL_INTERVAL)
            if abs(self._poll().position - first.position) > self.resolution:
                raise MeasurementError("is being moved from outside")
        return _require_trust(self.state)

    def _move(self, reading: float, cancelled: threading.Event) -> None:
        origin = self._standing().position
        low, high = min(origin, reading) - self.overshoot, max(origin, reading) + self.overshoot

        def arrived(state: RotatorState) -> bool:
            return abs((state.position - reading + 180) % 360 - 180) <= self.resolution

        with self._halting(cancelled):
            for _ in range(1 + self.resends):
                if cancelled.is_set():
                    return
                self.start_move(reading)
                progress = _Progress(self.resolution, self.stall_timeout)
                for state in self._until_rest(arrived, cancelled):
                    _require_trust(state)
                    if not low <= state.position <= high:
                        raise MeasurementError(
                            f"ran away to {state.position:.1f} deg on its way to {reading:g}"
                        )
                    progress.check(state)
                if arrived(self.state):
                    return

    def _home(self, cancelled: threading.Event) -> None:
        was_homed, deadline = self._poll().homed, time.monotonic() + _HOMING_TIMEOUT

        def arrived(state: RotatorState) -> bool:
            if state.homed is None:
                return abs((state.position + 180) % 360 - 180) <= max(self.resolution, _NEAR_HOME)
            return state.homed and not was_homed

        with self._halting(cancelled):
            self.start_homing()
            # A controller may rest on its switch for a while.
            progress = _Progress(self.resolution, 2 * self.stall_timeout, _STALLED_HOMING)
            for state in self._until_rest(arrived, cancelled):
                was_homed = was_homed and state.homed
                progress.check(state)
                if time.monotonic() > deadline:
                    raise MeasurementError(f"found no home within {_HOMING_TIMEOUT:g} s")
        if self.state.fault or not (self.state.homed or arrived(self.state)):
            raise MeasurementError(self.state.fault or "came to rest without finding its home")

    def _until_rest(
        self, arrived: Callable[[RotatorState], bool], cancelled: threading.Event
    ) -> Iterator[RotatorState]:
        """Poll, since a message that a move is complete can be lost."""
        patience = time.monotonic() + _SECONDS_TO_START
        while not cancelled.is_set():
            asked = time.monotonic()
            yield (state := self._poll())
            if state.moving:
                patience = time.monotonic() + _SECONDS_TO_REVERSE
            elif arrived(state) or asked > patience:
                return
            cancelled.wait(_POLL_INTERVAL)

    @contextmanager
    def _halting(self, cancelled: threading.Event) -> Iterator[None]:
        try:
            yield
        except Exception:
            with suppress(Exception):
                self.halt()
            raise
        if cancelled.is_set():
            stopped = False
            try:
                self.halt()
                deadline = time.monotonic() + self.stall_timeout
                while self._poll().moving and time.monotonic() < deadline:
                    time.sleep(_POLL_INTERVAL)
                stopped = not self.state.moving
            finally:
                # The move's status is finished already, so nothing else would say this.
                if not stopped:
                    _logger.warning("%s was told to stop, but may still be moving.", self.address)

    def _poll(self) -> RotatorState:
        self.state = self.poll()
        return self.state


class _Progress:
    """Notices a stage that says it is moving, but gets nowhere."""

    def __init__(self, resolution: float, seconds: float, remark: str = "") -> None:
        self._resolution, self._seconds, self._remark = resolution, seconds, remark
        self._mark, self._marked = math.nan, time.monotonic()

    def check(self, state: RotatorState) -> None:
        if not abs(state.position - self._mark) <= self._resolution:
            self._mark, self._marked = state.position, time.monotonic()
        elif state.moving and time.monotonic() - self._marked > self._seconds:
            raise MeasurementError(
                f"stalled at {self._mark:.3f} deg for {self._seconds:g} s{self._remark}"
            )


def distrust(state: RotatorState) -> str | None:
    """Why a stage's reading may not be its angle; None if there is no reason."""
    if state.fault is None and state.homed is False:
        return "not homed (`bluesky-tomo home` or `bench.home()` does that)"
    return state.fault


def _require_trust(state: RotatorState) -> RotatorState:
    if cause := distrust(state):
        raise MeasurementError(cause)
    return state
