"""Giving every finished scan exactly one automatic result.

The worker keeps nothing that it cannot find again in the catalog, so it may be killed at any time.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from bluesky_tomo.analysis import Result
from bluesky_tomo.callbacks.analysis import analyse_scan, cause_of
from bluesky_tomo.catalog import ReadOnlyError, UnreachableError, as_store, place_of
from bluesky_tomo.catalog.selection import Moment, Selection
from bluesky_tomo.documents.results import result_documents
from bluesky_tomo.documents.runs import Document, Run, kind_of, result_key, with_access_of
from bluesky_tomo.documents.scans import SCAN, options_for
from bluesky_tomo.escaping import logger
from bluesky_tomo.pipeline import analyze
from bluesky_tomo.worker.collector import Collector

# The catalog may get a run's stop document later than the proxy does. After so many looks, a
# second apart, the run is left to the next survey.
_LOOKS = 15
_PAUSE_WHILE_AWAY = 2.0


@dataclass
class _Job:
    """A run to analyse: as it was heard, or else from the catalog."""

    uid: str
    heard: Run | None = None
    looks: int = 1
    not_before: float = 0.0


class Worker:
    """Analyses the scans that it hears of, and those in the catalog that have no automatic result.

    Parameters
    ----------
    db
        Where scans are read and results are stored.
    report
        Given each result that this worker stores.
    since
        Ignore stored scans that began before this.
    **options
        Those of `analyze`.

    Attributes
    ----------
    failures
        How many scans could not be given a result.
    """

    def __init__(
        self, db: Any, report: Callable[[Result], object], since: Moment = None, **options: Any
    ) -> None:
        self._db, self._report, self._options = as_store(db), report, options
        self._place = place_of(self._db)
        scans = Selection.of(since, None, {"tomo.kind": SCAN})
        self._scans = scans.having("stop.exit_status", "success")
        self._jobs: deque[_Job] = deque()
        self._settled: set[str] = set()
        self._away = False
        self.failures = 0
        # What has just been measured goes ahead of the catching up.
        self._collector = Collector(
            lambda run: self._jobs.insert(self._next_turn(), _Job(run.uid, run)),
            lambda uid: self._jobs.insert(self._next_turn(), _Job(uid, looks=_LOOKS)),
        )

    def catch_up(self) -> None:
        """Analyse what is in the catalog now."""
        self._survey()
        while self._jobs:
            self._do(self._jobs.popleft())

    def serve(
        self, receive: Callable[[float], Iterable[tuple[str, Document]]], interval: float
    ) -> NoReturn:
        """Work for ever, surveying the catalog every `interval` seconds.

        `receive(seconds)` gives the documents that arrive within so long.
        """
        next_survey, wait = 0.0, 0.0
        while True:
            for name, document in receive(wait):
                self._collector(name, document)
            now = time.monotonic()
            job = next((each for each in self._jobs if each.not_before <= now), None)
            wait = 0.0 if job else 0.25
            try:
                if job is not None:
                    self._do(job)
                    self._jobs.remove(job)
                elif now >= next_survey:
                    self._survey()
                    next_survey = time.monotonic() + interval
                else:
                    continue
            except UnreachableError as error:
                if not self._away:
                    logger.warning("Waiting, because %s.", error)
                self._away = True
                time.sleep(_PAUSE_WHILE_AWAY)
                continue
            if self._away:
                logger.info("The catalog is back.")
            self._away = False

    def _next_turn(self) -> int:
        """Where the jobs from the proxy end, and those from a survey begin."""
        surveyed = (n for n, job in enumerate(self._jobs) if job.heard is None and job.looks == 1)
        return next(surveyed, len(self._jobs))

    def _survey(self) -> None:
        known = self._settled | {job.uid for job in self._jobs}
        uids = [uid for uid in self._place.select_uids(self._scans) if uid not in known]
        self._settled |= _analysed(self._place.results(uids))
        self._jobs += (_Job(uid) for uid in uids if uid not in self._settled)

    def _do(self, job: _Job) -> None:
        try:
            if job.uid not in self._settled and (run := job.heard or self._stored_scan(job)):
                self._settle(run, heard=job.heard is not None)
        except (UnreachableError, ReadOnlyError):
            raise
        except Exception as error:
            # Trouble with the catalog rather than with the counts: the next survey tries again.
            self._fail(job.uid, error)

    def _stored_scan(self, job: _Job) -> Run | None:
        if not self._place.is_finished(job.uid):
            if job.looks > 1:
                self._jobs.append(_Job(job.uid, None, job.looks - 1, time.monotonic() + 1))
            return None
        return self._db.run(job.uid) if kind_of(self._place.start(job.uid)) == SCAN else None

    def _settle(self, run: Run, heard: bool) -> None:
        if _analysed(self._place.results([run.uid])):
            self._settled.add(run.uid)
            return
        try:
            options = options_for(run, self._options) | {"progress": False}
            result = analyse_scan(run, self._db.run, lambda counts: analyze(counts, **options))
        except UnreachableError:
            raise
        except Exception as error:
            # The catalog's copy may do better, and a survey will come to it.
            if not heard:
                self._settled.add(run.uid)
            self._fail(run.uid, error)
            return
        documents = result_documents(result, result_key(run.uid), automatic=True)
        uid, is_new = self._place.add_once(with_access_of(run.start, documents))
        self._settled.add(run.uid)
        if is_new:
            self._report(replace(result, uid=uid))

    def _fail(self, uid: str, error: Exception) -> None:
        self.failures += 1
        logger.error("Run %s has no result: %s.", uid[:8], cause_of(error))
        logger.debug("The failure in full:", exc_info=error)


def _analysed(results: Iterable[Document]) -> set[str]:
    """The raw runs of those results that are automatic."""
    return {start["tomo"]["raw_uid"] for start in results if start["tomo"].get("automatic")}
