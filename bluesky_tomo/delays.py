"""`time_resolved` and `gate_scan`: from histograms of delays to many results."""

from collections.abc import Mapping
from typing import Any

from bluesky_tomo.analysis import Counts
from bluesky_tomo.analysis.counts import GATE
from bluesky_tomo.analysis.delays import gated
from bluesky_tomo.analysis.delays.series import GateScan, TimeResolved, resolve, scan_gates
from bluesky_tomo.analysis.delays.slicing import Slicer
from bluesky_tomo.analysis.histograms import seconds_of
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.progress import silent
from bluesky_tomo.display.progress import progress_bar
from bluesky_tomo.errors import InputError
from bluesky_tomo.pipeline import settled_options, tuned, with_option_warnings


def time_resolved(
    counts: Counts, width: float | str, *, progress: bool = True, **options: Any
) -> TimeResolved:
    """The state in each bin of delay, with its errors, and the precession of a cascade.

    Parameters
    ----------
    counts
        With histograms. Their gate is cut into bins; if they have none, the whole peak is.
    width
        That of a bin: seconds, or text such as "100ps". Bins with few counts are merged.
    progress, **options
        Those of `analyze`. By default each bin has 200 `resamples`.

    Examples
    --------
    >>> found = time_resolved(read_counts("dot.csv"), "100ps", target="phi+")
    >>> found.precession.splitting, found.bins[0].result.metrics["fidelity"]
    """
    slicer, settled = _prepared(counts, options)
    with tuned(2, "bootstrap"):
        shown = progress_bar if progress else silent
        return resolve(slicer, seconds_of("the width", width), settled, shown)


def gate_scan(counts: Counts, *, progress: bool = True, **options: Any) -> GateScan:
    """How the fidelity trades against the rate as the gate widens.

    A gate that is chosen by its fidelity here flatters the result.

    Parameters
    ----------
    counts
        With histograms. Their gate is the widest; if they have none, the whole peak is.
    progress, **options
        Those of `analyze`.
    """
    slicer, settled = _prepared(counts, options)
    with tuned(2, "bootstrap"):
        return scan_gates(slicer, settled, progress_bar if progress else silent)


def _prepared(counts: Counts, options: Mapping[str, Any]) -> tuple[Slicer, Options]:
    settled = settled_options(counts, options)
    if counts.histograms is None:
        raise InputError("these counts have no histograms of delays")
    if counts.n_qubits != 2 or counts.n_inputs:
        raise InputError("only the state of two qubits can be resolved in delay")
    if GATE not in counts.corrections or GATE not in counts.metadata:
        counts = gated(counts, accidentals=settled.accidentals)
    return Slicer(with_option_warnings(counts, options), settled.accidentals), settled
