"""The histograms of a cascade, and their fit.

The second photon leaves an exponentially distributed time t after the first, and its V has then
gained the phase `frequency` x t. The detectors blur t, and each bin adds up a range of it. The
counts are linear in the state at t = 0, so lmfit varies only the four numbers of a `Timing`.
Times are in units of one bin, from the start of the first.
"""

from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, ndtr

from bluesky_tomo.analysis.hermitian import from_coordinates, to_coordinates
from bluesky_tomo.optics.arrays import Complex, Real, dagger

# The elements of a matrix in which the second photon is V on the left and H on the right.
_TURNING = np.outer([0, 1, 0, 1], [1, 0, 1, 0])
_SHARPEST = 0.02
# A direction that the projections see this weakly is seen only through errors of the plates.
_UNSEEN = 0.05
LEAST_MEAN = 0.05


class Timing(NamedTuple):
    """`jitter` is the RMS error of a delay, and `onset` the delay of two simultaneous photons."""

    frequency: float
    lifetime: float
    jitter: float
    onset: float


def turning_parts(states: Complex) -> Complex:
    """(3, ..., 4, 4): at the phase p, the state is the first + cos p second + sin p third."""
    lower = states * _TURNING
    both = lower + dagger(lower)
    return np.array([states - both, both, 1j * (lower - dagger(lower))])


@dataclass(frozen=True, eq=False)
class Solution:
    """The best state for one timing.

    Attributes
    ----------
    values
        Those of `Cascade.states`, and then the level of any background that is fitted.
    means
        (rows, bins) the expected counts.
    """

    timing: Timing
    values: Real
    means: Real


class Cascade:
    """Counts (rows, bins), with all that is known about them.

    Parameters
    ----------
    operators
        (rows, 16) the coordinates of each row's projector, times its weight.
    basis
        (k, 16) coordinates of the matrices that the state may be made of.
    background
        (rows,) per bin; or None, to fit an unpolarized one.
    """

    def __init__(self, counts: Real, operators: Real, basis: Real, background: Real | None) -> None:
        self.counts, self.operators, self.fits_background = counts, operators, background is None
        self.background = np.zeros((len(counts), 1)) if background is None else background[:, None]
        parts = to_coordinates(turning_parts(from_coordinates(basis)))
        directions = operators / np.linalg.norm(operators, axis=1, keepdims=True)
        _, strengths, axes = np.linalg.svd(np.concatenate(directions @ parts.swapaxes(1, 2)), False)
        self.states = axes[strengths > _UNSEEN * strengths[0]] @ basis
        self._parts = to_coordinates(turning_parts(from_coordinates(self.states)))
        self._design = self._design_of(operators)

    def with_operators(self, operators: Real) -> Self:
        """The same counts and `states`, as if other operators had been measured."""
        other = copy(self)
        other.operators, other._design = operators, self._design_of(operators)
        return other

    def _design_of(self, operators: Real) -> Real:
        """(curves, rows, values): the counts that each value gives, per unit of each curve."""
        design = np.zeros((4, len(operators), len(self.states) + self.fits_background))
        design[:3, :, : len(self.states)] = operators @ self._parts.swapaxes(1, 2)
        if self.fits_background:
            design[3, :, -1] = operators.dot(to_coordinates(np.eye(4, dtype=complex))) / 4
        return design

    def curves(self, timing: Timing) -> Real:
        """(4, bins): the share of the pairs, the same times cos and sin of their phase, and 1."""
        _, lifetime, jitter, onset = timing
        edges = (np.arange(self.counts.shape[1] + 1.0) - onset).clip(-10 * jitter)
        rate = 1 / lifetime - np.array([[0], [1j * timing.frequency]])
        tail = np.exp(
            rate * (rate * jitter**2 / 2 - edges) + log_ndtr(edges / jitter - rate * jitter)
        )
        share, phase = np.diff((ndtr(edges / jitter) - tail) / (rate * lifetime))
        return np.array([share.real, phase.real, phase.imag, np.ones(len(share))])

    def means(self, timing: Timing, values: Real) -> Real:
        """(rows, bins)."""
        return (self._design @ values).T @ self.curves(timing) + self.background

    def parts(self, values: Real) -> Real:
        """(3, rows): the counts per unit of the first three `curves`, for values of the states."""
        return self._design[:3, :, : len(self.states)] @ values

    def flat(self, solution: Solution) -> Real:
        """(rows, 1): the background per bin, whether it was given or fitted."""
        return self.background + (self._design[3] @ solution.values).clip(0)[:, None]

    def slopes(self, solution: Solution) -> Real:
        """(4 + values, rows, bins): the change of the means with the timing and the values."""
        timing = np.array(solution.timing)
        steps = 1e-4 * np.array([1 / timing[1], *timing[[1, 2, 2]]])
        by_timing = [
            self.means(Timing(*timing + step), solution.values)
            - self.means(Timing(*timing - step), solution.values)
            for step in np.diag(steps)
        ]
        by_value = np.einsum("crv,cb->vrb", self._design, self.curves(solution.timing))
        return np.concatenate([by_timing / (2 * steps[:, None, None]), by_value])

    def solve(self, timing: Timing, variances: Real) -> Solution:
        """By weighted least squares."""
        curves, design = self.curves(timing), self._design.swapaxes(0, 1)
        weighted = curves / variances[:, None]
        normal = (design.swapaxes(1, 2) @ (weighted @ curves.T) @ design).sum(axis=0)
        right = np.einsum("rcv,rcb,rb->v", design, weighted, self.counts - self.background)
        values = scaled_inverse(normal) @ right
        return Solution(timing, values, (self._design @ values).T @ curves + self.background)

    def misfit(self, solution: Solution, variances: Real) -> float:
        """Chi-squared."""
        return float(((self.counts - solution.means) ** 2 / variances).sum())

    def fit(self, start: Timing, variances: Real, rounds: int, turning: bool = True) -> Solution:
        """Weights from the last round's curves make least squares Poisson's likelihood."""
        import lmfit

        def residuals(parameters: Any, variances: Real) -> Real:
            means = self.solve(Timing(**parameters.valuesdict()), variances).means
            return ((means - self.counts) / np.sqrt(variances)).ravel()

        bins = self.counts.shape[1]
        parameters = lmfit.create_params(
            frequency={"value": start.frequency, "vary": turning},
            lifetime={"value": start.lifetime, "min": 0.1, "max": 10 * bins},
            jitter={"value": start.jitter, "min": _SHARPEST, "max": bins},
            onset={"value": start.onset, "min": -bins, "max": bins},
        )
        for _ in range(rounds):
            parameters = lmfit.minimize(
                residuals, parameters, "least_squares", args=(variances,), x_scale="jac",
                ftol=1e-6, max_nfev=300,
            ).params  # fmt: skip
            found = self.solve(Timing(**parameters.valuesdict()), variances)
            variances = variances_of(found)
        return found

    def steady(self) -> Solution:
        """The fit of a state that does not turn."""
        total = self.counts.sum(axis=0)
        shares = np.cumsum(total) / total.sum()
        early, middle, late = np.interp([0.1, 0.5, 0.9], shares, np.arange(len(total)) + 1.0)
        lifetime = max((late - middle) / 1.6, 0.5)
        start = Timing(0.0, lifetime, 0.3 + lifetime / 10, early - 0.1 * lifetime)
        variances = np.outer(self.counts.sum(axis=1) + 1, total + 1) / total.sum()
        return self.fit(start, variances, 1, turning=False)

    def frequencies(self, steady: Solution) -> Real:
        """Those that stand out in what a steady state leaves, and some slow ones."""
        size = 8 * self.counts.shape[1]
        power = abs(np.fft.rfft(self.counts - steady.means, size)) ** 2
        power = (power / variances_of(steady).sum(axis=1, keepdims=True)).sum(axis=0)
        tops = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
        highest = 2 * np.pi / size * tops[np.argsort(-power[tops])[:3]]
        return np.append(highest, np.array([0.1, 0.3, 0.6, 1, 1.5, 2.2]) / steady.timing.lifetime)


def variances_of(solution: Solution) -> Real:
    """Those of Poisson counts. The floor keeps a stray count from outweighing the rest."""
    return solution.means.clip(LEAST_MEAN)


def scaled_inverse(normal: Real) -> Real:
    """The pseudo-inverse of a positive matrix whose rows have very different units."""
    scales = np.sqrt(normal.diagonal().clip(1e-20 * normal.max()))
    scales = np.outer(scales, scales)
    return np.linalg.pinv(normal / scales, 1e-12, hermitian=True) / scales
