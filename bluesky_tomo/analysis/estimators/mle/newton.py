"""Newton's steps for the factor T, where a Hessian of d^2 x d^2 is affordable.

T is lower triangular in the start's eigenbasis, so that the columns which the optimum does not need
are the last. The rates are quadratic in T's d^2 real parameters, t. Any constraints are further
rows, held at zero by the method of multipliers.
"""

from functools import cache
from typing import Any

import numpy as np

from bluesky_tomo.analysis.estimators.mle.cholesky import solve_positive
from bluesky_tomo.analysis.estimators.mle.problem import Members, Problem, inner
from bluesky_tomo.analysis.hermitian import compose, from_coordinates, triangular_basis
from bluesky_tomo.optics.arrays import Complex, Real

_STEPS, _SHORTENINGS = 10, 30
# How many times stiffer the penalty on a constraint is than the likelihood of the intensity.
_PENALTY = 10
_ALL = slice(None)


class _Triangle:
    """Index tables between t and the real and imaginary parts of d x d matrices."""

    def __init__(self, size: int) -> None:
        elements = triangular_basis(size)
        self.size, self.places = size, elements.view(float).reshape(size**2, -1).argmax(axis=1)
        row, column, imaginary = np.unravel_index(self.places, (size, size, 2))
        # The real matrix that multiplies rows of (real, imaginary) pairs as T does complex ones.
        self._which, self._signs = np.zeros((size, 2, size, 2), int), np.zeros((size, 2, size, 2))
        for part in (0, 1):
            at = row, part, column, part ^ imaginary
            self._which[at], self._signs[at] = np.arange(size**2), 1 - 2 * (part & imaginary)
        # Tr(T^dagger Z T) pairs only the parameters of one column. Each entry of its Hessian is
        # one of Z's parts, or the negative of one, or zero: the three blocks that `bend` stacks.
        crossed = imaginary[:, None] != imaginary
        block = np.where(column[:, None] == column, crossed & imaginary, 2)
        self._bending = 2 * (block * size**2 + row[:, None] * size + row) + crossed

    def multiplier(self, t: Real) -> Real:
        """(batch, 2d, 2d). Every second row holds a row of T."""
        parts = t.take(self._which.ravel(), axis=1) * self._signs.ravel()
        return parts.reshape(len(t), 2 * self.size, -1)

    def bend(self, hessian: Real, pressure: Real) -> None:
        """Add half the Hessian of Tr(T^dagger Z T), for the parts (batch, 2 d^2) of Z."""
        blocks = np.concatenate([pressure, -pressure, np.zeros(pressure.shape)], axis=1)
        hessian += blocks.take(self._bending, axis=1)


_triangle = cache(_Triangle)


class _Search(Members):
    """Where each member stands.

    Attributes
    ----------
    operators
        (batch, rows x d, 2d) the parts of each E in the member's basis, one below another.
    slopes
        (batch, rows, d^2) half the derivatives of the rates by t.
    multipliers, penalty
        (batch, k) and (batch, 1) for the constraints, if there are any.
    """

    def __init__(self, problem: Problem, basis: Complex, t: Real, tolerance: Real) -> None:
        (batch, size), self.t, self.tolerance = basis.shape[:2], t, tolerance
        self.members, self._triangle = np.arange(batch), _triangle(size)
        matrix, self._rows = problem.measurement.matrix, problem.measurement.rows
        self._constrained = (constraints := problem.constraints) is not None
        if constraints is not None:
            matrix = np.vstack([matrix, constraints])
            self.multipliers = np.zeros((batch, len(constraints)))
            self.penalty = _PENALTY * (problem.counts.sum(axis=1) / inner(t, t) ** 2)[:, None]
        once = from_coordinates(matrix).reshape(-1, size) @ basis
        once = np.conjugate(once.reshape(batch, -1, size, size).swapaxes(2, 3), order="C")
        self.operators = (once.reshape(batch, -1, size) @ basis).view(float)
        self.slopes, self.values, self.loss = self._evaluate(problem, _ALL)

    def direction(self, problem: Problem) -> tuple[Real, Real, np.ndarray]:
        """Newton's step, the gain that it promises, and whether the Hessian is positive."""
        (batch, width), rates = self.t.shape, self.values[:, : self._rows]
        ratios = problem.counts / rates
        pull, curvatures = ratios - problem.weights, ratios / rates
        if self._constrained:
            violations = self.values[:, self._rows :]
            pull = np.hstack([pull, -self.multipliers - self.penalty * violations])
            curvatures = np.hstack([curvatures, self.penalty + 0 * violations])
        descent = (pull[:, None] @ self.slopes)[:, 0]
        pressure = -(pull[:, None] @ self.operators.reshape(batch, -1, 2 * width))[:, 0]
        hessian = self.slopes.swapaxes(1, 2) @ (self.slopes * (2 * curvatures)[:, :, None])
        self._triangle.bend(hessian, pressure)
        step, failed = solve_positive(hessian, descent)
        if failed.any():
            # At the optimum the gradient is positive. On the way, its modulus leads downhill.
            size, hessian = self._triangle.size, hessian[failed]
            pressures, axes = np.linalg.eigh(pressure[failed].view(complex).reshape(-1, size, size))
            lift = compose(abs(pressures) - pressures + 1e-11 * problem.weights.max(), axes)
            self._triangle.bend(hessian, lift.view(float).reshape(len(lift), -1))
            step[failed] = np.linalg.solve(hessian, descent[failed, :, None])[:, :, 0]
        return step, abs(inner(step, descent)), ~failed

    def move(self, problem: Problem, step: Real, promised: Real) -> None:
        """Take the step, or as much of it as gains a fair share of its promise."""
        start, bar, self.t = self.t, self.loss + problem.rounding, self.t + step
        self.slopes, self.values, self.loss = self._evaluate(problem, _ALL)
        for shortening in range(_SHORTENINGS):
            if not (worse := self.loss > bar - 0.2 * promised).any():
                return
            promised = promised * np.where(worse, 0.4, 1)
            self.t[worse] = start[worse] + 0.4 ** (shortening + 1) * step[worse]
            evaluated = self._evaluate(problem.only(worse), worse)
            self.slopes[worse], self.values[worse], self.loss[worse] = evaluated

    def update_multipliers(self, promised: Real) -> Real:
        """Those of members whose last step was short. Returns what the violations are worth."""
        if not self._constrained:
            return np.zeros(1)
        violations = self.values[:, self._rows :]
        change = self.penalty * violations
        worth = inner(change, np.ascontiguousarray(violations))
        settled = promised < np.maximum(1, 100 * worth)
        self.multipliers = self.multipliers + settled[:, None] * change
        self.loss = self.loss + settled * worth
        return worth

    def _evaluate(self, problem: Problem, members: Any) -> tuple[Real, Real, Real]:
        """`slopes`, the rates followed by the violations, and the loss."""
        t = self.t[members]
        applied = self.operators[members] @ self._triangle.multiplier(t)
        slopes = applied.reshape(len(t), -1, 2 * t.shape[1]).take(self._triangle.places, axis=2)
        values = (slopes @ t[:, :, None])[:, :, 0]
        rates, violations = problem.rates(values[:, : self._rows]), values[:, self._rows :]
        loss = (problem.weights * rates - problem.counts * np.log(rates)).sum(axis=1)
        if self._constrained:
            prices = self.multipliers[members] + self.penalty[members] / 2 * violations
            loss += (prices * violations).sum(axis=1)
        return slopes, values, loss


def minimise(
    problem: Problem, factor: Complex, tolerance: Real
) -> tuple[Complex, np.ndarray, np.ndarray]:
    """From factors (batch, d, d) with orthogonal, growing columns, to better ones.

    It also gives the masks of those that have arrived, and of those that are at a minimum rather
    than perhaps at a saddle. Every minimum is the global one.
    """
    batch, size = factor.shape[:2]
    found, (arrived, sure) = np.zeros((batch, size**2)), np.zeros((2, batch), bool)
    found[:, :size] = np.sqrt((abs(factor) ** 2).sum(axis=1)[:, ::-1])
    basis = factor[:, :, ::-1] / found[:, None, :size]
    at = _Search(problem, basis, found.copy(), tolerance)
    for number in range(_STEPS):
        step, promised, convex = at.direction(problem)
        at.move(problem, step, promised)
        left = promised + at.update_multipliers(promised)
        if (done := left < at.tolerance).any() or number == _STEPS - 1:
            found[at.members], arrived[at.members], sure[at.members] = at.t, done, done & convex
            if done.all():
                break
            problem = problem.only(~done)
            at.keep(~done)
    return basis @ _triangle(size).multiplier(found)[:, ::2].view(complex), arrived, sure
