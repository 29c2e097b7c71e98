"""The Poisson likelihood, and a proven bound on the distance from its optimum."""

import numpy as np

from bluesky_tomo.analysis.model.count_model import CountModel
from bluesky_tomo.optics.arrays import Complex, Real, dagger

TINY = 1e-100


def deviance_terms(counts: Real, means: Real) -> Real:
    """Each row's m - n + n log(n / m): its negative log-likelihood, above a perfect fit's."""
    means = np.maximum(means, TINY)
    excess = counts - means
    # log1p keeps the precision at 10^10 counts; the floor only matters where n = 0.
    return counts * np.log1p(np.maximum(excess / means, -1 + 1e-16)) - excess


def half_deviance(counts: Real, means: Real) -> Real:
    """The sum of `deviance_terms`: (..., rows) -> (...)."""
    return deviance_terms(counts, means).sum(axis=-1)


def duality_gap(
    model: CountModel,
    counts: Real,
    states: Complex,
    slopes: Real,
    multiplier: Complex | float = 0.0,
) -> Real:
    """An upper bound on how far the log-likelihood of positive `states` is below its maximum.

    Take any slopes u <= 1 (..., rows) for which Z = sum of u w E is positive. Since
    m - n log m >= u m + n - n log(n / (1 - u)), and the sum of u (m - background) is Tr(Z state),
    which is not negative, no state does better than a figure that depends on u alone. The gap is
    the distance to that figure. It closes at the optimum's slopes, u = 1 - n / m. Slopes for which
    Z is not quite positive are first moved toward 1 until it is.

    If only states with Tr(multiplier state) = 0 are allowed, that matrix may be taken from Z.
    """
    measurement = model.measurement
    whiten = np.linalg.inv(np.linalg.cholesky(measurement.combine(model.weights)))
    slopes = np.minimum(slopes, 1)
    slack = whiten @ (measurement.combine(model.weights * slopes) - multiplier) @ dagger(whiten)
    eigenvalues = np.linalg.eigvalsh(slack)
    rounding = 4 * np.finfo(float).eps * abs(eigenvalues).max(axis=-1, keepdims=True)
    shortfall = np.maximum(rounding - eigenvalues[..., :1], 0)
    slopes = (slopes + shortfall) / (1 + shortfall)
    signal = model.signal(states)
    mismatch = half_deviance(counts, (1 - slopes) * (signal + model.background))
    return np.maximum((slopes * signal).sum(axis=-1) + mismatch, 0)
