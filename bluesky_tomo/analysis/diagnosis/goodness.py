"""How well a state can explain the counts, given the errors that were stated."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import chdtrc, gammaln

from bluesky_tomo.analysis.estimators import Estimate, FittedPlates, Leftovers, count_variance
from bluesky_tomo.analysis.hermitian import from_coordinates
from bluesky_tomo.analysis.model import (
    Imperfections,
    Sensitivities,
    StatedErrors,
    deviance_terms,
    independent_errors,
)
from bluesky_tomo.optics.arrays import Complex, Real, dagger

_MOST_ROWS_FOR_LEVERAGES = 1500


@dataclass(frozen=True, eq=False)
class Goodness:
    """The misfit of the likeliest state.

    Attributes
    ----------
    deviance
        Twice its negative log-likelihood, above a perfect fit's.
    expected, variance
        The deviance's mean and variance if the model is right.
    row_variance
        (rows,) the variance that the apparatus adds to each count.
    sigmas
        (rows,) each row's signed share of the misfit, in standard deviations.
    """

    deviance: float
    expected: float
    variance: float
    row_variance: Real
    sigmas: Real

    @property
    def p_value(self) -> float | None:
        """From a scaled chi-squared with the right two moments; None with no freedom to misfit."""
        if self.expected < 1e-3:
            return None
        scale = self.variance / (2 * self.expected)
        return float(chdtrc(self.expected / scale, self.deviance / scale))

    @property
    def excess_scatter(self) -> float:
        """How many times the stated errors the counts scatter by; at least 1."""
        return max(self.deviance / max(self.expected, 1), 1) ** 0.5


def judge(estimate: Estimate, stated: StatedErrors, fitted: FittedPlates | None = None) -> Goodness:
    """Compare the deviance with what the stated errors would give.

    Even 16 settings can misfit when positivity binds. If it holds z eigenvalues at zero, that takes
    z^2 parameters away outright, and half of the 2 z (d - z - 1) that mix those eigenvectors with
    all but the largest of the rest: z (d - 1) in all.
    """
    observed, state = estimate.observed, estimate.likeliest
    means = (estimate.means if estimate.method == "mle" else estimate.model.means(state)).clip(1e-9)
    terms = 2 * deviance_terms(observed, means).clip(0)
    eigenvalues, eigenvectors = np.linalg.eigh(state)
    rank = int((eigenvalues > 1e-13 * eigenvalues[-1]).sum())
    size = len(state)
    parameters: float = estimate.model.parameters + estimate.nuisance.parameters
    parameters -= (size - rank) * (size - 1 - estimate.model.preserving / 2)
    deviance = float(terms.sum())
    if fitted:
        # The plates' errors were fitted to these very counts, so they excuse no further misfit.
        stated = replace(stated, calibration=0 * stated.calibration)
        removable, taken = _left_by_plate_fit(estimate, stated, fitted)
        deviance, parameters = max(deviance - removable, 0), parameters + taken
    freedom = max(1 - parameters / estimate.model.kept.sum(), 0)
    grid, *moments = _deviance_moments()
    logs = np.log(means)
    expected, variance = (freedom * np.interp(logs, grid, each).sum() for each in moments)
    row_variance: Real = np.zeros(len(means))
    if stated:
        sensitivities = stated.sensitivities(state)
        row_variance = sensitivities.row_variance()
        if len(means) <= _MOST_ROWS_FOR_LEVERAGES:
            more = _surviving_moments(estimate, eigenvectors, rank, means, sensitivities)
        else:
            own = (sensitivities.own**2).sum(axis=0).ravel() / means
            shared = (sensitivities.shared**2 / means).sum(axis=1)
            more = (
                freedom * (own.sum() + shared.sum()),
                2 * freedom * ((own * (2 + own)).sum() + (shared * (2 + shared)).sum()),
            )
        expected, variance = expected + more[0], variance + more[1]
    sigmas = np.sign(observed - means) * np.sqrt(terms / (1 + row_variance / means))
    return Goodness(deviance, float(expected), float(variance), row_variance, sigmas)


def _left_by_plate_fit(
    estimate: Estimate, stated: StatedErrors, fitted: FittedPlates
) -> tuple[float, float]:
    """The deviance that plates within their errors could still remove, and the freedom they take.

    Their fit allows for a scatter of the brightness, so it stops short of the least deviance.
    """
    leftovers = Leftovers(estimate, count_variance(estimate, stated))
    slopes = Imperfections(estimate.counts, estimate.model).slopes(estimate.likeliest)
    effects = leftovers.of(independent_errors(fitted.covariance) @ slopes[: len(fitted.error)])
    information, score = effects @ effects.T, effects @ leftovers.of(leftovers.residuals)
    inverse = np.linalg.inv(information + np.eye(len(score)))
    return float(score @ inverse @ score), max(fitted.parameters, (inverse @ information).trace())


def _surviving_moments(
    estimate: Estimate, eigenvectors: Complex, rank: int, means: Real, sensitivities: Sensitivities
) -> tuple[float, float]:
    """What the apparatus adds to the deviance's mean and variance, less what the fit absorbs."""
    size, (settings, outcomes) = len(eigenvectors), estimate.counts.counts.shape
    in_support = np.arange(size) >= size - rank
    moves = from_coordinates(np.eye(size**2)[np.logical_or.outer(in_support, in_support).ravel()])
    signal = estimate.model.signal(estimate.likeliest)
    absorbed = [estimate.model.signal(eigenvectors @ moves @ dagger(eigenvectors))]
    absorbed.append(estimate.nuisance.slopes(signal))
    by_setting = np.repeat(np.eye(settings), outcomes, axis=1)
    basis = np.linalg.qr((np.vstack(absorbed) / np.sqrt(means)).T)[0]
    own, shared = sensitivities.own.reshape(-1, len(means)), sensitivities.shared
    covariance = own.T @ own * (by_setting.T @ by_setting) + shared.T @ shared
    left = np.eye(len(means)) - basis @ basis.T
    surviving = left @ (covariance / np.sqrt(np.outer(means, means))) @ left
    return surviving.trace(), 4 * surviving.trace() + 2 * (surviving**2).sum()


@cache
def _deviance_moments() -> tuple[Real, Real, Real]:
    """Log means, and the mean and variance of a Poisson count's deviance (tending to 1 and 2)."""
    logs = np.linspace(-21, 5, 160)
    means, counts = np.exp(logs)[:, None], np.arange(260.0)
    chances = np.exp(counts * logs[:, None] - means - gammaln(counts + 1))
    terms = 2 * deviance_terms(counts, means)
    first = (chances * terms).sum(axis=1)
    return logs, first, (chances * terms**2).sum(axis=1) - first**2
