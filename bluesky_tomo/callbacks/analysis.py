"""Analysis of each scan as it ends."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bluesky_tomo.analysis import Result
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.reconstruction import check_options
from bluesky_tomo.callbacks.watcher import RunWatcher, logger
from bluesky_tomo.documents.measurements import counts_of
from bluesky_tomo.documents.results import result_documents
from bluesky_tomo.documents.runs import Document, Run, short_uid
from bluesky_tomo.documents.scans import SCAN, shortfall
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.pipeline import analyze

_RESULTS_KEPT = 100


class TomographyCallback(RunWatcher):
    """Reconstructs the state of every tomography scan, and stores it as a linked run.

    It works from the documents alone, and ignores other plans' runs. It stores only results:
    subscribe `db.insert` too, for the raw data.

    Args:
        db: Where results go: a catalog, or any databroker. None keeps them in memory only.
        out: What prints each result; None for silence. Failures are logged whatever this is.
        **options: Those of `analyze`.

    Attributes:
        result: The last scan's result; None while it runs, and if it gave none.
        results: The last hundred results, oldest first.
        error: Why the last scan has no result, or why it was not stored; else None.
    """

    kinds = (SCAN,)

    def __init__(
        self, db: Any = None, *, out: Callable[[str], object] | None = print, **options: Any
    ) -> None:
        super().__init__()
        self._checked = Options.from_keywords(**options)
        self._db, self._out, self._options = db, out, options
        self._subscribers: list[Callable[[str, Document], object]] = []
        self.result: Result | None = None
        self.results: deque[Result] = deque(maxlen=_RESULTS_KEPT)
        self.error: Exception | None = None

    def subscribe(self, callback: Callable[[str, Document], object]) -> None:
        """Also send each result's documents to a callback, such as a figure or a publisher."""
        self._subscribers.append(callback)

    def on_start(self, run: Run) -> None:
        """Forget the last result, and say at once if the options will not suit this scan."""
        self.result = self.error = None
        try:
            check_options(self._checked, run.tomo(SCAN)["n_qubits"])
        except InputError as error:
            logger.warning("Run %s will not be analysed: %s.", short_uid(run.start), error)

    def on_stop(self, run: Run) -> None:
        """Analyse, store and show."""
        self.result = self.error = None
        try:
            result = self._analyse(run)
        except Exception as error:
            self._fail(run, "has no result", error)
            return
        self.result = result
        documents = result_documents(result, automatic=True)
        if self._db is not None:
            try:
                for name, document in documents:
                    self._db.insert(name, document)
                self.result = replace(result, uid=documents[0][1]["uid"])
            except Exception as error:
                self._fail(run, "has a result that could not be stored", error)
        self.results.append(self.result)
        if self._out is not None:
            self._out(f"\n{self.result}")
        for subscriber in self._subscribers:
            for name, document in documents:
                subscriber(name, document)

    def _analyse(self, run: Run) -> Result:
        ending = shortfall(run)
        if run.stop is None or run.stop["exit_status"] != "success":
            raise MeasurementError(f"it {ending}")
        try:
            return analyze(counts_of([run], self._fetch), **self._options)
        except InputError as error:
            if ending is None:
                raise
            raise MeasurementError(f"it {ending}, and {error}") from error

    def _fetch(self, uid: str) -> Run:
        if self._db is None:
            raise InputError(
                f"it continues run {uid[:8]}, and there is no catalog to read that from"
            )
        return Run.from_documents(self._db.v2[uid].documents())

    def _fail(self, run: Run, what: str, error: Exception) -> None:
        self.error = error
        expected = isinstance(error, InputError | MeasurementError)
        cause = str(error) if expected else f"{type(error).__name__}: {error}"
        advice = "continued" if shortfall(run) else "analysed again"
        logger.error(
            "Run %s %s: %s. Its counts are not affected, and it can be %s.",
            short_uid(run.start), what, cause, advice,
        )  # fmt: skip
        logger.debug("The failure in full:", exc_info=error)
