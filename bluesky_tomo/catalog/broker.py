"""A databroker `Broker` that also knows tomography runs."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from databroker import Broker
from tiled.queries import Comparison, Eq, In

from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.catalog.writer import Writer
from bluesky_tomo.documents.measurements import MEASUREMENT_KINDS, counts_of
from bluesky_tomo.documents.results import RESULT, result_documents, result_from_run
from bluesky_tomo.documents.runs import Document, Run, kind_of, short_uid
from bluesky_tomo.errors import InputError

# A RunEngine holds `db.insert` only weakly: an open catalog must not vanish with its variable.
_OPEN: set["Catalog"] = set()


def open_catalog(location: str | os.PathLike[str], *, create: bool = True) -> "Catalog":
    """Open the catalog in a folder, or at a Tiled server's URL.

    A folder needs no server, and is made if need be unless `create` is False. A server's API key
    comes from the environment variable TILED_API_KEY.
    """
    if isinstance(location, str) and location.lower().startswith(("http://", "https://")):
        from bluesky_tomo.catalog.remote import remote_client

        return Catalog(remote_client(location))
    from bluesky_tomo.catalog.embedded import INDEX_FILE, embedded_client

    folder = Path(location).expanduser().resolve()
    if not create and not (folder / INDEX_FILE).is_file():
        raise InputError(f"there is no catalog in {folder}")
    return Catalog(embedded_client(folder))


class Catalog(Broker):
    """All of `databroker.Broker`, with the Tiled client as `v2`, and counts and results by uid.

    A uid may be shortened to its first five characters or more.
    """

    def __init__(self, client: Any) -> None:
        super().__init__(client)
        self._writer = Writer(client)
        _OPEN.add(self)

    def insert(self, name: str, doc: Document) -> None:
        """Store a document. Each measured event is on disk when this returns."""
        self._writer(name, doc)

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
        documents = result_documents(result)
        for name, document in documents:
            self.insert(name, document)
        return replace(result, uid=documents[0][1]["uid"])

    def run(self, uid: str) -> Run:
        """A run's documents, gathered. `continue_tomography` takes these."""
        return Run.from_documents(self._find(uid).documents())

    def measurements(self) -> list[dict[str, Any]]:
        """One summary for each run that holds counts, oldest first."""
        newest = {}
        for run in self._finished(self.v2.search(Eq("start.tomo.kind", RESULT))):
            newest[run["start"]["tomo"]["raw_uid"]] = run["start"]
        found = self.v2.search(In("start.tomo.kind", list(MEASUREMENT_KINDS))).values()
        runs = sorted((run.metadata for run in found), key=lambda run: run["start"]["time"])
        return [_summary(run, newest.get(run["start"]["uid"])) for run in runs]

    def last_scan_id(self) -> int:
        """The newest run's scan_id, or 0: where a new RunEngine should count on from."""
        numbered = self.v2.search(Comparison("gt", "start.scan_id", 0)).values().tail(1)
        return int(numbered[0].metadata["start"]["scan_id"]) if numbered else 0

    def close(self) -> None:
        """Release the catalog's files or connection."""
        if self in _OPEN:
            _OPEN.remove(self)
            self.v2.context.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _find(self, uid: str) -> Any:
        try:
            return self.v2[uid]
        except (KeyError, IndexError):
            raise InputError(f"the catalog has no run {uid!r}") from None
        except ValueError as error:
            raise InputError(str(error)) from None

    def _result_uids(self, raw_uid: str) -> list[str]:
        found = self.v2.search(Eq("start.tomo.raw_uid", raw_uid))
        return [run["start"]["uid"] for run in self._finished(found)]

    @staticmethod
    def _finished(found: Any) -> list[Any]:
        runs = (run.metadata for run in found.values())
        return sorted(
            (run for run in runs if run.get("stop")), key=lambda run: run["start"]["time"]
        )


def _summary(run: Any, result: Any) -> dict[str, Any]:
    start, stop = run["start"], run.get("stop") or {}
    return {
        "uid": start["uid"],
        "time": start["time"],
        "scan_id": start.get("scan_id"),
        "sample": start.get("sample"),
        "n_qubits": start["tomo"]["n_qubits"],
        "scheme": start["tomo"].get("scheme"),
        "status": stop.get("exit_status", "unfinished"),
        "result_uid": result and result["uid"],
        "metrics": result and result["tomo"]["metrics"],
        "warnings": result and [each["code"] for each in result["tomo"]["warnings"]],
    }
