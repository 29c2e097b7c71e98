"""A databroker `Broker` that also knows tomography runs."""

import os
from contextlib import suppress
from dataclasses import replace
from http import HTTPStatus
from pathlib import Path
from typing import Any, Self

import pandas
from databroker import Broker
from tiled.client.container import Container
from tiled.client.utils import ClientError
from tiled.queries import Comparison, In

from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.catalog import pending, without_collections
from bluesky_tomo.catalog.courier import Courier
from bluesky_tomo.catalog.index import index_of
from bluesky_tomo.catalog.remote import public_address, remote_client
from bluesky_tomo.catalog.search import FEW_RUNS, Moment, find, finished_results, selection
from bluesky_tomo.catalog.storing import write_whole
from bluesky_tomo.catalog.summaries import metrics_table, summary
from bluesky_tomo.catalog.writer import DirectWriter, is_embedded
from bluesky_tomo.documents.measurements import MEASUREMENT_KINDS, counts_of
from bluesky_tomo.documents.results import RESULT, result_documents, result_from_run
from bluesky_tomo.documents.runs import Document, Documents, Run, kind_of, short_uid
from bluesky_tomo.errors import InputError

_SHORTEST_UID = 5
# A RunEngine holds `db.insert` only weakly: an open catalog must not vanish with its variable.
_OPEN: set["Catalog"] = set()


def open_catalog(location: str | os.PathLike[str], *, create: bool = True) -> "Catalog":
    """Open the catalog in a folder, or at a Tiled server's URL.

    A folder needs no server, and is made if need be unless `create` is False. A server's API key
    comes from the environment variable TILED_API_KEY.
    """
    if isinstance(location, str) and location.lower().startswith(("http://", "https://")):
        return Catalog(remote_client(location), public_address(location))
    with without_collections():
        from bluesky_tomo.catalog.embedded import INDEX_FILE, embedded_client

        folder = Path(location).expanduser().resolve()
        if not create and not (folder / INDEX_FILE).is_file():
            raise InputError(f"there is no catalog in {folder}")
        return Catalog(embedded_client(folder), str(folder))


class Catalog(Broker):
    """All of `databroker.Broker`, with the Tiled client as `v2`, and counts and results by uid.

    A uid may be shortened to its first five characters or more.

    Attributes
    ----------
    location
        Its folder, or its server's address.
    """

    def __init__(self, client: Any, location: str = "") -> None:
        super().__init__(client)
        self.location = location or client.uri
        self._writer = DirectWriter(client) if is_embedded(client) else Courier(client)
        _OPEN.add(self)

    def __repr__(self) -> str:
        return f"<Catalog at {self.location}>"

    def insert(self, name: str, doc: Document) -> None:
        """Store a document. Each measured event is on disk when this returns.

        For a server that is this machine's disk, from which it is delivered as soon as it can be.
        """
        self._writer(name, doc)

    def deliver(self) -> int:
        """Offer a server the runs that it missed, now. Returns how many still wait on disk."""
        return self._writer.deliver()

    def counts(self, uid: str, *more: str) -> Counts:
        """The counts of a run, or of several together. A result's uid stands for its raw runs."""
        runs: list[Run] = []
        for run in map(self.run, (uid, *more)):
            is_result = kind_of(run.start) == RESULT and run.tomo(RESULT)["raw_uids"]
            runs += map(self.run, run.tomo(RESULT)["raw_uids"]) if is_result else [run]
        return counts_of(runs, self.run)

    def result(self, uid: str) -> Result:
        """A stored result by its own uid, or the newest one of a raw run."""
        start = self._find(uid).metadata["start"]
        if kind_of(start) != RESULT:
            uids = self._result_uids(start["uid"])
            if not uids:
                raise InputError(f"run {short_uid(start)} has no stored result: analyse it first")
            uid = uids[-1]
        return result_from_run(self.run(uid))

    def results(self, uid: str) -> list[Result]:
        """Every stored result of a raw run, oldest first."""
        uids = self._result_uids(self._find(uid).metadata["start"]["uid"])
        return [result_from_run(self.run(each)) for each in uids]

    def store(self, result: Result) -> Result:
        """Add a result as a run of its own. Returns it with its `uid`."""
        return replace(result, uid=write_whole(self.v2, result_documents(result)))

    def run(self, uid: str) -> Run:
        """A run's documents, gathered. `continue_tomography` takes these."""
        node = self._find(uid)
        try:
            return Run.from_documents(node.documents())
        except ClientError as error:
            # A server hands out documents only if its keeper has set up Bluesky's exporter.
            if error.response.status_code != HTTPStatus.NOT_ACCEPTABLE:
                raise
        return Run.from_documents(_documents_from_tables(node))

    def measurements(
        self, *, since: Moment = None, until: Moment = None, **metadata: Any
    ) -> list[dict[str, Any]]:
        """One summary for each run that holds counts, oldest first. `metrics` has the keywords."""
        return [summary(*pair) for pair in self._with_results(since, until, metadata)]

    def metrics(
        self, *columns: str, since: Moment = None, until: Moment = None, **metadata: Any
    ) -> pandas.DataFrame:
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
        numbered = self.v2.search(Comparison("gt", "start.scan_id", 0)).values().tail(1)
        return int(numbered[0].metadata["start"]["scan_id"]) if numbered else 0

    def close(self) -> None:
        """Release the catalog's files or connection, once the results on their way are in it."""
        if self in _OPEN:
            pending.finish(self)
            _OPEN.remove(self)
            self._writer.close()
            self.v2.context.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _find(self, uid: str) -> Any:
        if isinstance(uid, str) and len(uid) >= _SHORTEST_UID and (index := index_of(self.v2)):
            uid = index.completed(uid)
        try:
            return self.v2[uid]
        except (KeyError, IndexError):
            raise InputError(f"the catalog has no run {uid!r}") from None
        except ValueError as error:
            raise InputError(str(error)) from None

    def _result_uids(self, raw_uid: str) -> list[str]:
        pending.wait_for(self, raw_uid)
        return [start["uid"] for start in finished_results(self.v2, raw_uid)]

    def _with_results(
        self, since: Moment, until: Moment, metadata: Document
    ) -> list[tuple[Document, Document | None]]:
        """The selected runs' metadata, each with the start document of its newest result."""
        queries = In("start.tomo.kind", list(MEASUREMENT_KINDS)), *selection(since, until, metadata)
        runs = sorted(find(self.v2, *queries), key=lambda run: run["start"]["time"])
        uids = [run["start"]["uid"] for run in runs]
        if len(uids) > FEW_RUNS:
            results = finished_results(self.v2)
        else:
            results = [start for uid in uids for start in finished_results(self.v2, uid)]
        newest = {start["tomo"]["raw_uid"]: start for start in results}
        return [(run, newest.get(run["start"]["uid"])) for run in runs]


def _documents_from_tables(node: Any) -> Documents:
    """As much of a run's documents as `Run` needs."""
    yield "start", node.metadata["start"]
    # Bluesky's own clients hide the tables.
    plain = Container(node.context, item=node.item, structure_clients=node.structure_clients)
    for name, stream in plain.items():
        yield "descriptor", {"uid": name, "name": name}
        with suppress(KeyError):
            table = plain[name, "internal"].read()
            # A gap is None in a stored run's documents.
            columns = table.astype(object).where(table.notna(), None).to_dict("list")
            data = {key: columns[key] for key in stream.metadata["data_keys"] if key in columns}
            yield "event_page", {"descriptor": name, "seq_num": columns["seq_num"], "data": data}
    yield "stop", node.metadata.get("stop", {})
