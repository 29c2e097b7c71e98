"""Results on their way to a catalog, which must stay open, in a living process, until they are."""

import atexit
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from bluesky_tomo.escaping import logger

_PENDING: set["Pending"] = set()
_WORKING = threading.local()


class Pending:
    """The promise of one run's result."""

    def __init__(self, db: Any, raw_uid: str) -> None:
        self.db, self.raw_uid = db, raw_uid
        self._done = threading.Event()
        # The last to be registered runs first, before a catalog is closed.
        atexit.unregister(_finish_at_exit)
        atexit.register(_finish_at_exit)
        _PENDING.add(self)

    @property
    def done(self) -> bool:
        """Whether the work is over, for better or worse."""
        return self._done.is_set()

    @contextmanager
    def fulfilling(self) -> Iterator[None]:
        """Around the work, on the thread that does it."""
        _WORKING.now = True
        try:
            yield
        finally:
            _WORKING.now = False
            _PENDING.discard(self)
            self._done.set()

    def wait(self) -> None:
        """Return when the work is done, or at once to the thread that does it."""
        # On Windows, Ctrl-C cannot end a wait that has no timeout.
        while not is_fulfilling() and not self._done.wait(0.2):
            pass


def is_fulfilling() -> bool:
    """Whether this thread is one that others may be waiting for."""
    return getattr(_WORKING, "now", False)


def wait_for(raw_uid: str) -> None:
    """Wait for the results of a run that are on their way."""
    for each in list(_PENDING):
        if each.raw_uid == raw_uid:
            each.wait()


def finish(db: Any) -> None:
    """Wait for all that are on their way to a catalog. Ctrl-C gives them up."""
    _finish([each for each in list(_PENDING) if each.db is db])


def _finish_at_exit() -> None:
    with suppress(KeyboardInterrupt):
        _finish(list(_PENDING))


def _finish(waiting: list[Pending]) -> None:
    try:
        for each in waiting:
            logger.warning(
                "Waiting for the analysis of run %s. Ctrl-C gives it up; the counts are kept.",
                each.raw_uid[:8],
            )
            each.wait()
    finally:
        _PENDING.difference_update(waiting)
