"""Errors from refitting simulated repeats of the measurement (a parametric bootstrap)."""

from dataclasses import dataclass, replace

import numpy as np

from bluesky_tomo.analysis.apparatus import ApparatusErrors
from bluesky_tomo.analysis.estimate import Estimate
from bluesky_tomo.analysis.hermitian import normalised, trace
from bluesky_tomo.analysis.likelihood import half_deviance
from bluesky_tomo.analysis.metrics import metric_rules, score_range, scores
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.progress import Advance
from bluesky_tomo.analysis.result import Metric
from bluesky_tomo.analysis.uncertainty import Z_95, Uncertainty
from bluesky_tomo.analysis.values import Caveat
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real

_DEFAULT_RESAMPLES = {1: 1000, 2: 1000, 3: 500, 4: 200, 5: 200, 6: 100, 7: 40, 8: 20}
_BATCH = {1: 1000, 2: 250, 3: 25, 4: 2}
# With fewer resamples than this, quantiles give way to the mean and standard deviation.
_ENOUGH_FOR_QUANTILES = 200
_ENOUGH_FOR_ERRORS = 50
# Counting nothing excludes, at 95%, a mean of -log(0.05).
_EXCLUDED_LOG_LIKELIHOOD = 3.0


@dataclass(frozen=True, eq=False)
class Resamples:
    """The fits of the repeats.

    Attributes:
        scores: (resamples,) for each of `metrics.scores`.
        deviances: (resamples,) how badly each repeat fitted its own estimate.
        real_std, imag_std: (d, d) the spread of the matrix elements.
    """

    scores: dict[str, Real]
    deviances: Real
    real_std: Real
    imag_std: Real


def default_resamples(n_qubits: int, options: Options) -> int:
    """As many as are worth waiting for."""
    slow = options.method == "james" or options.fit_efficiency
    return max(_DEFAULT_RESAMPLES[n_qubits] // (5 if slow else 1), 20)


def resample(
    estimate: Estimate,
    apparatus: ApparatusErrors,
    options: Options,
    widening: float,
    advance: Advance,
) -> Resamples:
    """Simulate the estimate's counts, with every error multiplied by `widening`, and refit them."""
    assert options.resamples is not None
    rng = np.random.default_rng(options.seed)
    batch = 5 if options.method == "james" else _BATCH.get(estimate.counts.n_qubits, 1)
    batch = max(min(batch, 2**19 // len(estimate.observed)), 1)
    found, deviances = [], []
    moments = np.zeros((2, 2, *estimate.rho.shape))
    for start in range(0, options.resamples, batch):
        size = min(batch, options.resamples - start)
        means = apparatus.draw_means(estimate.state, rng, size, widening)
        counts = widening**2 * rng.poisson(means / widening**2)
        # A repeat that counted nothing would have been refused, not analysed.
        counts = counts[counts.sum(axis=1) > estimate.model.background.sum()]
        if len(counts):
            states, fitted = estimate.refit(counts)
            usable = trace(states) > 1e-9 * trace(estimate.state)
            rhos = normalised(states[usable])
            found.append(scores(rhos, estimate.target))
            deviances.append(2 * half_deviance(counts[usable], fitted[usable]))
            shifts = np.array([(rhos - estimate.rho).real, (rhos - estimate.rho).imag])
            moments += [shifts.sum(axis=1), (shifts**2).sum(axis=1)]
        advance(size)
    total = sum(map(len, deviances))
    if total < 2:
        raise InputError(
            "there are too few counts to resample: ask for more resamples, or no errors"
        )
    real_std, imag_std = np.sqrt((moments[1] - moments[0] ** 2 / total).clip(0) / (total - 1))
    joined = {name: np.concatenate([each[name] for each in found]) for name in found[0]}
    return Resamples(joined, np.concatenate(deviances), real_std, imag_std)


def summarise(estimate: Estimate, resamples: Resamples, widening: float) -> Uncertainty:
    """Standard errors and 95% intervals."""
    noisiest = _noisiest_plausible(estimate, widening)
    plausible = scores(noisiest, estimate.target)
    size, found = len(estimate.rho), estimate.bare_metrics()
    for name, (score, rule) in metric_rules(size).items():
        if name not in found or (value := found[name].value) is None:
            continue
        samples = resamples.scores[score]
        ends = [*interval(estimate.scores[score], samples), float(plausible[score])]
        low, high = sorted(float(rule(estimate.bounded(score, end(ends)))) for end in (min, max))
        if estimate.physical:
            samples = samples.clip(*score_range(score, size))
        unseen = (
            abs(rule(estimate.bounded(score, ends[-1])) - value)
            / (2 * _EXCLUDED_LOG_LIKELIHOOD) ** 0.5
        )
        std = float(max(np.std(rule(samples), ddof=1), unseen))
        found[name] = _metric(value, std, low, high)
    unseen = (noisiest - estimate.rho) / (2 * _EXCLUDED_LOG_LIKELIHOOD) ** 0.5
    real_std = np.maximum(resamples.real_std, abs(unseen.real))
    imag_std = np.maximum(resamples.imag_std, abs(unseen.imag))
    return Uncertainty(found, real_std, imag_std, _warnings(len(resamples.deviances)))


def interval(value: float, samples: Real) -> tuple[float, float]:
    """The hull of the percentile interval and of its mirror image about the estimate.

    Near a pure state the estimate is biased. The percentile interval repeats that bias and its
    mirror image (the "basic" interval) undoes it, and each fails where the other holds.
    """
    if len(samples) >= _ENOUGH_FOR_QUANTILES:
        reach = abs(np.quantile(samples, [0.025, 0.975]) - value).max()
    else:
        from scipy.special import stdtrit

        reach = abs(samples.mean() - value) + stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1)
    return value - reach, value + reach


def _metric(value: float, std: float, low: float, high: float) -> Metric:
    metric = Metric(value, std, min(low, value), max(high, value))
    if std > 1e-15:
        return metric
    if high > low:
        return replace(metric, std=(high - low) / (2 * Z_95))
    return replace(metric, std=None, note="the same in every resample, so it has no standard error")


def _noisiest_plausible(estimate: Estimate, widening: float) -> Complex:
    """The estimate with as much white noise as the counts cannot exclude, if it is on the edge.

    Settings that count nothing make every resample of a pure estimate pure as well. The resamples
    then miss that slightly mixed states would have counted nothing too.
    """
    if estimate.method == "linear" or estimate.eigenvalues[0] > 1e-9:
        return estimate.rho
    from scipy.optimize import brentq

    size = len(estimate.rho)
    white = np.eye(size, dtype=complex) * complex(1 / size)
    toward = estimate.model.means(trace(estimate.state) * white) - estimate.means
    limit = (
        half_deviance(estimate.observed, estimate.means) + _EXCLUDED_LOG_LIKELIHOOD * widening**2
    )

    def excess(log_share: float) -> float:
        return float(
            half_deviance(estimate.observed, estimate.means + np.exp(log_share) * toward) - limit
        )

    share = 1.0 if excess(0) <= 0 else np.exp(brentq(excess, -60, 0, xtol=1e-3))
    return (1 - share) * estimate.rho + share * white


def _warnings(total: int) -> list[Caveat]:
    if total >= _ENOUGH_FOR_ERRORS:
        return []
    message = (
        f"With only {total} resamples the error bars are themselves uncertain by about "
        f"{(2 * (total - 1)) ** -0.5:.0%}. Ask for more before you publish them."
    )
    return [Caveat("few_resamples", message)]
