"""Statistical errors and 95% intervals, by inverting a bootstrap test.

A value belongs to the interval if the estimate lies within the central 95% of the estimates that a
state with that value gives. Near a pure state their bias and their scatter depend on the small
eigenvalues, which the counts do not resolve. So the test is made for the least and the most noise
that the counts allow there, and for the estimate itself, and passing any one is enough. That is
the supremum over a confidence set of a nuisance parameter, of Berger and Boos (1994).
benchmarks/interval_coverage.py measures the outcome.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtri, stdtrit

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.estimators import Estimate, trace_preserving
from bluesky_tomo.analysis.findings import Z_95, Metric
from bluesky_tomo.analysis.hermitian import trace
from bluesky_tomo.analysis.model import StatedErrors, half_deviance
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.progress import Advance
from bluesky_tomo.analysis.uncertainty.bootstrap import Repeats, Resamples, resample
from bluesky_tomo.optics.arrays import Complex, Real, dagger

# With fewer resamples than this, quantiles give way to the mean and standard deviation.
_ENOUGH_FOR_QUANTILES = 200
_ENOUGH_FOR_ERRORS = 50
_FEWEST = 5
# The loss of log-likelihood at the ends of the nuisance parameter's 99.9% confidence set.
_IMPLAUSIBLE = chdtri(1, 0.001) / 2
# Noise of any phase looks like entanglement, so a separable state such as HD gives a magnitude and
# not a signed error. So does any length of a vector. Zero is excluded only this many standard
# errors away.
_MAGNITUDES = {"concurrence": 3.0, "negativity": 3.0, "retardance": 3.3, "diattenuation": 3.3}


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The metrics with their errors, the matrix elements' errors, and warnings about them.

    `noise` is that of `Resamples`, if there were any.
    """

    metrics: dict[str, Metric]
    real_std: Real | None = None
    imag_std: Real | None = None
    warnings: list[Caveat] = field(default_factory=list)
    noise: float = 0.0


def bootstrap_errors(
    estimate: Estimate, stated: StatedErrors, options: Options, widening: float, advance: Advance
) -> Uncertainty:
    """The errors of every matrix element and metric, each multiplied by `widening`."""
    assert options.resamples is not None
    rng = np.random.default_rng(options.seed)

    def draw(state: Complex, batch: int, rng: np.random.Generator) -> Real:
        return widening**2 * rng.poisson(
            stated.draw_means(state, rng, batch, widening) / widening**2
        )

    half = max(options.resamples // 2, _FEWEST)
    trials = resample(estimate, [Repeats(estimate.state, draw, half, True)], rng, advance)
    # With every eigenvalue resolved, the estimate stands for all plausible states.
    others = plausible_extremes(estimate, trials[0].noise, widening) or [estimate.state]
    each = max((options.resamples - half) // len(others), _FEWEST)
    trials += resample(
        estimate, [Repeats(state, draw, each, True) for state in others], rng, advance
    )
    if len(others) == 1:
        trials = [trials[0].joined(trials[1])]

    found = estimate.bare_metrics()
    for name in found:
        if found[name].value is not None:
            found[name] = with_interval(estimate, name, found[name], trials)
    return Uncertainty(
        found,
        np.max([each.real_error for each in trials], axis=0),
        np.max([each.imag_error for each in trials], axis=0),
        _warnings(options.resamples),
        trials[0].noise,
    )


def plausible_extremes(estimate: Estimate, noise: float, widening: float = 1.0) -> list[Complex]:
    """The estimate with the least, and the most, white noise in place of eigenvalues below `noise`.

    Empty if it has no such eigenvalues, or if the method does not feel the edge of the states.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(estimate.rho)
    resolved = eigenvalues * (eigenvalues >= min(noise, eigenvalues[-1]))
    if estimate.method == "linear" or (resolved > 1e-12).all():
        return []
    from scipy.optimize import brentq, minimize_scalar

    size = len(resolved)
    factor = eigenvectors * np.sqrt(resolved / resolved.sum())
    factor = trace_preserving(factor[None])[0] if estimate.model.preserving else factor
    ends = np.array([factor @ dagger(factor), np.eye(size) / size], complex)
    ends *= trace(estimate.state)
    clean, white = estimate.model.means(ends)

    def misfit(log_share: float) -> float:
        means = clean + np.exp(log_share) * (white - clean)
        return float(half_deviance(estimate.observed, means)) / widening**2

    # Between the ends of this range the misfit has one minimum, which may be flat toward the first.
    least, most = -30.0, 0.0
    best = np.log(
        minimize_scalar(
            lambda share: misfit(np.log(share)), bounds=(np.exp(least), 1), options={"xatol": 1e-12}
        ).x
    )
    limit = misfit(best) + _IMPLAUSIBLE
    shares = np.exp(
        [
            end
            if misfit(end) <= limit
            else brentq(lambda at: misfit(at) - limit, best, end, xtol=1e-4)
            for end in (least, most)
        ]
    )
    return [(1 - share) * ends[0] + share * ends[1] for share in shares]


def rms_error(estimate: Estimate, name: str, trials: Sequence[Resamples]) -> float:
    """A metric's RMS error, for the one among the trials' states where that is largest."""
    score, rule = estimate.merits.rules[name]
    errors = (
        rule(estimate.merits.bounded(score, each.scores[score]))
        - rule(estimate.merits.bounded(score, each.truth[score]))
        for each in trials
    )
    return max(float(np.mean(each**2)) for each in errors) ** 0.5


def with_interval(estimate: Estimate, name: str, bare: Metric, trials: list[Resamples]) -> Metric:
    """A metric with its statistical error and interval."""
    score, rule = estimate.merits.rules[name]
    centre = estimate.scores[score]
    ends = [centre, *(centre - end for each in trials for end in _central(each.errors(score)))]
    # However biased the estimate is, the interval holds its own scatter.
    ends += list(centre + _central(trials[0].errors(score) - trials[0].errors(score).mean()))
    if 0 < centre < _MAGNITUDES.get(score, 0) * trials[0].scores[score].std():
        ends.append(0.0)
    std = rms_error(estimate, name, trials)
    for each in trials:
        # The best frame follows the noise, most of all if no frame stands out. What the true
        # state would give in it is a lower limit, and is what a compensation will reach.
        if (held := each.held(score)) is not None:
            # The estimate's frame stands out more than the truth's, so the wandering that the
            # refits show is too little. Two more times it suffices where the truth has no frame.
            wandering = np.mean(each.truth[score] - held)
            optimism = each.scores[score] - held + 2 * wandering
            ends.append(centre - _central(optimism)[1])
            std = max(std, float(np.mean(optimism**2)) ** 0.5)
    limits = rule(estimate.merits.bounded(score, np.array(ends)))
    low, high = float(limits.min()), float(limits.max())
    if high == low:
        note = "at its limit throughout the interval, so it has no error"
        return Metric(bare.value, None, low, high, note)
    return Metric(bare.value, std if std > 1e-15 else (high - low) / (2 * Z_95), low, high)


def _central(errors: Real) -> Real:
    """The ends of the range that holds 95% of such errors."""
    if len(errors) >= _ENOUGH_FOR_QUANTILES:
        # These order statistics hold a further repeat 95% of the time, whatever the distribution.
        return np.interp([0.025, 0.975], np.linspace(0, 1, len(errors) + 2)[1:-1], np.sort(errors))
    spread = stdtrit(len(errors) - 1, 0.975) * errors.std(ddof=1) * (1 + 1 / len(errors)) ** 0.5
    return errors.mean() + np.array([-spread, spread])


def _warnings(total: int) -> list[Caveat]:
    if total >= _ENOUGH_FOR_ERRORS:
        return []
    message = (
        f"With only {total} resamples the error bars are themselves uncertain by about "
        f"{total**-0.5:.0%}. Ask for more before you publish them."
    )
    return [Caveat("few_resamples", message)]
