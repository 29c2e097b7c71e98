"""The Poisson maximum-likelihood estimate: one with a certificate, or many without."""

from dataclasses import dataclass

import numpy as np

from bluesky_tomo.analysis.estimators.linear import solve_normal_equations
from bluesky_tomo.analysis.estimators.mle import factored
from bluesky_tomo.analysis.estimators.mle.preserving import Preserving
from bluesky_tomo.analysis.estimators.mle.problem import Problem
from bluesky_tomo.analysis.hermitian import compose
from bluesky_tomo.analysis.model import DENSE_QUBITS, CountModel, duality_gap
from bluesky_tomo.analysis.progress import Advance, ignore_steps
from bluesky_tomo.optics.arrays import Complex, Real, dagger

_ATTEMPTS = 4
_CORRECTION_STEPS = 100


@dataclass(frozen=True, eq=False)
class Optimum:
    """An unnormalised state (d, d), and the bound on its distance from the maximum."""

    state: Complex
    gap: float


def promised_gap(n_qubits: int) -> float:
    """The largest gap at which a fit counts as converged."""
    return 0.01 if n_qubits <= DENSE_QUBITS else 0.1


def fit_certified(model: CountModel, counts: Real, advance: Advance = ignore_steps) -> Optimum:
    """The optimum for counts (rows,)."""
    problem, states, n_qubits = _posed(model, counts[None]), None, model.measurement.n_qubits
    wanted = promised_gap(n_qubits)
    tolerance = np.array([1e-7 if n_qubits < DENSE_QUBITS else wanted / 100])
    best = Optimum(np.empty(0, complex), np.inf)
    for attempt in range(_ATTEMPTS):
        states = factored.solve(problem, tolerance / 30**attempt, advance, states, 2 * attempt)
        # Newton's steps leave the eigenvalues that are not needed at zero, to within rounding.
        exact = states if n_qubits <= 2 else _onto_boundary(problem, states, wanted / 10)
        if (gap := _certificate(model, problem, exact, wanted)) < best.gap:
            best = Optimum(exact[0], gap)
        if gap < wanted:
            break
    return best


def fit_many(model: CountModel, counts: Real, tolerance: float = 0.02) -> Complex:
    """The optima (batch, d, d) for counts (batch, rows), without certificates.

    Each is within about `tolerance` of its maximum, in log-likelihood.
    """
    return factored.solve(_posed(model, counts), np.full(len(counts), tolerance))


def _posed(model: CountModel, counts: Real) -> Problem:
    return (Preserving if model.preserving else Problem).of(model, counts)


def _onto_boundary(problem: Problem, states: Complex, allowed: float) -> Complex:
    """Zero the eigenvalues that the solver has only made very small, if that loses little.

    Concurrence depends on their square roots, and the p-value on how many there are.
    """
    rates = problem.rates_of(states)
    populations, basis = np.linalg.eigh(states)
    pressures = (basis.conj() * (problem.gradient(states, rates) @ basis)).sum(axis=1).real
    curvature = problem.curvatures(rates).sum() / states[0].size
    needed = 10 * curvature * populations > pressures.clip(0)
    factors = problem.allowed(basis * np.sqrt(populations * needed)[:, None])
    cut = factors @ dagger(factors)
    lost = problem.loss(cut, problem.rates_of(cut)) - problem.loss(states, rates)
    return cut if lost < allowed + problem.rounding else states


def _certificate(model: CountModel, problem: Problem, states: Complex, wanted: float) -> float:
    """The duality gap, with the slopes corrected if need be.

    The state's own slopes give a gap of first order in its error. Slopes that give exactly the
    nearest gradient that is positive, and zero on the state, give one of second order.
    """
    counts, state, rates = problem.counts[0], states[0], problem.rates_of(states)
    slopes = 1 - counts / (model.weights * rates[0])
    gradient = problem.gradient(states, rates)[0]
    multiplier = Problem.gradient(problem, states, rates)[0] - gradient if model.preserving else 0.0
    if (gap := float(duality_gap(model, counts, state, slopes, multiplier))) < wanted:
        return gap
    curvatures = problem.curvatures(rates)[0]
    pressures, basis = np.linalg.eigh(gradient - curvatures.sum() / state.size * state)
    change, precision = compose(pressures.clip(0), basis) - gradient, 0.5 * wanted / gap
    # Rows that counted nothing have no curvature, so there may be no such slopes.
    with np.errstate(all="ignore"):
        step = solve_normal_equations(
            model.measurement, curvatures, change, precision, _CORRECTION_STEPS
        )
    if not abs(step).max() < abs(state).max():
        return gap
    slopes = slopes + curvatures / model.weights * model.measurement.probabilities(step)
    return min(gap, float(duality_gap(model, counts, state, slopes, multiplier)))
