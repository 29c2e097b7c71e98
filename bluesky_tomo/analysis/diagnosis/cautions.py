"""Warnings about an estimate that need no further fit."""

from collections.abc import Mapping

import numpy as np

from bluesky_tomo.analysis.counts import Caveat, Counts
from bluesky_tomo.analysis.estimators import Estimate, promised_gap
from bluesky_tomo.analysis.findings import NO_ROTATION, Metric
from bluesky_tomo.analysis.metrics import ProcessMerits
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.optics.channels import transmission

_FEW_COUNTS_A_PARAMETER = 25
_UNITARY_BENCH = 0.99
_LEAST_LEAD = 0.02
_STALE_FRAME = 0.02
_UNEVEN_TARGET = 0.05


def estimate_warnings(estimate: Estimate, options: Options) -> list[Caveat]:
    """Those that apply."""
    warnings, counts = [], estimate.counts
    if not estimate.merits.physical:
        message = (
            "This matrix is not a state: it has the eigenvalue "
            f"{estimate.merits.eigenvalues[0]:.4g}. "
            "Linear inversion often gives such matrices near pure states; the mle method cannot."
        )
        warnings.append(Caveat("unphysical", message))
    if not estimate.converged:
        message = "The fit stopped before it could be shown to be at its optimum"
        if estimate.gap is not None and estimate.gap > promised_gap(counts.n_qubits):
            message += f": it may be up to {estimate.gap:.3g} below it in log-likelihood"
        warnings.append(Caveat("not_converged", message + "."))
    return warnings + count_warnings(counts, options)


def count_warnings(counts: Counts, options: Options) -> list[Caveat]:
    """Those that need no estimate."""
    warnings, observed = [], counts.counts
    counted = options.errors != "none" and not options.intensities
    if counted and abs(observed - observed.round()).max() > 1e-6:
        message = (
            "Some counts are not whole numbers. The error bars and the p-value take them as raw "
            "counts, and are wrong if they are rates, averages or already corrected. For rates or "
            "means, give --rate-column COLUMN and --time SECONDS. For the readings of a power "
            "meter, give --intensities."
        )
        warnings.append(Caveat("fractional_counts", message))
    if (total := observed.sum()) < _FEW_COUNTS_A_PARAMETER * 4**counts.n_qubits:
        effect = "a state look purer" + " and more entangled" * (counts.n_qubits > 1)
        effect = "a process look more nearly unitary" if counts.n_inputs else effect
        message = (
            f"{total:.0f} counts in all are few for {counts.n_photons} qubit(s). Noise then makes "
            f"{effect} than it is, by more than the error bars show."
        )
        warnings.append(Caveat("few_counts", message))
    if options.accidentals and counts.n_photons > 2:
        message = (
            "The accidental correction covers unrelated clicks in all detectors. It leaves out "
            "true pairs that coincide with other clicks, which beyond two qubits often dominate."
        )
        warnings.append(Caveat("partial_accidentals", message))
    return warnings


def frame_warnings(metrics: Mapping[str, Metric], options: Options) -> list[Caveat]:
    """A frame from another bench, or from before the fibres drifted, turns the state wrongly."""
    seen, best = metrics.get("fidelity"), metrics.get("fidelity_local")
    if options.frame is None or not seen or not best or None in (seen.value, best.value):
        return []
    errors = (each.std or 0 for each in (seen, best))
    if float(best) - float(seen) < max(_STALE_FRAME, 3 * np.linalg.norm([*errors, seen.syst or 0])):
        return []
    message = (
        f"The frame does not suit these counts: the fidelity is {seen:.3f} in it, and "
        f"{best:.3f} in their own best frame. It may be from another bench or for another target, "
        "or the fibres have drifted since."
    )
    return [Caveat("stale_frame", message)]


def process_warnings(
    estimate: Estimate, options: Options, noise: float, corrections: Mapping[str, str]
) -> list[Caveat]:
    """Those that only a process can get. `noise` is the total error of its Choi matrix."""
    merits, warnings = estimate.merits, []
    if not isinstance(merits, ProcessMerits):
        return []
    if merits.lead < max(4 * noise / len(merits.rho) ** 0.5, _LEAST_LEAD):
        message = (
            "Quite different rotations describe this process equally well, as they do a polarizer "
            "or a depolarizer. So its nearest unitary, retardance and axis mean nothing."
        )
        warnings.append(Caveat(NO_ROTATION, message))
    assert merits.target is not None
    passed = transmission(merits.target)
    if not options.lossy and abs(len(passed) * passed - np.eye(len(passed))).max() > _UNEVEN_TARGET:
        message = (
            "The target loses more of some polarizations than of others, and this fit cannot. If "
            "that is meant, give --lossy. If the target is a chi matrix, it was wrongly taken for "
            "a Choi matrix: give its unitary, or the JSON of its result."
        )
        warnings.append(Caveat("lossy_target", message))
    if (reference := options.reference) is None:
        return warnings
    if reference.fidelity < _UNITARY_BENCH:
        message = (
            "The empty bench is no pure rotation: its unitary fidelity is "
            f"{reference.fidelity:.3f}. Only its rotation was undone, so its loss and "
            "depolarization are still in this result."
        )
        warnings.append(Caveat("reference_not_unitary", message))
    if reference.plates != (plates := reference.plates_of(corrections)):
        message = (
            f"The empty bench was analysed with {reference.plates}, and this process with "
            f"{plates}. The difference of the plates passes for a rotation, and the errors do not "
            "cover it. Analyse the empty bench in the same way, and give it again with --reference."
        )
        warnings.append(Caveat("reference_plates", message))
    if not reference.error and options.errors != "none":
        message = "The reference has no error bars, so these errors take it as exact."
        warnings.append(Caveat("reference_exact", message))
    return warnings
