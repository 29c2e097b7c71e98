"""The customary fit of a precession: a cosine that nothing blurs, from the onset of the decay on.

Only each row's share of a bin is fitted. The shape of the peak enters only through the share of
the background. The units are those of a `Cascade`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bluesky_tomo.analysis.delays.precession.cascade import (
    LEAST_MEAN,
    Cascade,
    Solution,
    scaled_inverse,
)
from bluesky_tomo.optics.arrays import Real

# The shares do not fix the size of the values, so one more residual of this weight does.
_SIZE_WEIGHT = 100.0


def fit_cosine(cascade: Cascade, solution: Solution) -> tuple[Real, Real] | None:
    """The frequency and the values of the states, and their covariance. None if the fit fails.

    `solution` is the fit with jitter. It gives the start, the onset and the background.
    """
    import lmfit

    times = np.arange(cascade.counts.shape[1]) + 0.5 - solution.timing.onset
    used, start = times >= 0, solution.values[: len(cascade.states)]
    counts, expected, times = cascade.counts[:, used], solution.means[:, used], times[used]
    if counts.size <= 2 * (len(start) + 1):
        return None
    # A background that is left out here bends the cosine where the pairs die away.
    flat, totals = cascade.flat(solution), counts.sum(axis=0)
    background = totals * flat / expected.sum(axis=0).clip(flat.sum() + 1e-12)
    pairs = totals - background.sum(axis=0)

    def means(parameters: Real) -> Real:
        phase = np.exp(1j * parameters[0] * times) * np.sinc(parameters[0] / (2 * np.pi))
        curves = np.array([np.ones(len(times)), phase.real, phase.imag])
        rates = cascade.parts(parameters[1:]).T @ curves
        return (pairs * rates / rates.sum(axis=0) + background).ravel()

    def residuals(named: Any, variances: Real) -> Real:
        parameters = _array(named)
        excess = _SIZE_WEIGHT * (np.linalg.norm(parameters[1:]) - 1)
        return np.append((means(parameters) - counts.ravel()) / np.sqrt(variances), excess)

    values = {f"value{n}": x for n, x in enumerate(start / np.linalg.norm(start))}
    named = lmfit.create_params(frequency=solution.timing.frequency, **values)
    for _ in range(3):
        variances = means(_array(named)).clip(LEAST_MEAN)
        found = lmfit.minimize(residuals, named, args=(variances,), scale_covar=False, ftol=1e-5)
        named = found.params
    if not found.errorbars:
        return None
    parameters = _array(named)
    steps = 1e-4 * np.append(1 / solution.timing.lifetime, np.ones(len(start)))
    return parameters, _covariance(means, parameters, steps, counts.ravel(), expected.ravel())


def _array(named: Any) -> Real:
    return np.array([*named.valuesdict().values()])


def _covariance(
    means: Callable[[Real], Real], parameters: Real, steps: Real, counts: Real, expected: Real
) -> Real:
    """Huber's sandwich. The usual covariance is too small where the curve misses the counts."""

    def slopes(function: Callable[[Real], Real], at: Real) -> Real:
        changes = [function(at + each) - function(at - each) for each in np.diag(steps)]
        return np.array(changes) / (2 * steps[:, None])

    def pulls(at: Real) -> Real:
        return slopes(means, at) / means(at).clip(LEAST_MEAN)

    curvature = slopes(lambda at: pulls(at) @ (means(at) - counts), parameters)
    size = _SIZE_WEIGHT * np.append(0, parameters[1:])
    moves = scaled_inverse((curvature + curvature.T) / 2 + np.outer(size, size)) @ pulls(parameters)
    return moves * expected.clip(0) @ moves.T
