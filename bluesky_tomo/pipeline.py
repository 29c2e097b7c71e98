"""`analyze`: the one way from counts to a result."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields, replace
from functools import cache
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.delays import background_warnings
from bluesky_tomo.analysis.metrics import View
from bluesky_tomo.analysis.options import Options, checked_tolerances
from bluesky_tomo.analysis.progress import silent
from bluesky_tomo.analysis.reconstruction import reconstruct, shared_plates, without_errors
from bluesky_tomo.display.progress import progress_bar
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.foreign import mixed_handedness, order_matters, plain_state

_ahead: dict[str, Result] = {}
_QISKIT_ORDER = Caveat(
    "qubit_order",
    "The target's Qiskit labels were read from left to right, so Qiskit's qubit 0 is the last "
    "analyzer. If it is to be the first, give the target with its qubits reversed.",
)


def analyze(counts: Counts, *, progress: bool = True, **options: Any) -> Result:
    """Reconstruct the state that gave `counts`, with its errors.

    If the counts have inputs, it reconstructs the process, and gives a `ProcessResult`.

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
        The state to give the fidelity to: a name such as "phi+", a sum such as "HH + iVV", a ket,
        a matrix, a `Result`, or a state of QuTiP or Qiskit. For a process: a name such as "cnot", a
        unitary, Kraus operators or a Choi matrix; by default "identity".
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
    qubits
        Give the state of only these qubits, numbered from 0: [0, 2]. The target is one of theirs.
    frame
        An earlier `Result` or its `compensation`. The state is given as it would be behind those
        plates.
    incomplete
        If the projections do not determine the state, bound its fidelity to the target.
    lossy
        For a process: allow a loss that depends on the polarization, as in a post-selected gate.
    reference
        For a process: the result for the empty bench. Its rotation is undone at the output.
    intensities
        The readings are powers or voltages, not counts. Their errors come from their scatter.

    Raises
    ------
    InputError
        The projections are incomplete, or an option does not suit the counts.
    """
    settled = settled_options(counts, options)
    counts = with_option_warnings(counts, options)
    if _ahead and (result := _ahead.pop(_key(counts, settled), None)):
        warnings = counts.warnings + result.warnings
        provenance: dict[str, Any] = {"raw_uids": counts.raw_uids, "metadata": counts.metadata}
        analysed = result.counts and replace(result.counts, warnings=counts.warnings, **provenance)
        return replace(result, warnings=warnings, counts=analysed, **provenance)
    with tuned(counts.n_qubits, settled.errors):
        result = reconstruct(counts, settled, progress_bar if progress else silent)
    return _cautioned(result, counts)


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
    pairs = [(with_option_warnings(each, options), settled) for each, settled in pairs]
    shown = progress_bar if progress else silent
    with tuned(measurements[0].n_qubits, "bootstrap"):
        plates = shared_plates(pairs, shown)
        return [_cautioned(reconstruct(x, settled, shown, plates), x) for x, settled in pairs]


def with_option_warnings(counts: Counts, options: Mapping[str, Any]) -> Counts:
    """With the warnings for states and results that were given in another convention."""
    warnings = [_QISKIT_ORDER] * order_matters(options.get("target"))
    if message := mixed_handedness(options, counts.handedness):
        warnings.append(Caveat("mixed_handedness", message))
    return replace(counts, warnings=(*counts.warnings, *warnings)) if warnings else counts


def _cautioned(result: Result, counts: Counts) -> Result:
    left_in = background_warnings(counts, result.options.accidentals)
    return replace(result, warnings=(*result.warnings, *left_in)) if left_in else result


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
    merged = {**counts.suggested_options, **options, "tolerances": given or suggested}
    if options.get("qubits") is not None:
        # A run's own target is one of all its qubits.
        merged["target"] = options.get("target")
    merged["target"] = plain_state(merged.get("target"), counts.handedness)
    return Options.from_keywords(**merged)


def reduced(result: Result, qubits: Sequence[int], target: Any) -> Result:
    """What `Result.reduced` does."""
    options = Options(qubits=qubits, target=plain_state(target, result.handedness))  # type: ignore[arg-type]
    chosen = View.of(options, result.n_qubits).qubits
    measured = result.options.qubits or range(result.n_qubits)
    changed: dict[str, Any] = {"qubits": tuple(measured[each] for each in chosen), "target": target}
    if result.counts is None:
        kept = replace(
            result.options, errors="none", qubits=changed["qubits"], target=options.target
        )
        return replace(without_errors(result, options), options=kept)
    # The result's counts have its fitted plates already.
    return analyze(result.counts, **vars(result.options) | changed | {"fit_plates": False})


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


def tuned(n_qubits: int, errors: str) -> AbstractContextManager[Any]:
    """BLAS gets one thread, since the analysis shares out whole fits itself.

    Its own threads gain nothing on these sizes, and spin while they wait for a busy core.
    """
    if n_qubits <= 2 and errors == "none":
        return nullcontext()
    pools = _thread_pools()
    return pools.limit(limits=1, user_api="blas") if pools else nullcontext()


@cache
def _thread_pools() -> Any:
    # Freeing a block this large makes glibc keep smaller ones, rather than hand back and fault in
    # the memory of every temporary array. It is never touched.
    np.empty(30_000_000, np.uint8)
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController()
