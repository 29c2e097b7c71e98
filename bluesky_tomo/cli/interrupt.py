"""Ctrl-C, and a request to terminate, during a command."""

import signal
import threading
from contextlib import suppress
from typing import Any, Self

_POLL_INTERVAL = 0.05


class Interrupt:
    """While entered, the first SIGINT or SIGTERM only sets `requested`. A second one is Python's.

    A flag that is polled cannot be missed, whatever a RunEngine was doing when the signal came.
    Python runs a handler only when the main thread wakes, and a wait without a time-out is not
    woken on Windows, nor by a signal that the system gave to another thread.
    """

    def __init__(self) -> None:
        self.requested = False
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def wait(self, event: threading.Event | None = None) -> None:
        """Return when a signal has come, or the event is set."""
        event = event or threading.Event()
        while not self.requested and not event.wait(_POLL_INTERVAL):
            pass

    def _note(self, *_: object) -> None:
        self.requested = True
        self.__exit__()


class PauseOnInterrupt:
    """A RunEngine's `during_task`: an interrupt pauses it at once, ready for an abort.

    Bluesky's own handler waits for the next checkpoint, which suits a prompt but not a command.
    """

    engine: Any = None

    def __init__(self, interrupt: Interrupt) -> None:
        self._interrupt = interrupt

    def block(self, finished: threading.Event) -> None:
        """Wait until the plan has ended or paused."""
        self._interrupt.wait(finished)
        while not finished.is_set():
            if self.engine.state == "running":
                # The plan may end first, and can then no longer be paused.
                with suppress(RuntimeError):
                    self.engine.request_pause()
            finished.wait(_POLL_INTERVAL)
