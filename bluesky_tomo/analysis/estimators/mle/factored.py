"""The least loss over T, in state = T T^dagger, for a batch of counts.

It works in stages. Each starts from the state's eigenbasis, and takes `newton` or `lbfgs` steps.
A column of T that has shrunk to zero cannot grow again, so each stage ends by adding to the state
wherever the gradient is still negative.
"""

import numpy as np

from bluesky_tomo.analysis.estimators.linear import solve_normal_equations
from bluesky_tomo.analysis.estimators.mle import lbfgs, newton
from bluesky_tomo.analysis.estimators.mle.cholesky import solve_positive
from bluesky_tomo.analysis.estimators.mle.problem import Problem, inner
from bluesky_tomo.analysis.hermitian import compose, from_coordinates, trace
from bluesky_tomo.analysis.progress import Advance, ignore_steps
from bluesky_tomo.optics.arrays import Complex, Real, dagger

_MAX_STAGES = 20
_STEPS_PER_STAGE = 60
_LARGEST_HESSIAN_WORK = 2**21


def solve(
    problem: Problem,
    tolerance: Real,
    advance: Advance = ignore_steps,
    start: Complex | None = None,
    stage: int = 0,
) -> Complex:
    """The states (batch, d, d), each within about its tolerance (batch,) of the least loss.

    `start` and `stage` take up the work where an earlier call left it.
    """
    factors = _first_factors(problem) if start is None else _factors(problem, start)
    found, members = np.empty_like(factors), np.arange(len(problem))
    for number in range(stage, _MAX_STAGES):
        if _newton_is_quicker(problem, number):
            factors, arrived, sure = newton.minimise(problem, factors, tolerance)
            factors = problem.allowed(factors)
        else:
            steps, sure = _STEPS_PER_STAGE * (1 + number), np.zeros(len(problem), bool)
            factors, arrived = lbfgs.minimise(problem, factors, tolerance / 2, steps, advance)
        found[members] = states = factors @ dagger(factors)
        if sure.all():
            break
        problem, states = problem.only(~sure), states[~sure]
        members, tolerance, arrived = members[~sure], tolerance[~sure], arrived[~sure]
        growth, gain = _growth(problem, states)
        if (done := arrived & (gain < tolerance / 4)).all():
            break
        problem, members, tolerance = problem.only(~done), members[~done], tolerance[~done]
        factors = _factors(problem, (states + growth)[~done])
    return found


def _newton_is_quicker(problem: Problem, stage: int) -> bool:
    """It is for small matrices, and for those that are too ill-conditioned for the other."""
    size, rows = problem.measurement.size, problem.measurement.rows
    if not problem.poisson:
        return False
    small = size <= 4 or (size == 8 and len(problem) <= 2)
    return small or (stage >= 3 and len(problem) * rows * size**2 <= _LARGEST_HESSIAN_WORK)


def _factors(problem: Problem, states: Complex) -> Complex:
    populations, basis = np.linalg.eigh(states)
    populations = np.maximum(populations, 1e-18 * populations[:, -1:])
    return problem.allowed(basis * np.sqrt(populations[:, None]))


def _least_squares(problem: Problem) -> Complex:
    """The Hermitian matrices that fit best, with each row weighted by about its shot noise."""
    measurement, weights, counts = problem.measurement, problem.weights, problem.counts
    signal = counts if problem.offset is None else counts - weights * problem.offset
    if _newton_is_quicker(problem, 0):
        weighted = measurement.matrix.T * (weights / (counts + 1))[:, None]
        normal = (weighted * weights[:, None]) @ measurement.matrix
        return from_coordinates(solve_positive(normal, (weighted @ signal[:, :, None])[:, :, 0])[0])
    # Without those weights a product grid is solved in one step. A few more go most of the way.
    plain = solve_normal_equations(measurement, weights, measurement.combine(signal), 1e-5, 30)
    precision = weights / (counts + 0.01 * counts.mean(axis=1, keepdims=True) + 1)
    left = measurement.combine(precision * (signal - weights * measurement.probabilities(plain)))
    return plain + solve_normal_equations(measurement, precision * weights, left, 0.01, 4)


def _first_factors(problem: Problem) -> Complex:
    """Least squares, with as much of the spectrum kept as leaves the trace right."""
    size, counts, linear = problem.measurement.size, problem.counts, _least_squares(problem)
    eigenvalues, basis = np.linalg.eigh(linear)
    rate = size * counts.sum(axis=1) / trace(problem.exposure)
    total = np.maximum(eigenvalues.sum(axis=1), 0.1 * rate)[:, None]
    shifts = (np.cumsum(eigenvalues[:, ::-1], axis=1) - total) / np.arange(1, size + 1)
    # No column may start at zero. The most negative eigenvalue shows the size of the noise.
    floor = np.maximum(-0.1 * eigenvalues[:, :1], 1e-13 * total)
    populations = np.maximum(eigenvalues - shifts.max(axis=1, keepdims=True), floor)
    return problem.allowed(basis * np.sqrt(populations[:, None]))


def _growth(problem: Problem, states: Complex) -> tuple[Complex, Real]:
    """The best step along the gradient's negative part, and what it gains."""
    rates = problem.rates_of(states)
    pressures, axes = np.linalg.eigh(problem.gradient(states, rates))
    wanting = np.maximum(-pressures, 0)
    direction, slope = compose(wanting, axes), inner(wanting, wanting)
    changes = problem.measurement.probabilities(direction)
    length = slope / (inner(problem.curvatures(rates), changes**2) + 1e-100)
    return length[:, None, None] * direction, length * slope / 2
