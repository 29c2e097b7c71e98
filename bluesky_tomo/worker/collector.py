"""Whole scans out of a stream that may lose, repeat and interleave documents."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

from event_model import unpack_event_page

from bluesky_tomo.callbacks.watcher import RunWatcher
from bluesky_tomo.documents.runs import RETRACTED, Document, Run
from bluesky_tomo.documents.scans import SCAN


class Collector(RunWatcher):
    """Reports each successful run as it ends.

    Parameters
    ----------
    whole
        Given a scan of which nothing is missing.
    doubtful
        Given the uid of any other run: it may be a scan that was only partly heard.
    """

    kinds = (SCAN,)

    def __init__(self, whole: Callable[[Run], object], doubtful: Callable[[str], object]) -> None:
        super().__init__()
        self._whole, self._doubtful = whole, doubtful
        self._event_uids: WeakKeyDictionary[Run, set[str]] = WeakKeyDictionary()

    def on_stop(self, run: Run) -> None:
        """Check the events against the number that the RunEngine says it sent."""
        if run.stop is None or run.stop["exit_status"] != "success":
            return
        sent = run.stop.get("num_events") or {"primary": run.start["tomo"].get("points")}
        heard = {stream: len(run.rows(stream)) for stream in sent}
        if "primary" in heard:
            heard["primary"] += len(run.rows(RETRACTED))
        if heard == sent:
            self._whole(run)
        else:
            self._doubtful(run.uid)

    def _route(self, name: str, document: Document) -> None:
        if name == "event_page":
            for event in unpack_event_page(document):
                self._route("event", event)
        elif name == "stop" and document["run_start"] not in self._runs:
            if document["exit_status"] == "success":
                self._doubtful(str(document["run_start"]))
        elif name != "event" or self._is_new(document):
            super()._route(name, document)

    def _is_new(self, event: Document) -> bool:
        """A late copy of an event must not replace the one that was taken again after a pause."""
        if (run := self._run_of_descriptor.get(event["descriptor"])) is None:
            return False
        seen = self._event_uids.setdefault(run, set())
        is_new = event["uid"] not in seen
        seen.add(event["uid"])
        return is_new
