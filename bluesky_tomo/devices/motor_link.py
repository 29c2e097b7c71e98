"""One blocking interface to any Movable, whether Ophyd's, ophyd-async's or a laboratory's own."""

import asyncio
import inspect
import math
import threading
import time
from collections.abc import Callable
from typing import Any

from bluesky.protocols import Movable
from bluesky.run_engine import get_bluesky_event_loop

from bluesky_tomo.errors import InputError, MeasurementError

_POLL_INTERVAL = 0.1
_REPLY_TIMEOUT = 10.0


class MotorLink:
    """Moves and reads a motor. `move` and `refresh` block, so not on the RunEngine's thread."""

    def __init__(self, motor: Any) -> None:
        if not isinstance(motor, Movable):
            raise InputError(f"a waveplate needs a motor with a set() method, not {motor!r}")
        self.motor = motor
        self._asynchronous = inspect.iscoroutinefunction(getattr(motor, "read", None))
        self._readable = hasattr(type(motor), "position") or any(
            hasattr(motor, way) for way in ("position", "locate", "read")
        )
        self._last = math.nan

    @property
    def position(self) -> float:
        """The motor's reading. An asynchronous motor gives the one of the last `refresh`."""
        if not self._asynchronous:
            self._read()
        return self._last

    @property
    def limits(self) -> tuple[float, float]:
        """The motor's range. Ophyd writes "no limits" as two equal values."""
        low, high = getattr(self.motor, "limits", (0, 0))
        return (low, high) if low < high else (-math.inf, math.inf)

    def refresh(self) -> float:
        """Ask the motor where it is. One that can be triggered is, so that a driver can poll."""
        if hasattr(self.motor, "trigger"):
            self._wait(
                self._call(self.motor.trigger), threading.Event(), _REPLY_TIMEOUT, lambda: None
            )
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

        status = self._call(self.motor.set, reading)
        try:
            self._wait(status, cancelled, timeout, poll)
        finally:
            # This also covers a stop that came just before the move was sent.
            if not status.done:
                self.stop()
        if not self._readable and not cancelled.is_set():
            self._last = reading

    def stop(self) -> None:
        """Tell the motor to stop, if it can, without waiting."""
        if not hasattr(self.motor, "stop"):
            return
        if inspect.isawaitable(stopping := self.motor.stop()):
            asyncio.run_coroutine_threadsafe(_awaited(lambda: stopping), _loop())

    def _read(self) -> None:
        motor = self.motor
        if not self._asynchronous and hasattr(motor, "position"):
            value = motor.position
        elif hasattr(motor, "locate"):
            value = self._call(motor.locate)["readback"]
        elif hasattr(motor, "read"):
            readings = self._call(motor.read)
            hinted = getattr(motor, "hints", {}).get("fields") or list(readings)
            value = readings[motor.name if motor.name in readings else hinted[0]]["value"]
        else:
            return
        self._last = math.nan if value is None else float(value)

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        if not self._asynchronous:
            return method(*arguments)
        running = asyncio.run_coroutine_threadsafe(_awaited(lambda: method(*arguments)), _loop())
        return running.result(_REPLY_TIMEOUT)

    def _wait(
        self, status: Any, cancelled: threading.Event, timeout: float, poll: Callable[[], None]
    ) -> None:
        done, deadline = threading.Event(), time.monotonic() + timeout
        self._call(status.add_callback, lambda _: done.set())
        while not done.wait(_POLL_INTERVAL) and not cancelled.is_set():
            if time.monotonic() > deadline:
                raise MeasurementError(f"its motor did not finish within {timeout:g} s")
            poll()
        if not cancelled.is_set() and not status.success:
            cause = status.exception()
            raise MeasurementError(f"its motor failed: {str(cause) or type(cause).__name__}")


async def _awaited(function: Callable[[], Any]) -> Any:
    value = function()
    return await value if inspect.iscoroutine(value) else value


def _loop() -> asyncio.AbstractEventLoop:
    if (loop := get_bluesky_event_loop()) is None:
        raise MeasurementError("an ophyd-async motor needs a RunEngine to have been created")
    return loop
