"""Ctrl-C, a request to terminate, and a terminal that is closed, during a command."""

import os
import signal
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

_POLL_INTERVAL = 0.05
_HANG_UP = getattr(signal, "SIGHUP", None)


def _handle_endings(handler: Any) -> dict[signal.Signals, Any]:
    """Give one handler to the signals that end a command. Returns those that it replaces."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    numbers = [signal.SIGINT, signal.SIGTERM]
    # Under nohup, a command is meant to outlive its terminal.
    if _HANG_UP is not None and signal.getsignal(_HANG_UP) != signal.SIG_IGN:
        numbers.append(_HANG_UP)
    return {number: signal.signal(number, handler) for number in numbers}


def _restore(handlers: dict[signal.Signals, Any]) -> None:
    for number, handler in handlers.items():
        signal.signal(number, handler)


def _begin_to_end(number: int, previous: dict[signal.Signals, Any]) -> None:
    """A second signal is Python's. But a closed terminal must not cut the stopping short."""
    _restore(previous)
    if number == _HANG_UP:
        # It often hangs up twice, and writing to it fails.
        signal.signal(number, signal.SIG_IGN)
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            for descriptor in (1, 2):
                if stat.S_ISCHR(os.fstat(descriptor).st_mode):
                    os.dup2(nowhere.fileno(), descriptor)


@contextmanager
def ending_as_by_ctrl_c() -> Iterator[None]:
    """SIGTERM and SIGHUP raise KeyboardInterrupt, so that devices are stopped on the way out."""

    def end(number: int, _: object) -> None:
        _begin_to_end(number, previous)
        raise KeyboardInterrupt

    previous = _handle_endings(end)
    try:
        yield
    finally:
        _restore(previous)


class Interrupt:
    """While entered, the first SIGINT, SIGTERM or SIGHUP only sets `requested`.

    A flag that is polled cannot be missed, whatever a RunEngine was doing when the signal came.
    Python runs a handler only when the main thread wakes, and a wait without a time-out is not
    woken on Windows, nor by a signal that the system gave to another thread.
    """

    def __init__(self) -> None:
        self.requested = False
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        self._previous = _handle_endings(self._note)
        return self

    def __exit__(self, *exception: object) -> None:
        _restore(self._previous)

    def wait(self, event: threading.Event | None = None) -> None:
        """Return when a signal has come, or the event is set."""
        event = event or threading.Event()
        while not self.requested and not event.wait(_POLL_INTERVAL):
            pass

    def _note(self, number: int, _: object) -> None:
        self.requested = True
        _begin_to_end(number, self._previous)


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
