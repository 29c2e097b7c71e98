"""The CHSH value straight from counts, with no state fitted."""

import numpy as np

from bluesky_tomo.analysis.counts import Caveat, Counts
from bluesky_tomo.analysis.findings import Z_95, Metric
from bluesky_tomo.analysis.metrics import correlations
from bluesky_tomo.analysis.model import build_model, model_warnings
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.states import density_matrix, orthogonal
from bluesky_tomo.optics.stokes import ket_from_direction

BELL_STATES = ("phi+", "phi-", "psi+", "psi-")
PAIRS = ((0, 0), (0, 1), (1, 0), (1, 1))
_PAIR_SIGNS = np.array([1, 1, 1, -1])
_PORT_SIGNS = np.array([1, -1, -1, 1])
_TSIRELSON = 8**0.5
# A warning needs this many standard errors; and totals that differ by more than this share.
_SURE, _UNEVEN = 4.0, 0.1


def standard_settings(bell_state: str) -> Complex:
    """The kets (analyzer, setting, 2) at 0 and 45 degrees, and at odd multiples of 22.5."""
    first = np.array([[1.0, 0, 0], [0, -1, 0]])
    second = np.array([[1, 1], [1, -1]]) @ first @ correlations(density_matrix(bell_state, 2))
    return ket_from_direction(np.array([first, second]))


def chsh_projections(settings: Complex, detectors: int) -> Complex:
    """The kets (16 or 4, 2, 2) to count at: for each of `PAIRS`, the ports TT, TR, RT, RR."""
    ports = [settings, orthogonal(settings)]
    chosen = PAIRS if detectors == 1 else PAIRS[:1]
    return np.array([[ports[p][0, a], ports[q][1, b]] for a, b in PAIRS for p, q in chosen])


def chsh_value(counts: Counts) -> tuple[Metric, list[Metric]]:
    """S = E00 + E01 + E10 - E11 and the four E, for counts in the order of `chsh_projections`.

    Times, efficiencies, dead times and a monitor are allowed for. Accidentals are left in.
    """
    weights = build_model(counts, accidentals=False).weights.reshape(4, 4)
    observed = counts.counts.reshape(4, 4)
    totals = (observed / weights).sum(axis=1, keepdims=True)
    if not totals.all():
        raise InputError("a pair of settings has no counts, so its correlation is unknown")
    values = observed / weights @ _PORT_SIGNS / totals[:, 0]
    slopes = (_PORT_SIGNS - values[:, None]) / (weights * totals)
    # A count of zero does not prove a rate of zero.
    variances = (slopes**2 * np.maximum(observed, 1)).sum(axis=1)
    if counts.intensity is not None and counts.intensity_std is not None and counts.detectors == 1:
        relative = (counts.intensity_std / counts.intensity).reshape(4, 4)
        variances += ((slopes * observed * relative) ** 2).sum(axis=1)
    each = [_metric(value, variance) for value, variance in zip(values, variances, strict=True)]
    return _metric(values @ _PAIR_SIGNS, variances.sum()), each


def chsh_warnings(counts: Counts, total: Metric) -> list[Caveat]:
    """Signs that a count is wrong or a detector saturated, which the error of S does not cover."""
    model = build_model(counts, accidentals=False)
    warnings = model_warnings(counts, model)
    if abs(total.value or 0) - _TSIRELSON > _SURE * (total.std or 0):
        message = f"No quantum state gives an |S| above {_TSIRELSON:.3f}: a count is wrong."
        warnings.append(Caveat("impossible_s", message))
    # A basis's four outcomes add up to the pair rate, whatever the state.
    weights, observed = model.weights.reshape(4, 4), counts.counts.reshape(4, 4)
    sums, variances = (observed / weights).sum(axis=1), (observed / weights**2).sum(axis=1)
    low, high = sums.argmin(), sums.argmax()
    noise = (variances[low] + variances[high]) ** 0.5
    if counts.detectors == 1 and sums[high] - sums[low] > max(_UNEVEN * sums[high], _SURE * noise):
        fewest, most = ("E{}{}".format(*PAIRS[each]) for each in (low, high))
        message = (
            f"The four counts of {fewest} add up to {1 - sums[low] / sums[high]:.0%} less than "
            f"those of {most}, and they should be equal. A count is wrong, or the brightness "
            "changed. The error of S does not cover that."
        )
        warnings.append(Caveat("uneven_totals", message))
    return warnings


def _metric(value: float, variance: float) -> Metric:
    value, std = float(value), float(variance) ** 0.5
    return Metric(value, std, value - Z_95 * std, value + Z_95 * std)
