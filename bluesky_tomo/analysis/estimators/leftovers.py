"""The residuals that spare settings and repeats leave, and how a fault would show there."""

import numpy as np

from bluesky_tomo.analysis.estimators.estimate import Estimate
from bluesky_tomo.analysis.model import StatedErrors
from bluesky_tomo.optics.arrays import Real


class Leftovers:
    """The part of any change of the counts that the estimate's own parameters cannot absorb.

    Parameters
    ----------
    variance
        (rows,) of each count, apart from the scatter of the brightness.
    """

    def __init__(self, estimate: Estimate, variance: Real) -> None:
        model, self._shape = estimate.model, estimate.counts.counts.shape
        self.signal = model.signal(estimate.likeliest)
        self.residuals = estimate.observed - self.signal - model.background
        self._scale = model.kept / np.sqrt(variance)
        absorbed = np.vstack([model.free_design, estimate.nuisance.slopes(self.signal)])
        self._absorbed = np.linalg.qr((absorbed * self._scale).T)[0].T
        self.allow_for(0.0)

    def allow_for(self, brightness: float) -> None:
        """From now on, weigh the counts for this relative scatter between settings."""
        pattern = (self.signal * self._scale).reshape(self._shape)
        lengths = np.linalg.norm(pattern, axis=1, keepdims=True)
        self._along = pattern / np.maximum(lengths, 1e-100)
        self._damping = 1 / np.hypot(1, brightness * lengths)
        self._flicker = self._damping * pattern
        # These rows were orthonormal before the damping, so Cholesky's method is exact enough.
        damped = self._damped(self._absorbed)
        self.basis = np.linalg.inv(np.linalg.cholesky(damped @ damped.T)) @ damped
        """(k, rows): orthonormal rows, which span what is absorbed."""

    def of(self, changes: Real) -> Real:
        """(..., rows), weighted so that noise has unit variance."""
        weighted = self._damped(changes * self._scale)
        return weighted - weighted @ self.basis.T @ self.basis

    def by_setting(self, weighted: Real) -> Real:
        """(..., rows) -> (..., S): the products with the effect of each setting's brightness."""
        return (weighted.reshape(*weighted.shape[:-1], *self._shape) * self._flicker).sum(axis=-1)

    @property
    def spare_flicker(self) -> float:
        """The sum of squares that a unit scatter of the brightness leaves."""
        return float((self._flicker**2).sum() - (self.by_setting(self.basis) ** 2).sum())

    def _damped(self, changes: Real) -> Real:
        if self._shape[1] == 1:
            return changes * self._damping[:, 0]
        scaled = changes.reshape(*changes.shape[:-1], *self._shape)
        along = (scaled * self._along).sum(axis=-1, keepdims=True)
        return (scaled - (1 - self._damping) * along * self._along).reshape(changes.shape)


def count_variance(estimate: Estimate, stated: StatedErrors, widening: float = 1.0) -> Real:
    """(rows,): from shot noise, and from the stated errors that each setting has on its own."""
    # The fit may expect next to nothing of a setting that counted something.
    variance = np.maximum(estimate.model.means(estimate.likeliest), 1)
    variance = np.maximum(variance, estimate.observed / 2)
    if stated.has_own:
        variance += (stated.sensitivities(estimate.likeliest).own ** 2).sum(axis=0).ravel()
    return widening**2 * variance
