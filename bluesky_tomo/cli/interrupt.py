"""Ctrl-C during a plan."""

import signal
import threading
from typing import Any


class PauseOnInterrupt:
    """A RunEngine context manager: the first Ctrl-C pauses at once, ready for an abort.

    Bluesky's own waits for the next checkpoint, which suits a prompt but not a command.
    """

    def __init__(self, engine: Any) -> None:
        self._engine = engine
        self._previous: Any = None

    def __enter__(self) -> None:
        if threading.current_thread() is threading.main_thread():
            self._previous = signal.signal(signal.SIGINT, self._pause)

    def __exit__(self, *exception: object) -> None:
        if self._previous is not None:
            signal.signal(signal.SIGINT, self._previous)

    def _pause(self, *_: object) -> None:
        # A second Ctrl-C is then Python's own.
        signal.signal(signal.SIGINT, self._previous)
        if self._engine.state == "running":
            threading.Thread(target=self._engine.request_pause, daemon=True).start()
