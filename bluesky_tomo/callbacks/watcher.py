"""The base of our callbacks: follow runs of some kinds, and never disturb a plan."""

import logging

from bluesky_tomo.documents.runs import Document, Run, kind_of

logger = logging.getLogger("bluesky_tomo")


class RunWatcher:
    """Sorts documents into runs, which may interleave, and calls the `on_` methods.

    Documents of other runs, or of runs whose start it missed, are ignored. An exception is logged
    and goes no further: in a RunEngine it would fail the plan, and keep the document from the
    writer if that subscribed later.
    """

    kinds: tuple[str, ...] = ()

    def __init__(self) -> None:
        self._runs: dict[str, Run] = {}
        self._run_of_descriptor: dict[str, Run] = {}
        self._last_complaint: str | None = None

    def __call__(self, name: str, doc: Document) -> None:
        try:
            self._route(name, doc)
        except Exception as error:
            complaint = f"{type(self).__name__} failed ({type(error).__name__}: {error})"
            if complaint != self._last_complaint:
                logger.error("%s. The measured data are not affected.", complaint)
                logger.debug("The failure in full:", exc_info=True)
            self._last_complaint = complaint

    def on_start(self, run: Run) -> None:
        """A run has begun."""

    def on_event(self, run: Run, stream: str, number: int, data: Document) -> None:
        """An event has been added to a run."""

    def on_stop(self, run: Run) -> None:
        """A run has ended."""

    def _route(self, name: str, document: Document) -> None:
        if name == "start":
            if kind_of(document) in self.kinds and document["uid"] not in self._runs:
                self._runs[document["uid"]] = started = Run(document)
                self.on_start(started)
        elif name == "descriptor" and (run := self._runs.get(document["run_start"])):
            self._run_of_descriptor[document["uid"]] = run
            run.add(name, document)
        elif name in ("event", "event_page"):
            if run := self._run_of_descriptor.get(document["descriptor"]):
                for event in run.add(name, document):
                    self.on_event(run, *event)
        elif name == "stop" and (run := self._runs.pop(document["run_start"], None)):
            self._run_of_descriptor = {
                uid: other for uid, other in self._run_of_descriptor.items() if other is not run
            }
            run.add(name, document)
            self.on_stop(run)
