"""`analyze`: the one way from counts to a result."""

from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.progress import silent
from bluesky_tomo.analysis.reconstruction import reconstruct
from bluesky_tomo.display.progress import progress_bar
from bluesky_tomo.errors import InputError

_ahead: dict[str, Result] = {}


def analyze(counts: Counts, *, progress: bool = True, **options: Any) -> Result:
    """Reconstruct the state that gave `counts`, with its errors.

    Parameters
    ----------
    counts
        From `read_counts`, a catalog's `counts`, or `Counts.from_labels`.
    progress
        Show a progress bar on standard error if the work is long.
    method
        "mle" (the default) maximises the Poisson likelihood, "james" minimises the paper's
        objective, and "linear" inverts the counts, which may give a matrix that is no state.
    errors
        "bootstrap" (the default) refits simulated repeats, "propagate" is the paper's Section V,
        and "none" is quickest.
    target
        The state to give the fidelity to: a name such as "phi+", a ket or a matrix.
    resamples
        The number of bootstrap resamples; by default it suits the number of qubits.
    angle_error
        The RMS error of a plate's setting, in degrees; by default 0.
    seed
        Seeds the resamples. By default it is taken from the counts, so results repeat.
    accidentals
        Add the accidental coincidences, from singles and window, to the model.
    drift
        With two detectors a qubit, take the source's drift from each setting's total.
    fit_efficiency
        With two detectors a qubit, fit their relative efficiencies.
    widen
        Widen the error bars to match the scatter of the counts about the fit.

    Raises
    ------
    InputError
        The projections are incomplete, or an option does not suit the counts.
    """
    if not isinstance(counts, Counts):
        raise InputError(
            f"analyze takes Counts, not {type(counts).__name__}: "
            "make them with read_counts(path) or Counts.from_labels(labels, counts)"
        )
    settled = Options.from_keywords(**{**counts.suggested_options, **options})
    if _ahead and (result := _ahead.pop(_key(counts, settled), None)):
        provenance: dict[str, Any] = {"raw_uids": counts.raw_uids, "metadata": counts.metadata}
        return replace(result, warnings=counts.warnings + result.warnings, **provenance)
    # NumPy and SciPy each bring a pool of threads, which get in each other's way: one thread is
    # several times quicker. Up to two qubits neither pool is woken.
    with _thread_pools().limit(limits=1, user_api="blas") if counts.n_qubits > 2 else nullcontext():
        return reconstruct(counts, settled, progress_bar if progress else silent)


def analyze_ahead(counts: Counts, options: Options) -> Result:
    """Analyse a scan that is still running. If it ends here, its callback gets this result."""
    _ahead.clear()
    result = analyze(replace(counts, warnings=()), progress=False, **vars(options))
    _ahead[_key(counts, options)] = result
    return result


def _key(counts: Counts, options: Options) -> str:
    """Equal for the same analysis of the same numbers, whatever their provenance."""
    provenance = {"raw_uids", "metadata", "warnings", "suggested_options"}
    parts = (each for name, each in vars(counts).items() if name not in provenance)
    listed = [each.tobytes() if isinstance(each, np.ndarray) else each for each in parts]
    return repr([listed, options.to_dict()])


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
