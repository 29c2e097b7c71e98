"""First-order errors, as in the paper's Section V.

The errors of s = n / N are carried through linear inversion, rho = sum of M s, evaluated at the
estimate. Like the paper, this leaves out the error of N and whatever the fit itself does.
"""

from dataclasses import replace

import numpy as np

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.estimators import Estimate, inversion_coordinates
from bluesky_tomo.analysis.findings import Z_95, Metric
from bluesky_tomo.analysis.hermitian import from_coordinates, to_coordinates, trace
from bluesky_tomo.analysis.metrics import is_pure
from bluesky_tomo.analysis.model import StatedErrors
from bluesky_tomo.analysis.uncertainty.intervals import Uncertainty
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real

_MAX_QUBITS = 5
# An eigenvalue below this share of its own error is left out where derivatives diverge at zero.
_NEGLIGIBLE = 0.05
_NEAR_ZERO = "first order is unreliable here: eigenvalues are within their errors of zero"
_NEAR_LIMIT = "first order is unreliable here: the value is within its error of a limit"
_BIASED = "first order leaves out the upward bias of a maximum"
_FLAT = "first order gives no error here: the metric is flat at this state"


def check_size(n_qubits: int) -> None:
    """Refuse, before any fitting, what is too large to propagate."""
    if n_qubits > _MAX_QUBITS:
        raise InputError(f"errors can be propagated for up to {_MAX_QUBITS} qubits; use bootstrap")


def propagate(estimate: Estimate, stated: StatedErrors, widening: float) -> Uncertainty:
    """The errors of every matrix element and metric."""
    model, merits = estimate.model, estimate.merits
    whole = inversion_coordinates(model) / (model.weights * trace(estimate.state))[:, None]
    per_count = to_coordinates(estimate.view.shown(from_coordinates(whole)))
    # An expected count of zero does not prove a rate of zero: allow it the variance of one count.
    shot_variance = np.maximum(estimate.means, model.kept)
    sensitivities = stated.sensitivities(estimate.state)

    def spread(coefficients: Real) -> Real:
        variance = coefficients**2 @ shot_variance + sensitivities.variance(coefficients)
        return widening * np.sqrt(variance)

    def error_along(gradients: Complex) -> Real:
        return spread(to_coordinates(gradients) @ per_count.T)

    elements = np.moveaxis(from_coordinates(per_count), 0, -1)
    populations, kets = np.linalg.eigh(merits.rho)
    resolution = populations / error_along(kets.T[:, :, None] * kets.T[:, None].conj())
    support = resolution > min(_NEGLIGIBLE, resolution[-1] / 2)
    gradients = merits.gradients(populations[support], kets[:, support])

    found = estimate.bare_metrics()
    divergent = {"entropy", "concurrence"} if resolution.min() < 2 else set()
    if divergent and estimate.target is not None and not is_pure(estimate.target):
        divergent |= {"fidelity", *merits.frames}
    for name, (score, _) in merits.rules.items():
        if name in found and found[name].value is not None:
            found[name] = _with_error(
                estimate, name, found[name], float(error_along(gradients[score]))
            )
            if score in divergent and found[name].std is not None:
                found[name] = replace(found[name], note=_NEAR_ZERO)
            elif score in merits.frames and found[name].note is None:
                found[name] = replace(found[name], note=_BIASED)
    return Uncertainty(
        found, spread(elements.real), spread(elements.imag), _warnings(estimate, found)
    )


def _with_error(estimate: Estimate, name: str, metric: Metric, score_error: float) -> Metric:
    score, rule = estimate.merits.rules[name]
    value = estimate.scores[score]
    lowest, highest = estimate.merits.range(score)
    if score_error < 1e-12:
        return replace(metric, note=_FLAT)
    ends = [value - Z_95 * score_error, value + Z_95 * score_error]
    low, high = sorted(float(rule(estimate.merits.bounded(score, end))) for end in ends)
    at = estimate.merits.bounded(score, value)
    nearby = at - 1e-7 if highest - at < at - lowest else at + 1e-7
    slope = abs((rule(nearby) - rule(at)) / 1e-7)
    if slope < 1e-4:
        return replace(metric, low=low, high=high, note=_FLAT)
    note = (
        _NEAR_LIMIT
        if estimate.merits.physical and (ends[0] < lowest or ends[1] > highest)
        else None
    )
    return replace(metric, std=float(slope * score_error), low=low, high=high, note=note)


def _warnings(estimate: Estimate, found: dict[str, Metric]) -> list[Caveat]:
    warnings = []
    noted = (name for name, each in found.items() if each.note not in (None, _BIASED))
    if doubtful := [name for name in noted if found[name].value is not None]:
        message = (
            f"First-order errors are unreliable or missing for {', '.join(doubtful)}: the state is "
            "at the edge of what is physical, or the metric is at a limit. Use bootstrap errors."
        )
        warnings.append(Caveat("first_order", message))
    if estimate.nuisance.parameters:
        message = "First-order errors take fitted efficiencies and drift as exact. Use bootstrap."
        warnings.append(Caveat("first_order", message))
    return warnings
