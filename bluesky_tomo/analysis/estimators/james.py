"""The paper's own estimator (Section IV)."""

from dataclasses import dataclass

import numpy as np

from bluesky_tomo.analysis.estimators.mle import Problem, inner, solve
from bluesky_tomo.analysis.hermitian import trace
from bluesky_tomo.analysis.model import DENSE_QUBITS, CountModel
from bluesky_tomo.analysis.progress import Advance, ignore_steps
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real

_ATTEMPTS = 4
_SMALLEST_MEAN = 1e-9


def check_size(n_qubits: int) -> None:
    """Refuse what has so few counts per setting that the objective does not suit it."""
    if n_qubits > DENSE_QUBITS:
        raise InputError(f"the james method takes at most {DENSE_QUBITS} qubits; use mle")


def objective(counts: Real, means: Real) -> float:
    """The paper's "likelihood": the sum of (m - n)^2 / 2m."""
    return float(((means - counts) ** 2 / (2 * np.maximum(means, _SMALLEST_MEAN))).sum())


@dataclass(frozen=True, eq=False)
class _Objective(Problem):
    """`objective` as a loss, over the states of trace `intensity` (batch,)."""

    intensity: Real
    poisson = False

    def allowed(self, factors: Complex) -> Complex:
        factors = np.ascontiguousarray(factors)
        return factors * np.sqrt(self.intensity / inner(factors, factors))[:, None, None]

    def loss(self, states: Complex, rates: Real) -> Real:
        return (inner(self.exposure, states) + inner(self.counts, self._ratios(rates))) / 2

    def gradient(self, states: Complex, rates: Real) -> Complex:
        free = self.measurement.combine(self.weights * (1 - self._ratios(rates) ** 2) / 2)
        along_trace = inner(free, states) / self.intensity
        return free - along_trace[:, None, None] * np.eye(states.shape[1])

    def curvatures(self, rates: Real) -> Real:
        return self.weights * self._ratios(rates) ** 2 / rates

    def _ratios(self, rates: Real) -> Real:
        return self.counts / np.maximum(self.weights * rates, _SMALLEST_MEAN)


def fit(
    model: CountModel, counts: Real, linear: Complex, advance: Advance = ignore_steps
) -> tuple[Complex, bool]:
    """N T^dagger T / Tr(T^dagger T) at the objective's minimum, and whether that was reached.

    As in the paper N is not fitted: it is the `linear` inversion's, n1 + ... + n4 for Table 1.
    """
    problem, states = _Objective.of(model, counts[None], intensity=trace(linear[None])), None
    for attempt in range(_ATTEMPTS):
        states = solve(problem, np.array([1e-10 / 1e3**attempt]), advance, states)
        # The objective is convex, so it cannot fall by more than its tangent plane does.
        steepest = np.linalg.eigvalsh(problem.gradient(states, problem.rates_of(states)))[0, 0]
        if converged := bool(-steepest * trace(linear) < max(0.01, 1e-7 * counts.sum())):
            break
    assert states is not None
    return states[0], converged


def fit_many(model: CountModel, counts: Real, linear: Complex, tolerance: float) -> Complex:
    """The same for a batch. Where linear inversion has no positive intensity the state is zero."""
    intensity = trace(linear)
    problem = _Objective.of(model, counts, intensity=np.where(intensity > 0, intensity, 1))
    return solve(problem, np.full(len(counts), tolerance)) * (intensity > 0)[:, None, None]
