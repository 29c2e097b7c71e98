"""Analysis of each scan as it ends."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bluesky.run_engine import in_bluesky_event_loop

from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.suitability import check_options
from bluesky_tomo.callbacks.background import Backlog, analyze_apart
from bluesky_tomo.callbacks.trend import in_series
from bluesky_tomo.callbacks.watcher import RunWatcher, safely
from bluesky_tomo.catalog import Store, place_of, stored_run
from bluesky_tomo.catalog.pending import Pending
from bluesky_tomo.documents.measurements import counts_of
from bluesky_tomo.documents.results import result_documents
from bluesky_tomo.documents.runs import Document, Run, short_uid, with_access_of
from bluesky_tomo.documents.scans import SCAN, joint_size, options_for, shortfall
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.escaping import logger
from bluesky_tomo.pipeline import analyze

_RESULTS_KEPT = 100
# From either of these up, an analysis takes several seconds.
_MANY_QUBITS, _MANY_RESAMPLES = 4, 10_000
# The next scan waits no longer than this to hear whether a server has a result.
_SECONDS_FOR_DELIVERY = 2.0


@dataclass(eq=False)
class _Outcome:
    """What became of one scan.

    Attributes
    ----------
    pending
        Set if it is settled in the background.
    uid
        That of a result which is on its way to a server. The result gets it on arrival.
    """

    result: Result | None = None
    error: Exception | None = None
    pending: Pending | None = None
    uid: str = ""

    def settled(self) -> "_Outcome":
        if self.pending is not None:
            self.pending.wait()
        return self


class TomographyCallback(RunWatcher):
    """Reconstructs the state or process of every tomography scan, and stores it as a linked run.

    It works from the documents alone, and ignores other plans' runs. It stores only results:
    subscribe `db.insert` too, for the raw data.

    A long analysis (a state of four qubits, or a process of two, and up) goes on in the background
    while the RunEngine carries on. `result`, `results` and `error` wait for it, and so do closing
    the catalog and leaving Python.

    Parameters
    ----------
    db
        Where results go: a catalog, or any databroker. None keeps them in memory only.
    out
        What prints each result; None for silence. Failures are logged whatever this is.
    **options
        Those of `analyze`. Those that a plan was given, such as a target, take their place.
    """

    kinds = (SCAN,)
    _prints_series = True

    def __init__(
        self, db: Any = None, *, out: Callable[[str], object] | None = print, **options: Any
    ) -> None:
        super().__init__()
        self.set_options(**options)
        self._db, self._out = db, None if out is None else safely(out)
        self._subscribers: list[Callable[[str, Document], object]] = []
        self._results: deque[Result] = deque(maxlen=_RESULTS_KEPT)
        self._latest = self._last_in_background = _Outcome()
        self._on_their_way: deque[_Outcome] = deque(maxlen=_RESULTS_KEPT)
        self._backlog = Backlog()
        self._sending = threading.local()

    @property
    def result(self) -> Result | None:
        """The last scan's result; None while it runs, and if it gave none.

        It has a `uid` once it can be read from the catalog.
        """
        outcome = self._current()
        self._note_arrivals()
        return outcome.result

    @property
    def error(self) -> Exception | None:
        """Why the last scan has no result, or why it was not stored; else None."""
        return self._current().error

    @property
    def results(self) -> deque[Result]:
        """The last hundred results, oldest first."""
        self._last_in_background.settled()
        self._note_arrivals()
        return self._results

    @property
    def busy(self) -> bool:
        """Whether an analysis is going on in the background."""
        pending = self._last_in_background.pending
        return pending is not None and not pending.done

    def set_options(self, **options: Any) -> None:
        """Analyse later scans with these options of `analyze`, in place of all earlier ones."""
        self._checked, self._options = Options.from_keywords(**options), options

    def subscribe(self, callback: Callable[[str, Document], object]) -> None:
        """Also send each result's documents to a callback, such as a figure or a publisher.

        Those of a background analysis come from its thread.
        """
        self._subscribers.append(callback)

    def on_start(self, run: Run) -> None:
        """Forget the last result, and say at once if the options will not suit this scan."""
        self._latest = _Outcome()
        try:
            tomo, options = run.tomo(SCAN), Options(**self._options_for(run))
            check_options(options, joint_size(tomo), n_inputs=tomo.get("n_inputs", 0))
        except InputError as error:
            logger.warning("Run %s will not be analysed: %s.", short_uid(run.start), error)

    def on_stop(self, run: Run) -> None:
        """Analyse, store and show: now, or in the background."""
        self._latest = outcome = _Outcome()
        long, options = self._is_long(run), self._options_for(run)
        # A short one waits its turn too, so that results keep the order of their scans.
        if not (long or self.busy):
            self._settle(run, outcome, lambda counts: analyze(counts, **options))
            return
        outcome.pending = pending = Pending(self._db, run.uid)
        self._last_in_background = outcome
        # A bar would break into the next scan's table, or into the prompt.
        options = {"progress": self._out is None, **options}

        def estimate(counts: Counts) -> Result:
            return (analyze_apart if long else analyze)(counts, **options)

        def task() -> None:
            with pending.fulfilling(), self._guarded():
                self._settle(run, outcome, estimate)

        self._backlog.add(task)
        if self._out is not None and self._prints(run):
            self._out(f"\nRun {short_uid(run.start)} is being analysed in the background.")

    def _options_for(self, run: Run) -> Document:
        return options_for(run, self._options)

    def _prints(self, run: Run) -> bool:
        return self._prints_series or not in_series(run.start)

    def _current(self) -> _Outcome:
        # A subscriber asks about the result that it is being sent, though a later scan has begun.
        return getattr(self._sending, "outcome", None) or self._latest.settled()

    def _is_long(self, run: Run) -> bool:
        many_qubits = joint_size(run.start["tomo"]) >= _MANY_QUBITS
        long = many_qubits or (self._checked.resamples or 0) >= _MANY_RESAMPLES
        return long and run.stop is not None and run.stop["exit_status"] == "success"

    def _settle(self, run: Run, outcome: _Outcome, estimate: Callable[[Counts], Result]) -> None:
        try:
            result = analyse_scan(run, self._fetch, estimate)
        except Exception as error:
            outcome.error = _reported(run, "has no result", error)
            return
        documents = with_access_of(run.start, result_documents(result, automatic=True))
        uid, file = documents[0][1]["uid"], None
        if self._db is not None:
            try:
                for name, document in documents:
                    self._db.insert(name, document)
            except Exception as error:
                outcome.error = _reported(run, "has a result that could not be stored", error)
            else:
                file = self._waiting_file(uid, 0 if self._out is None else _SECONDS_FOR_DELIVERY)
                result = result if file else replace(result, uid=uid)
        outcome.result = result
        self._results.append(result)
        if file:
            outcome.uid = uid
            self._on_their_way.append(outcome)
        if self._out is not None:
            note = (
                f"\nThis result has not reached the server yet. It waits in {file}" if file else ""
            )
            if text := (f"\n{result}{note}" if self._prints(run) else note.lstrip()):
                self._out(text)
        self._sending.outcome = outcome
        try:
            for subscriber in self._subscribers:
                for name, document in documents:
                    subscriber(name, document)
        finally:
            self._sending.outcome = None

    def _fetch(self, uid: str) -> Run:
        if self._db is None:
            raise InputError(
                f"it continues run {uid[:8]}, and there is no catalog to read that from"
            )
        return stored_run(self._db, uid)

    def _waiting_file(self, uid: str, seconds: float | None) -> Path | None:
        return (
            place_of(self._db).waiting_file(uid, seconds) if isinstance(self._db, Store) else None
        )

    def _note_arrivals(self) -> None:
        """Give their uids to the results that have reached the server."""
        seconds = 0 if in_bluesky_event_loop() else None
        for outcome in list(self._on_their_way):
            if (old := outcome.result) is None or self._waiting_file(outcome.uid, seconds):
                continue
            # Another thread may have come first.
            with suppress(ValueError):
                self._on_their_way.remove(outcome)
                outcome.result = replace(old, uid=outcome.uid)
                self._results[self._results.index(old)] = outcome.result


class BriefInSeries(TomographyCallback):
    """Prints no whole result for a point of a series, for which `ExperimentLog` prints a line."""

    _prints_series = False


class OwnOptionsFirst(TomographyCallback):
    """For one command, whose options also replace those of a scan that it continues."""

    def _options_for(self, run: Run) -> Document:
        return dict(self._options)


def analyse_scan(
    run: Run, fetch: Callable[[str], Run], estimate: Callable[[Counts], Result]
) -> Result:
    """A scan's automatic result. One that was aborted, or that failed, gets none."""
    ending = shortfall(run)
    if run.stop is None or run.stop["exit_status"] != "success":
        raise MeasurementError(f"it {ending}")
    try:
        return estimate(counts_of([run], fetch))
    except InputError as error:
        if ending is None:
            raise
        raise MeasurementError(f"it {ending}, and {error}") from error


def _reported(run: Run, what: str, error: Exception) -> Exception:
    has_list = run.start["tomo"].get("points") is not None
    advice = "continued" if has_list and shortfall(run) else "analysed again"
    logger.error(
        "Run %s %s: %s. Its counts are not affected, and it can be %s.",
        short_uid(run.start), what, cause_of(error), advice,
    )  # fmt: skip
    logger.debug("The failure in full:", exc_info=error)
    return error


def cause_of(error: BaseException) -> str:
    """An error in words: ours speak for themselves, and others need their type."""
    expected = isinstance(error, InputError | MeasurementError)
    return str(error) if expected else f"{type(error).__name__}: {error}"
