"""Blocking device work, done on a thread of its own behind an Ophyd status."""

import threading
from collections.abc import Callable
from contextlib import suppress

from ophyd.status import Status, StatusBase
from ophyd.utils import InvalidState

from bluesky_tomo.errors import MeasurementError


class Task:
    """Runs `work(cancelled)` and finishes `status` with its outcome.

    The work should return soon after `cancelled` is set. It starts only when the task before it
    has returned, so that a device is never driven by two threads.
    """

    def __init__(
        self,
        name: str,
        status: StatusBase,
        work: Callable[[threading.Event], None],
        after: "Task | None" = None,
    ) -> None:
        self.status = status
        self._name = name
        self._cancelled = threading.Event()
        self._returned = threading.Event()
        threading.Thread(target=self._run, args=(work, after), name=name, daemon=True).start()

    def cancel(self, cause: str | None = None) -> None:
        """End the work. Its status fails with `cause`, or succeeds if there is none.

        A RunEngine that pauses repeats the work on resuming, and must not find it failed.
        """
        if not self._returned.is_set():
            self._finish(None if cause is None else MeasurementError(f"{self._name}: {cause}"))
        self._cancelled.set()

    def join(self) -> None:
        """Wait until the work has returned."""
        _wait_interruptibly(self._returned)

    def _run(self, work: Callable[[threading.Event], None], after: "Task | None") -> None:
        failure = None
        try:
            if after is not None:
                after._returned.wait()
            if not self._cancelled.is_set():
                work(self._cancelled)
        except Exception as error:
            failure = MeasurementError(f"{self._name}: {str(error) or type(error).__name__}")
            failure.__cause__ = error
        finally:
            self._returned.set()
        self._finish(failure)

    def _finish(self, failure: Exception | None) -> None:
        # The work, a cancellation and a time-out can race; the first one stands.
        with suppress(InvalidState):
            if failure is None:
                self.status.set_finished()
            else:
                self.status.set_exception(failure)


def both(first: StatusBase, second: StatusBase) -> Status:
    """Like `first & second`, which would not say why one of them failed."""
    status = Status()

    def settle(done: StatusBase) -> None:
        with suppress(InvalidState):
            if not done.success:
                status.set_exception(done.exception())
            elif first.success and second.success:
                status.set_finished()

    first.add_callback(settle)
    second.add_callback(settle)
    return status


def wait_for(status: StatusBase) -> None:
    """Like `status.wait()`, but Ctrl-C interrupts it on Windows too."""
    done = threading.Event()
    status.add_callback(lambda _: done.set())
    _wait_interruptibly(done)
    status.wait()


def _wait_interruptibly(event: threading.Event) -> None:
    while not event.wait(0.1):
        pass
