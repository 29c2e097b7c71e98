"""`analyze`: the one way from counts to a result."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields, replace
from functools import cache
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.analysis.options import Options, checked_tolerances
from bluesky_tomo.analysis.progress import silent
from bluesky_tomo.analysis.reconstruction import reconstruct, shared_plates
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
        Fit the source's drift: from each setting's total with two detectors per qubit, and
        otherwise as a smooth curve through the settings in their order.
    fit_efficiency
        With two detectors a qubit, fit their relative efficiencies.
    widen
        Widen the error bars to match the scatter of the counts about the fit.
    tolerances
        What the systematic error assumes of the bench, where neither a calibration nor the data
        say: RMS errors by name. The defaults are zero 0.25 and retardance 2, in degrees, and
        brightness 0.01, coupling 0.005 and efficiency 0.03. "none" gives no systematic error.
    fit_plates
        Fit the plates' zeros and retardances with the state. It needs spare settings.
    exclude
        Counts to leave out, by label or by setting number from 1: ["VA"].

    Raises
    ------
    InputError
        The projections are incomplete, or an option does not suit the counts.
    """
    settled = settled_options(counts, options)
    if _ahead and (result := _ahead.pop(_key(counts, settled), None)):
        warnings = counts.warnings + result.warnings
        return replace(
            result, raw_uids=counts.raw_uids, metadata=counts.metadata, warnings=warnings
        )
    with _one_thread(counts.n_qubits):
        return reconstruct(counts, settled, progress_bar if progress else silent)


def analyze_jointly(
    measurements: Sequence[Counts], *, progress: bool = True, **options: Any
) -> list[Result]:
    """Reconstruct several states that were measured through the same plates, and fit those plates.

    Parameters
    ----------
    measurements
        The `Counts` of each state, with the plate angles that were used.
    progress, **options
        Those of `analyze`. `fit_plates` is implied.

    Returns
    -------
    list of Result
        One for each measurement. All have the same `plates`.
    """
    if isinstance(measurements, Counts) or not (measurements := list(measurements)):
        raise InputError("analyze_jointly takes a list of Counts, one for each state")
    pairs = [(each, settled_options(each, options | {"fit_plates": True})) for each in measurements]
    shown = progress_bar if progress else silent
    with _one_thread(measurements[0].n_qubits):
        plates = shared_plates(pairs, shown)
        return [reconstruct(counts, settled, shown, plates) for counts, settled in pairs]


def settled_options(counts: Counts, options: Mapping[str, Any]) -> Options:
    """The options that the counts suggest, overridden by those given. Tolerances are merged."""
    if not isinstance(counts, Counts):
        raise InputError(
            f"analyze takes Counts, not {type(counts).__name__}: "
            "make them with read_counts(path) or Counts.from_labels(labels, counts)"
        )
    suggested, given = (
        checked_tolerances(each.get("tolerances")) for each in (counts.suggested_options, options)
    )
    if isinstance(suggested, dict) and isinstance(given, dict):
        given = suggested | given
    tolerances = given or suggested
    return Options.from_keywords(
        **{**counts.suggested_options, **options, "tolerances": tolerances}
    )


def analyze_ahead(counts: Counts, options: Options) -> Result:
    """Analyse a scan that is still running. If it ends here, its callback gets this result."""
    _ahead.clear()
    result = analyze(replace(counts, warnings=()), progress=False, **vars(options))
    _ahead[_key(counts, settled_options(counts, vars(options)))] = result
    return result


def _key(counts: Counts, options: Options) -> str:
    """Equal for the same analysis of the same numbers, whatever their provenance."""
    provenance = {"raw_uids", "metadata", "warnings", "suggested_options"}
    parts = (getattr(counts, each.name) for each in fields(counts) if each.name not in provenance)
    listed = [each.tobytes() if isinstance(each, np.ndarray) else each for each in parts]
    return repr([listed, options.to_dict()])


def _one_thread(n_qubits: int) -> AbstractContextManager[Any]:
    # NumPy and SciPy each bring a pool of threads, which get in each other's way: one thread is
    # several times quicker. Up to two qubits neither pool is woken.
    return _thread_pools().limit(limits=1, user_api="blas") if n_qubits > 2 else nullcontext()


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
