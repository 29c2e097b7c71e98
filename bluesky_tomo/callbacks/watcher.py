"""The base of our callbacks: follow runs of some kinds, and never disturb a plan."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bluesky_tomo.catalog import pending
from bluesky_tomo.documents.runs import Document, Run, kind_of
from bluesky_tomo.escaping import for_terminal, logger

# Over a network, the stop document of a killed scan never comes.
_MOST_OPEN_RUNS = 200


def safely(out: Callable[[str], object]) -> Callable[[str], object]:
    """`out`, for text that may quote a run's metadata."""
    return lambda text: out(for_terminal(text, keep_lines=True))


class RunWatcher:
    """Sorts documents into runs, which may interleave, and calls the `on_` methods.

    Documents of other runs, or of runs whose start it missed, are ignored. An exception is logged
    and goes no further: in a RunEngine it would fail the plan, and keep the document from the
    writer if that subscribed later. Documents may come from several threads, one at a time.
    """

    kinds: tuple[str, ...] = ()

    def __init__(self) -> None:
        self._runs: dict[str, Run] = {}
        self._run_of_descriptor: dict[str, Run] = {}
        self._last_complaint: str | None = None
        self._lock = threading.RLock()
        self._inbox: deque[tuple[str, Document]] = deque()

    def __call__(self, name: str, doc: Document) -> None:
        self._inbox.append((name, doc))
        self._empty_inbox()

    def on_start(self, run: Run) -> None:
        """A run has begun."""

    def on_event(self, run: Run, stream: str, number: int, data: Document) -> None:
        """An event has been added to a run."""

    def on_stop(self, run: Run) -> None:
        """A run has ended."""

    def _empty_inbox(self) -> None:
        # Whoever has the lock may be waiting for a background analysis, so that cannot wait in
        # turn. It leaves its documents for them.
        while self._inbox and self._lock.acquire(blocking=not pending.is_fulfilling()):
            try:
                if self._inbox:
                    with self._guarded():
                        self._route(*self._inbox.popleft())
            finally:
                self._lock.release()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            complaint = f"{type(self).__name__} failed ({type(error).__name__}: {error})"
            if complaint != self._last_complaint:
                logger.error("%s. The measured data are not affected.", complaint)
                logger.debug("The failure in full:", exc_info=True)
            self._last_complaint = complaint

    def _forget(self, run: Run) -> None:
        del self._runs[run.uid]
        self._run_of_descriptor = {
            uid: other for uid, other in self._run_of_descriptor.items() if other is not run
        }

    def _route(self, name: str, document: Document) -> None:
        if name == "start":
            if kind_of(document) in self.kinds and document["uid"] not in self._runs:
                self._runs[document["uid"]] = started = Run(document)
                if len(self._runs) > _MOST_OPEN_RUNS:
                    self._forget(next(iter(self._runs.values())))
                self.on_start(started)
        elif name == "descriptor" and (run := self._runs.get(document["run_start"])):
            self._run_of_descriptor[document["uid"]] = run
            run.add(name, document)
        elif name in ("event", "event_page"):
            if run := self._run_of_descriptor.get(document["descriptor"]):
                for event in run.add(name, document):
                    self.on_event(run, *event)
        elif name == "stop" and (run := self._runs.get(document["run_start"])):
            self._forget(run)
            run.add(name, document)
            self.on_stop(run)
