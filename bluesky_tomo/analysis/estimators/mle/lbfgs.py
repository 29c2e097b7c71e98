"""Quasi-Newton steps for the factor T, where a Hessian would be slow or too large.

The rows of T are taken in the gradient's eigenbasis, and its columns in the state's. The Hessian's
diagonal is then about curvature x (the state's eigenvalue) + (the gradient's), which is scaled out.
BFGS learns the rest, in the compact form of Byrd, Nocedal and Schnabel (1994). SciPy's L-BFGS would
take one member of the batch at a time.
"""

from dataclasses import dataclass

import numpy as np

from bluesky_tomo.analysis.estimators.mle.problem import Members, Problem, inner
from bluesky_tomo.analysis.hermitian import compose
from bluesky_tomo.analysis.progress import Advance
from bluesky_tomo.optics.arrays import Complex, Real, dagger

_REMEMBERED = 8
# A member has arrived once so many steps in a row have promised little.
_RECENT = 3


class _Memory(Members):
    """The latest steps s and changes of the gradient y, and the inverse Hessian that they give."""

    def __init__(self, batch: int, length: int) -> None:
        self._pairs = np.zeros((batch, 2 * _REMEMBERED, length))
        # The inverse of the triangle s_i . y_j with i <= j; y_i . y_j; and s_i . y_i.
        self._inverse = np.zeros((batch, _REMEMBERED, _REMEMBERED))
        self._changes = np.zeros((batch, _REMEMBERED, _REMEMBERED))
        self._curvatures = np.zeros((batch, _REMEMBERED, 1))
        self._scale = np.ones((batch, 1, 1))
        self._added = 0

    def add(self, step: Real, change: Real) -> None:
        slot, self._added = self._added % _REMEMBERED, self._added + 1
        self._pairs[:, slot], self._pairs[:, _REMEMBERED + slot] = step, change
        products = self._pairs @ change[:, :, None]
        with_steps, with_changes = products[:, :_REMEMBERED], products[:, _REMEMBERED:, 0]
        self._changes[:, slot] = self._changes[:, :, slot] = with_changes
        curvature, squares = with_steps[:, slot], with_changes[:, slot, None]
        # A pair along which the loss does not curve upward is left out.
        usable = curvature > 1e-9 * squares
        weight = np.divide(1, curvature, out=np.zeros_like(curvature), where=usable)
        self._inverse[:, slot] = self._inverse[:, :, slot] = 0
        self._inverse[:, :, slot] = -weight * (self._inverse @ with_steps)[:, :, 0]
        self._inverse[:, slot, slot], self._curvatures[:, slot] = weight[:, 0], curvature
        np.divide(curvature, squares, out=self._scale[:, 0], where=usable)

    def ascent(self, gradient: Real) -> Real:
        """The inverse Hessian times the gradient."""
        products = self._pairs @ gradient[:, :, None]
        first = self._inverse @ products[:, :_REMEMBERED]
        rest = self._changes @ first - products[:, _REMEMBERED:]
        second = self._inverse.swapaxes(1, 2) @ (self._curvatures * first + self._scale * rest)
        products[:, :_REMEMBERED], products[:, _REMEMBERED:] = second, -self._scale * first
        return self._scale[:, 0] * gradient + (products.swapaxes(1, 2) @ self._pairs)[:, 0]


@dataclass
class _Search(Members):
    """Where each member stands. `axes` and `scale` turn a step into a change of its factor."""

    members: np.ndarray
    tolerance: Real
    factor: Complex
    loss: Real
    axes: Complex
    adjoint: Complex
    scale: Real
    length: Real
    promises: Real
    gradient: Real

    def slope(self, pressure: Complex, factor: Complex) -> Real:
        """The loss's gradient by the steps, from that by the state."""
        turned = self.adjoint @ (pressure @ factor)
        return turned.view(float).reshape(len(factor), -1) * self.scale

    def moved(self, step: Real) -> Complex:
        change = (step * self.scale).view(complex).reshape(self.factor.shape)
        return self.factor + self.axes @ change


def minimise(
    problem: Problem, factor: Complex, tolerance: Real, steps: int, advance: Advance
) -> tuple[Complex, np.ndarray]:
    """From factors (batch, d, d) with orthogonal columns, to better ones and which have arrived."""
    at = _begin(problem, factor, tolerance)
    memory = _Memory(*at.gradient.shape)
    found, arrived = factor.copy(), np.zeros(len(factor), bool)
    for number in range(steps):
        ascent = memory.ascent(at.gradient)
        promised, step = inner(ascent, at.gradient), ascent * -at.length[:, None]
        at.promises[:, number % _RECENT] = abs(promised)
        factor = problem.allowed(at.moved(step))
        state = factor @ dagger(factor)
        rates = problem.rates_of(state)
        loss, gradient = (
            problem.loss(state, rates),
            at.slope(problem.gradient(state, rates), factor),
        )
        # A member whose step has failed stays, and takes a shorter one in the next round.
        if (worse := loss > at.loss + problem.rounding).any():
            factor[worse], gradient[worse] = at.factor[worse], at.gradient[worse]
            loss[worse], at.promises[worse] = at.loss[worse], np.inf
        memory.add(step, gradient - at.gradient)
        at.factor, at.loss, at.gradient = factor, loss, gradient
        at.length = np.where(worse, 0.3 * at.length, 1.0)
        advance(1)
        done = at.promises.sum(axis=1) < at.tolerance
        if 3 * np.count_nonzero(done) >= len(done) or number == steps - 1:
            found[at.members], arrived[at.members] = at.factor, done
            if done.all():
                break
            problem = problem.only(~done)
            memory.keep(~done)
            at.keep(~done)
    return found, arrived


def _begin(problem: Problem, factor: Complex, tolerance: Real) -> _Search:
    (batch, size), state = factor.shape[:2], factor @ dagger(factor)
    rates = problem.rates_of(state)
    pressure = problem.gradient(state, rates)
    # Schemes such as H, V, D, R look more at one side of the sphere. A filter evens that out.
    exposures, basis = np.linalg.eigh(problem.exposure)
    shares = np.maximum(exposures / exposures.mean(axis=1, keepdims=True), 1e-3)
    even, undo = compose(shares**-0.5, basis), compose(shares**0.5, basis)
    pressures, axes = np.linalg.eigh(even @ pressure @ even)
    axes, norms = even @ axes, problem.measurement.probabilities(even @ even)
    # Each operator's squared norm is spread over d^2 directions.
    curvature = (problem.curvatures(rates) * norms**2).sum(axis=1)[:, None, None] / size**2
    populations = (abs(undo @ factor) ** 2).sum(axis=1, keepdims=True)
    diagonal = 4 * curvature * populations + 2 * abs(pressures)[:, :, None]
    scale = (diagonal + 1e-12 * problem.weights.max()).reshape(batch, -1).repeat(2, axis=1) ** -0.5
    at = _Search(
        np.arange(batch), tolerance, factor, problem.loss(state, rates), axes, dagger(axes).copy(),
        scale, np.ones(batch), np.full((batch, _RECENT), np.inf), scale,
    )  # fmt: skip
    at.gradient = at.slope(pressure, factor)
    return at
