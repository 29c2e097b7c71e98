"""A batch: read each run's counts, fit them, and store each result once."""

import hashlib
import json
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import pandas
from tqdm.auto import tqdm

from bluesky_tomo._version import __version__
from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.batch.computers import ClusterLostError, Computer, computer_at
from bluesky_tomo.callbacks.analysis import cause_of
from bluesky_tomo.catalog import ReadOnlyError, Store, UnreachableError, as_store, place_of
from bluesky_tomo.catalog.summaries import result_columns
from bluesky_tomo.documents.results import result_documents
from bluesky_tomo.documents.runs import result_key, with_access_of
from bluesky_tomo.escaping import logger
from bluesky_tomo.formats.options import ReadOptions, with_gate

_FATAL = (ClusterLostError, ReadOnlyError, UnreachableError)


@dataclass(frozen=True)
class Outcome:
    """What became of one run: it has a result or an error."""

    uid: str
    state: Literal["new", "kept", "failed"]
    result: Result | None = None
    error: str | None = None


def reanalyze(
    db: Any,
    runs: pandas.DataFrame | Iterable[str],
    *,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> pandas.DataFrame:
    """Analyse stored runs again, and add the results to the catalog.

    A run that an earlier batch analysed with the same options keeps that result, so a batch that
    was interrupted can simply be run again. One bad run does not stop the rest.

    Parameters
    ----------
    db
        The catalog, or a plain `Broker`.
    runs
        Their uids, or rows of `db.metrics()`.
    scheduler
        The address of a Dask scheduler to do the fits. By default they are done here.
    progress
        Show a progress bar.
    **options
        Those of `analyze`.

    Returns
    -------
    pandas.DataFrame
        A row for each run, by uid. `outcome` is "new", "kept" or "failed", `error` says why it
        failed, and the other columns describe the result as those of `db.metrics()` do.
    """
    if isinstance(runs, pandas.DataFrame):
        runs = runs.get("uid", runs.index)
    uids = list(dict.fromkeys([runs] if isinstance(runs, str) else runs))
    rows = []
    for each in tqdm(
        outcomes(db, uids, scheduler, options),
        "Analysing",
        total=len(uids),
        unit="run",
        disable=not progress,
    ):
        rows.append({"uid": each.uid, "outcome": each.state, "error": each.error})
        if each.result is not None:
            rows[-1] |= {"result_uid": each.result.uid} | result_columns(each.result.to_dict())
    names = ["uid", "outcome", "error", "result_uid", *(name for row in rows for name in row)]
    table = pandas.DataFrame(rows, columns=list(dict.fromkeys(names))).set_index("uid")
    if failed := int((table["outcome"] == "failed").sum()):
        logger.warning("%d of %d runs have no result: see the column 'error'.", failed, len(uids))
    return table


def outcomes(
    db: Any,
    uids: Sequence[str],
    scheduler: str | None,
    options: dict[str, Any],
    gating: ReadOptions | None = None,
) -> Iterator[Outcome]:
    """Each run's outcome, in order, as soon as its result is stored."""
    Options.from_keywords(**options)
    db = as_store(db)
    begun: deque[Callable[[], Outcome]] = deque()
    with computer_at(scheduler) as computer:
        for uid in uids:
            begun.append(_begin(db, uid, computer, options, gating))
            if len(begun) >= computer.capacity:
                yield begun.popleft()()
        while begun:
            yield begun.popleft()()


def _begin(
    db: Store, uid: str, computer: Computer, options: Any, gating: ReadOptions | None
) -> Callable[[], Outcome]:
    """Set a run going. Returns the function that sees it through."""
    place = place_of(db)
    try:
        counts = with_gate(db.counts(uid), gating or ReadOptions())
        key, raw_uid = _key(counts, options), counts.raw_uids[-1]
        for start in place.results([raw_uid]):
            if key in (start["uid"], start.get("replaces")):
                return partial(Outcome, raw_uid, "kept", db.result(start["uid"]))
        wait = computer.begin(counts, options)
    except _FATAL:
        raise
    except Exception as error:
        return partial(Outcome, uid, "failed", error=cause_of(error))

    def finish() -> Outcome:
        try:
            result = wait()
            documents = with_access_of(place.start(raw_uid), result_documents(result, key))
            stored, is_new = place.add_once(documents)
        except _FATAL:
            raise
        except Exception as error:
            return Outcome(raw_uid, "failed", error=cause_of(error))
        return Outcome(raw_uid, "new" if is_new else "kept", replace(result, uid=stored))

    return finish


def _key(counts: Counts, options: dict[str, Any]) -> str:
    """All that a result depends on. A scan that is still going has more counts each time."""
    settled = Options.from_keywords(**{**counts.suggested_options, **options}).to_dict()
    measured = hashlib.sha256(counts.counts.tobytes()).hexdigest()
    endings = (each.message for each in counts.warnings)
    gating = sorted(counts.corrections.values())
    return result_key(
        *counts.raw_uids,
        measured,
        *endings,
        *gating,
        json.dumps(settled, sort_keys=True),
        __version__,
    )
