"""The `Counts` of any kind of run that holds them."""

from collections.abc import Callable, Sequence

from bluesky_tomo.analysis import Counts
from bluesky_tomo.documents.imports import IMPORT, counts_from_imports
from bluesky_tomo.documents.runs import Run, kind_of
from bluesky_tomo.documents.scans import SCAN, continued_uids, counts_from_scans
from bluesky_tomo.errors import InputError

MEASUREMENT_KINDS = (SCAN, IMPORT)


def counts_of(runs: Sequence[Run], fetch: Callable[[str], Run]) -> Counts:
    """The counts of runs taken together, with those of the scans that they continue.

    `fetch` gives an earlier run by its uid.
    """
    given = {run.uid: run for run in runs}
    for run in runs:
        run.tomo(*MEASUREMENT_KINDS)
    kinds = {kind_of(run.start) for run in runs}
    if len(kinds) > 1:
        raise InputError("a scan and an imported file cannot be taken as one measurement")
    if IMPORT in kinds:
        return counts_from_imports(list(given.values()))
    uids = dict.fromkeys(uid for run in runs for uid in (*continued_uids(run), run.uid))
    return counts_from_scans([given.get(uid) or fetch(uid) for uid in uids])
