"""The least and the greatest expectation value that the counts allow: a profile likelihood.

The counts need not determine the state. The states whose likelihood is near the greatest form a
convex set, and an expectation value is a ratio of two linear functions on it. Each extreme is found
with a logarithmic barrier, while the ratio is updated as in Dinkelbach's method.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bluesky_tomo.analysis.hermitian import from_coordinates, to_coordinates, trace
from bluesky_tomo.analysis.model import TINY, CountModel, half_deviance
from bluesky_tomo.optics.arrays import Complex, Real, dagger

# Light that no setting sees could have any intensity. This much loss per unit limits it to a
# million times that of the light which is seen.
_UNSEEN_LIGHT = 1e-6
_MAX_STEPS, _CENTRED = 200, 1e-4
_STAGES = (*10.0 ** np.arange(1, 7), 1e6, 1e6)

_Penalty: TypeAlias = Callable[[float], tuple[float, float, float]]
"""Gives a function of the loss, and its first two derivatives."""


@dataclass(frozen=True, eq=False)
class Extreme:
    """One end of the interval.

    Attributes
    ----------
    state
        An unnormalised state that has that value.
    price
        How much further the end moves for each unit of log-likelihood that is given up.
    """

    value: float
    state: Complex
    price: float


class Profile:
    """The likelihood of counts (rows,), over all states.

    Attributes
    ----------
    likeliest
        One of the unnormalised states at its maximum.
    converged
        Whether every search so far has arrived.
    """

    def __init__(self, model: CountModel, counts: Real) -> None:
        self._model, self._counts, self.converged = model, counts, True
        size = model.measurement.size
        self._operators = model.weights[:, None, None] * from_coordinates(model.measurement.matrix)
        self._rate = size * counts.sum() / trace(self._operators).sum()
        factor = np.eye(size, dtype=complex) * (self._rate / size) ** 0.5
        self._path = []
        for stage in range(-int(np.log10(counts.sum() + 1)), 7):
            weight = 10.0**stage
            factor = self._centre(factor, 0 * factor, lambda loss, w=weight: (w * loss, w, 0.0))  # type: ignore[misc]
            self._path.append(factor)
        self.likeliest = factor @ dagger(factor)
        self._least = self._loss(factor)

    def extreme(self, observable: Complex, sign: int, allowed: float) -> Extreme:
        """The lower (-1) or the upper (+1) end, if so much log-likelihood may be lost."""
        limit = self._least + allowed

        def barrier(loss: float) -> tuple[float, float, float]:
            room = limit - loss
            return (-np.log(room), 1 / room, room**-2) if room > 0 else (np.inf, 0, 0)

        def expectation(factor: Complex) -> float:
            return float(np.vdot(factor, observable @ factor).real / np.vdot(factor, factor).real)

        factor = next(each for each in self._path if self._loss(each) < limit - allowed / 2)
        for weight in _STAGES:
            excess = observable - expectation(factor) * np.eye(len(factor))
            scale = weight / np.vdot(factor, factor).real
            factor = self._centre(factor, -sign * scale * excess, barrier)
        price = barrier(self._loss(factor))[1] / weight
        return Extreme(expectation(factor), factor @ dagger(factor), price)

    def _loss(self, factor: Complex) -> float:
        state = factor @ dagger(factor)
        unseen = _UNSEEN_LIGHT * trace(state) / self._rate
        return float(half_deviance(self._counts, self._model.means(state)) + unseen)

    def _centre(self, factor: Complex, tilt: Complex, penalty: _Penalty) -> Complex:
        """Minimise Tr(tilt state) + penalty(loss) - log det state, by Newton's method.

        A step X leads to the state factor (1 + X) factor^dagger, in which the last term has the
        identity for its Hessian.
        """
        identity = np.eye(len(factor))
        for _ in range(_MAX_STEPS):
            design = to_coordinates(dagger(factor) @ self._operators @ factor)
            means = np.maximum(design @ identity.ravel() + self._model.background, TINY)
            loss_slope = (1 - self._counts / means) @ design
            loss_slope += _UNSEEN_LIGHT / self._rate * to_coordinates(dagger(factor) @ factor)
            level, slope, curvature = penalty(self._loss(factor))
            tilted = to_coordinates(dagger(factor) @ tilt @ factor)
            gradient = tilted + slope * loss_slope - identity.ravel()
            bending = (np.sqrt(slope * self._counts) / means)[:, None] * design
            step = -_solve(np.vstack([bending, curvature**0.5 * loss_slope]), gradient)
            if (promised := -gradient @ step) < _CENTRED:
                return factor
            changes, axes = np.linalg.eigh(from_coordinates(step))
            for length in min(1, 0.9 / max(-changes[0], 0.9)) * 0.5 ** np.arange(30):
                moved = factor @ axes * np.sqrt(1 + length * changes)
                change = length * tilted @ step - np.log1p(length * changes).sum()
                if change + penalty(self._loss(moved))[0] - level < -0.1 * length * promised:
                    break
            else:
                # Rounding hides what is left to gain.
                self.converged &= bool(promised < 1)
                return factor
            factor = moved
        self.converged = False
        return factor


def _solve(rows: Real, right_side: Real) -> Real:
    """(1 + rows^T rows)^-1 right_side, which stays exact however large the rows are."""
    _, strengths, axes = np.linalg.svd(rows, full_matrices=False)
    along = axes @ right_side
    return right_side - along @ axes + (along / (1 + strengths**2)) @ axes
