"""A catalog's own methods, which need neither databroker nor, in a folder, Tiled."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.catalog import pending
from bluesky_tomo.catalog.loading import without_collections
from bluesky_tomo.catalog.place import Place
from bluesky_tomo.catalog.selection import Moment, Selection
from bluesky_tomo.catalog.summaries import metrics_table, summary
from bluesky_tomo.documents.measurements import MEASUREMENT_KINDS, counts_of
from bluesky_tomo.documents.results import RESULT, result_documents, result_from_run
from bluesky_tomo.documents.runs import Document, Run, kind_of, short_uid, with_access_of
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import for_terminal

if TYPE_CHECKING:
    import pandas

VARIABLE, DEFAULT = "BLUESKY_TOMO_CATALOG", "runs"
LAST = "last"


def default_location() -> str:
    """The environment's, or a folder in the working directory."""
    return os.environ.get(VARIABLE) or DEFAULT


def open_place(location: str | os.PathLike[str], create: bool) -> Place:
    """The folder or the server that a location names."""
    if not (isinstance(location, str) and location.lower().startswith(("http://", "https://"))):
        from bluesky_tomo.catalog.folder import Folder

        return Folder(Path(location).expanduser().resolve(), create)
    with without_collections():
        from bluesky_tomo.catalog.server import Server

    return Server.at(location)


def open_store(location: str | os.PathLike[str], *, create: bool = True) -> "Store":
    """As `open_catalog`, but seconds sooner, and no `Broker`."""
    place = open_place(location, create)
    place.resume()
    return Store(place)


def place_behind(client: Any) -> Place:
    """The folder or the server that a Tiled client reads."""
    from bluesky_tomo.catalog.folder import folder_behind
    from bluesky_tomo.catalog.server import Server

    return folder_behind(client) or Server(client)


def as_store(db: Any) -> "Store":
    """A catalog as it is, or the same methods for a plain `Broker`."""
    if isinstance(db, Store):
        return db
    if not hasattr(db, "v2"):
        raise InputError(f"db must be a catalog or a databroker Broker, not a {type(db).__name__}")
    return Store(place_behind(db.v2))


def place_of(db: Any) -> Place:
    """Where a catalog or a plain `Broker` keeps its runs."""
    return as_store(db)._place


def last_uid(db: Any, what: str, kinds: Sequence[str]) -> str:
    """That of the run of these kinds that was stored last. `what` names them in an error."""
    if (uid := place_of(db).last(Selection().having("start.tomo.kind", *kinds))) is None:
        raise InputError(f"there is no last run: the catalog has no {what} yet")
    return uid


def stored_run(db: Any, uid: str) -> Run:
    """A run from a catalog, or from a plain `Broker` on any kind of Tiled."""
    if hasattr(db, "run"):
        return db.run(uid)
    if getattr(getattr(db, "v2", None), "is_sql", True):
        return as_store(db).run(uid)
    try:
        return Run.from_documents(db.v2[uid].documents())
    except KeyError:
        raise InputError(f"the catalog has no run {uid!r}") from None


class Store:
    """Counts and results by uid. `Catalog` adds databroker's methods to these.

    In place of a uid, "last" means the scan or imported file that was stored last.
    """

    def __init__(self, place: Place) -> None:
        self._place, self.location = place, place.location

    def __repr__(self) -> str:
        return f"<Catalog at {for_terminal(self.location)}>"

    def insert(self, name: str, doc: Document) -> None:
        """Store a document. It is on this machine's disk when this returns.

        For a server, it is delivered from there as soon as it can be.
        """
        self._place.insert(name, doc)

    def deliver(self) -> int:
        """Offer a server the runs that it missed, now. Returns how many still wait on disk."""
        return self._place.deliver()

    def counts(self, uid: str, *more: str) -> Counts:
        """The counts of a run, or of several together. A result's uid stands for its raw runs."""
        runs: list[Run] = []
        for run in map(self._run, (uid, *more)):
            is_result = kind_of(run.start) == RESULT and run.tomo(RESULT)["raw_uids"]
            runs += map(self._run, run.tomo(RESULT)["raw_uids"]) if is_result else [run]
        return counts_of(runs, self._run)

    def result(self, uid: str) -> Result:
        """A stored result by its own uid, or the newest one of a raw run."""
        start = self._place.start(uid := self._named(uid))
        if kind_of(start) != RESULT:
            if not (uids := self._result_uids(start["uid"])):
                raise InputError(f"run {short_uid(start)} has no stored result: analyse it first")
            uid = uids[-1]
        return result_from_run(self.run(uid))

    def results(self, uid: str) -> list[Result]:
        """Every stored result of a raw run, oldest first."""
        uids = self._result_uids(self._place.start(self._named(uid))["uid"])
        return [result_from_run(self.run(each)) for each in uids]

    def store(self, result: Result) -> Result:
        """Add a result as a run of its own.

        Returns it with its `uid`, unless it has to wait for a server that is away.
        """
        documents = result_documents(result)
        if result.raw_uid is not None:
            # The raw run may be in another catalog.
            with suppress(InputError):
                documents = with_access_of(self._place.start(result.raw_uid), documents)
        return replace(result, uid=documents[0][1]["uid"] if self._place.add(documents) else None)

    def run(self, uid: str) -> Run:
        """A run's documents, gathered. `continue_tomography` takes these."""
        documents = self._place.documents(self._named(uid))
        return Run.from_documents((name, _with_lists(each)) for name, each in documents)

    def measurements(
        self, *, since: Moment = None, until: Moment = None, **metadata: Any
    ) -> list[dict[str, Any]]:
        """One summary for each run that holds counts, oldest first. `metrics` has the keywords."""
        return [summary(*pair) for pair in self._with_results(since, until, metadata)]

    def metrics(
        self, *columns: str, since: Moment = None, until: Moment = None, **metadata: Any
    ) -> "pandas.DataFrame":
        """A table with a row for each measurement, oldest first, and its newest result's metrics.

        Parameters
        ----------
        *columns
            Keys of the start document to add as columns, such as "temperature".
        since, until
            Only runs begun in this time: a datetime, a timestamp, or text such as "2026-03-14
            09:30". Local time unless it has a zone; `until` is not included.
        **metadata
            Only runs with these values in their start document: `sample="BBO"`. A list matches any
            of its items.
        """
        return metrics_table(self._with_results(since, until, metadata), columns)

    def last_scan_id(self) -> int:
        """The newest run's scan_id, or 0: where a new RunEngine should count on from."""
        return self._place.last_scan_id()

    def close(self) -> None:
        """Release the catalog's files or connection, once the results on their way are in it."""
        pending.finish(self)
        self._place.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _named(self, uid: str) -> str:
        return last_uid(self, "scan or imported file", MEASUREMENT_KINDS) if uid == LAST else uid

    def _run(self, uid: str) -> Run:
        """As `run`, without the cost of making lists of a camera's images."""
        return Run.from_documents(self._place.documents(self._named(uid)))

    def _result_uids(self, raw_uid: str) -> list[str]:
        pending.wait_for(raw_uid)
        return [start["uid"] for start in self._place.results([raw_uid])]

    def _with_results(
        self, since: Moment, until: Moment, metadata: Document
    ) -> list[tuple[Document, Document | None]]:
        """The selected runs' metadata, each with the start document of its newest result."""
        wanted = Selection.of(since, until, metadata).having("start.tomo.kind", *MEASUREMENT_KINDS)
        runs = sorted(self._place.select(wanted), key=lambda run: run["start"]["time"])
        results = self._place.results([run["start"]["uid"] for run in runs])
        newest = {start["tomo"]["raw_uid"]: start for start in results}
        return [(run, newest.get(run["start"]["uid"])) for run in runs]


def _with_lists(value: Any) -> Any:
    """Arrays of real numbers and of text as lists, which is how a server gives them."""
    if isinstance(value, dict):
        return {key: _with_lists(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_with_lists, value))
    is_plain = isinstance(value, np.ndarray) and value.dtype.kind in "biufU"
    return value.tolist() if is_plain else value
