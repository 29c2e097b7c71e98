"""Standard errors and 95% intervals from bootstrap resamples.

Near a pure state the estimate is biased toward mixed ones. The percentile interval repeats that
bias and its mirror image (the "basic" interval) undoes it, and each fails where the other holds.
So the interval is their hull, with two amendments: `_reaches` and `_noisiest_plausible`.
benchmarks/interval_coverage.py measures the outcome.
"""

from dataclasses import dataclass, field

import numpy as np

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.estimators import Estimate
from bluesky_tomo.analysis.findings import Z_95, Metric
from bluesky_tomo.analysis.hermitian import trace
from bluesky_tomo.analysis.metrics import metric_rules, score_range, scores
from bluesky_tomo.analysis.model import half_deviance
from bluesky_tomo.analysis.uncertainty.bootstrap import Resamples
from bluesky_tomo.optics.arrays import Complex, Real

# With fewer resamples than this, quantiles give way to the mean and standard deviation.
_ENOUGH_FOR_QUANTILES = 200
_ENOUGH_FOR_ERRORS = 50
# The loss of log-likelihood that is excluded at 95%: in general, and for a count of zero.
_EXCLUDED, _EXCLUDED_BY_ZERO = Z_95**2 / 2, -np.log(0.05)
# Noise of any phase looks like entanglement, so a separable state such as HD gives a magnitude and
# not a signed error. Zero is excluded only this many standard errors away.
_ENTANGLED = 3.0
# See `_reaches`. Set on simulated two-qubit data, other than those of the coverage study.
_STRETCH, _SHRINK, _BIAS_KEPT, _LARGEST_NOISE = 1.3, 0.4, 0.5, 0.3


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The metrics with their errors, the matrix elements' errors, and warnings about them."""

    metrics: dict[str, Metric]
    real_std: Real | None = None
    imag_std: Real | None = None
    warnings: list[Caveat] = field(default_factory=list)


def summarise(
    estimate: Estimate, resamples: Resamples, if_purer: dict[str, Real], widening: float
) -> Uncertainty:
    """The errors of every matrix element and metric. `if_purer` is `purer_deviations`, or empty."""
    noisiest = _noisiest_plausible(estimate, _EXCLUDED * widening**2)
    plausible = scores(noisiest, estimate.target)
    if not estimate.observed.all():
        # All metrics but the fidelity then hang on single settings that counted nothing.
        stricter = _noisiest_plausible(estimate, _EXCLUDED_BY_ZERO * widening**2)
        plausible |= scores(stricter, None)
    size, found = len(estimate.rho), estimate.bare_metrics()
    for name, (score, rule) in metric_rules(size).items():
        if name not in found or (value := found[name].value) is None:
            continue
        centre, samples = estimate.scores[score], resamples.scores[score]
        purer, more_mixed = _reaches(estimate, resamples.noise, samples - centre)
        if if_purer:
            purer = max(purer, sum(_bias_and_spread(if_purer[score])))
        sign = -1 if score == "entropy" else 1
        ends = centre + sign * purer, centre - sign * more_mixed, plausible[score]
        if score in ("concurrence", "negativity") and 0 < centre < _ENTANGLED * samples.std():
            ends = ends[0], min(ends[1], 0), ends[2]
        limits = [float(rule(estimate.bounded(score, float(end)))) for end in ends]
        if estimate.physical:
            samples = samples.clip(*score_range(score, size))
        std = max(float(np.std(rule(samples), ddof=1)), abs(limits[-1] - value) / Z_95)
        found[name] = _metric(value, std, min(*limits, value), max(*limits, value))
    unseen = (noisiest - estimate.rho) / Z_95
    real_std = np.maximum(resamples.real_std, abs(unseen.real))
    imag_std = np.maximum(resamples.imag_std, abs(unseen.imag))
    return Uncertainty(found, real_std, imag_std, _warnings(len(resamples.deviances)))


def _bias_and_spread(deviations: Real) -> tuple[float, float]:
    """How far the percentile interval's centre is off, and half its width.

    The hull of the percentile and basic intervals reaches their sum to either side.
    """
    if len(deviations) >= _ENOUGH_FOR_QUANTILES:
        low, high = np.quantile(deviations, [0.025, 0.975])
        return float(abs(low + high) / 2), float((high - low) / 2)
    from scipy.special import stdtrit

    spread = stdtrit(len(deviations) - 1, 0.975) * deviations.std(ddof=1)
    return float(abs(deviations.mean())), float(spread)


def _reaches(estimate: Estimate, noise: float, deviations: Real) -> tuple[float, float]:
    """How far the interval reaches toward purer states, and toward more mixed ones.

    With few counts the bias changes across the interval, and resamples show only the estimate's
    own. Positivity pushes an estimate on the edge toward mixed states, and noise makes one inside
    look purer. So the hull is made to lean the other way, the more so the noisier the matrix.
    """
    bias, spread = _bias_and_spread(deviations)
    if estimate.method == "linear":
        return bias + spread, bias + spread
    noise = min(noise, _LARGEST_NOISE)
    longer, shorter = 1 + _STRETCH * noise, 1 - _SHRINK * noise
    if estimate.rank < len(estimate.rho):
        return longer * (bias + spread), shorter * (_BIAS_KEPT * bias + spread)
    return shorter * (bias + spread), longer * (bias + spread)


def _noisiest_plausible(estimate: Estimate, excluded: float) -> Complex:
    """An estimate on the edge, with as much white noise as costs `excluded` in log-likelihood.

    Settings that count nothing make every resample of a pure estimate pure as well. The resamples
    then miss that slightly mixed states would have counted nothing too.
    """
    size = len(estimate.rho)
    if estimate.method == "linear" or estimate.rank == size:
        return estimate.rho
    from scipy.optimize import brentq

    white = np.eye(size, dtype=complex) * complex(1 / size)
    toward = estimate.model.means(trace(estimate.state) * white) - estimate.means
    limit = half_deviance(estimate.observed, estimate.means) + excluded

    def excess(log_share: float) -> float:
        means = estimate.means + np.exp(log_share) * toward
        return float(half_deviance(estimate.observed, means) - limit)

    share = 1.0 if excess(0) <= 0 else np.exp(brentq(excess, -60, 0, xtol=1e-3))
    return (1 - share) * estimate.rho + share * white


def _metric(value: float, std: float, low: float, high: float) -> Metric:
    if high == low:
        return Metric(
            value, None, low, high, "at its limit throughout the interval, so it has no error"
        )
    return Metric(value, std if std > 1e-15 else (high - low) / (2 * Z_95), low, high)


def _warnings(total: int) -> list[Caveat]:
    if total >= _ENOUGH_FOR_ERRORS:
        return []
    message = (
        f"With only {total} resamples the error bars are themselves uncertain by about "
        f"{(2 * (total - 1)) ** -0.5:.0%}. Ask for more before you publish them."
    )
    return [Caveat("few_resamples", message)]
