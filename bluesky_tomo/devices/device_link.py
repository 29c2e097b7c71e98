"""Blocking calls to any device, whether Ophyd's, ophyd-async's or a laboratory's own."""

import asyncio
import inspect
import threading
import time
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

from bluesky.run_engine import get_bluesky_event_loop

from bluesky_tomo.errors import MeasurementError

REPLY_TIMEOUT = 30.0
_CONNECT_TIMEOUT = 10.0
_POLL_INTERVAL = 0.1


class DeviceLink:
    """Calls a device from any thread but the RunEngine's.

    Parameters
    ----------
    role
        What messages call the device, such as "its motor".
    """

    def __init__(self, device: Any, role: str) -> None:
        self.device, self._role = device, role
        self.asynchronous = inspect.iscoroutinefunction(getattr(device, "read", None))

    def connect(self) -> str:
        """Wait until the device is connected, and say what it is."""
        device = self.device
        if self.asynchronous and hasattr(device, "connect"):
            # Connecting a device that is already mocked would replace its mock.
            if getattr(device, "_mock", None) is None:
                self.call(lambda: device.connect(timeout=_CONNECT_TIMEOUT))
        elif hasattr(device, "wait_for_connection"):
            device.wait_for_connection(timeout=_CONNECT_TIMEOUT)
        return f"{type(device).__name__} {getattr(device, 'prefix', '') or device.name}"

    def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """What one of the device's methods returns."""
        if not self.asynchronous:
            return method(*arguments)
        running = asyncio.run_coroutine_threadsafe(_awaited(lambda: method(*arguments)), self._loop)
        try:
            return running.result(REPLY_TIMEOUT)
        except TimeoutError as error:
            running.cancel()
            raise MeasurementError(f"{self._role} did not answer in time") from error

    def wait(
        self,
        status: Any,
        timeout: float = REPLY_TIMEOUT,
        cancelled: threading.Event | None = None,
        poll: Callable[[], object] = lambda: None,
    ) -> None:
        """Return when a status has succeeded or `cancelled` is set."""
        done, deadline = threading.Event(), time.monotonic() + timeout
        cancelled = cancelled or threading.Event()
        self.call(status.add_callback, lambda _: done.set())
        while not done.wait(_POLL_INTERVAL) and not cancelled.is_set():
            if time.monotonic() > deadline:
                raise MeasurementError(f"{self._role} did not finish within {timeout:g} s")
            poll()
        if not cancelled.is_set() and not status.success:
            cause = status.exception()
            raise MeasurementError(f"{self._role} failed: {str(cause) or type(cause).__name__}")

    def stop(self) -> None:
        """Tell the device to stop, if it can, without waiting. Any thread may call this."""
        if not hasattr(self.device, "stop"):
            return
        if inspect.isawaitable(stopping := self.device.stop()):
            asyncio.run_coroutine_threadsafe(_awaited(lambda: stopping), self._loop)

    @cached_property
    def _loop(self) -> asyncio.AbstractEventLoop:
        # An asynchronous device belongs for good to the loop on which it was first used.
        return get_bluesky_event_loop() or _spare_loop()


async def _awaited(function: Callable[[], Any]) -> Any:
    value = function()
    return await value if inspect.iscoroutine(value) else value


@cache
def _spare_loop() -> asyncio.AbstractEventLoop:
    """For devices that are used before any RunEngine exists."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="devices", daemon=True).start()
    return loop
