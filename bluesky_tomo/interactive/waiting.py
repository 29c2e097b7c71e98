"""One line in a terminal on what the RunEngine is waiting for."""

import shutil
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from bluesky_tomo.escaping import for_terminal

_DELAY, _PERIOD = 0.5, 0.2
_BAR_WIDTH = 10


class WaitingLine:
    """A RunEngine's `waiting_hook`: a bar for each plate that turns, and for a long count.

    Bluesky's own bars take a line each, and have nothing to say about a count.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._over = threading.Event()
        self._width = 0

    def __call__(self, statuses: Iterable[Any] | None) -> None:
        with self._lock:
            self._over.set()
            self._show("")
        if waited_for := [each for each in statuses or () if not each.done]:
            self._over = over = threading.Event()
            threading.Thread(target=self._follow, args=(waited_for, over), daemon=True).start()

    def _follow(self, statuses: list[Any], over: threading.Event) -> None:
        began = time.monotonic()
        if over.wait(_DELAY):
            return
        meters = sorted(map(_Meter, statuses), key=lambda meter: meter.name)
        while True:
            parts = [each.text(time.monotonic() - began) for each in meters if not each.status.done]
            with self._lock:
                if over.is_set():
                    return
                self._show("  ".join(parts))
            over.wait(_PERIOD)

    def _show(self, text: str) -> None:
        text = for_terminal(text)[: shutil.get_terminal_size().columns - 1]
        if text or self._width:
            sys.stdout.write(f"\r{text:<{self._width}}\r")
            sys.stdout.flush()
        self._width = len(text)


class _Meter:
    def __init__(self, status: Any) -> None:
        self.status, self._device = status, getattr(status, "device", None)
        self.name = getattr(self._device, "name", None) or getattr(status, "name", None) or "device"
        self._exposure = None
        self._latest: dict[str, Any] = {}
        # Whatever a facility's device does, this is only decoration.
        with suppress(Exception):
            self._exposure = float(self._device.exposure.get())  # type: ignore[union-attr]
        with suppress(Exception):
            status.watch(self._latest.update)

    def text(self, elapsed: float) -> str:
        if self._exposure:
            return (
                f"{self.name} {_bar(elapsed / self._exposure)} {elapsed:.0f}/{self._exposure:g} s"
            )
        with suppress(KeyError, TypeError, ValueError, ZeroDivisionError):
            now, first, last = (self._latest[key] for key in ("current", "initial", "target"))
            return f"{self.name} {_bar((now - first) / (last - first))} {now:.1f}"
        return f"{self.name} {elapsed:.0f} s"


def _bar(fraction: float) -> str:
    return f"[{'#' * int(_BAR_WIDTH * min(max(fraction, 0), 1)):<{_BAR_WIDTH}}]"
