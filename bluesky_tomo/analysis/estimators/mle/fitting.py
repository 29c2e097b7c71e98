"""The Poisson maximum-likelihood estimate, by whichever solver suits the size."""

from dataclasses import dataclass

import numpy as np

from bluesky_tomo.analysis.estimators.mle import factored, interior_point, newton
from bluesky_tomo.analysis.hermitian import compose
from bluesky_tomo.analysis.model import DENSE_QUBITS, TINY, CountModel, Measurement, duality_gap
from bluesky_tomo.analysis.progress import Advance, ignore_steps
from bluesky_tomo.optics.arrays import Complex, Real

_LARGEST_DENSE_MATRIX = 2**24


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
    measurement = model.measurement
    promised = promised_gap(measurement.n_qubits)
    if measurement.n_qubits <= 2 and (state := newton.solve(model, counts)) is not None:
        means = np.maximum(model.means(state), TINY)
        gap = float(duality_gap(model, counts, state, (means - counts) / means))
        if gap < _tolerance(counts[None])[0]:
            return Optimum(state, gap)
    if _dense_is_quicker(measurement):
        return _fit_dense(model, counts)
    found = Optimum(*factored.solve(model, counts, promised / 2, advance))
    if found.gap > promised and measurement.rows * measurement.size**2 <= _LARGEST_DENSE_MATRIX:
        return min(found, _fit_dense(model, counts), key=lambda each: each.gap)
    return found


def fit_many(model: CountModel, counts: Real, tolerance: float = 0.02) -> Complex:
    """The optima (batch, d, d) for counts (batch, rows), without certificates."""
    fine = tolerance < 1e-3 and model.measurement.n_qubits <= DENSE_QUBITS
    if not fine and not _dense_is_quicker(model.measurement):
        return np.array(
            [
                factored.solve(model.member(index), each, 10 * tolerance, ignore_steps, False)[0]
                for index, each in enumerate(counts)
            ]
        )
    states, _ = interior_point.solve(model, counts, np.maximum(tolerance, _precision(counts)))
    return _onto_boundary(model, counts, states)


def _dense_is_quicker(measurement: Measurement) -> bool:
    """At four qubits L-BFGS is the quicker, unless too few settings condition it badly."""
    ample = measurement.rows >= 2 * measurement.size**2
    return measurement.n_qubits <= DENSE_QUBITS - ample


def _fit_dense(model: CountModel, counts: Real) -> Optimum:
    batch = counts[None]
    states, slopes = interior_point.solve(model, batch, _tolerance(batch))
    for state in (_onto_boundary(model, batch, states)[0], states[0]):
        gap = float(duality_gap(model, counts, state, slopes[0]))
        if gap <= promised_gap(model.measurement.n_qubits):
            break
    return Optimum(state, gap)


def _tolerance(counts: Real) -> Real:
    """The gap to aim for. Few counts make a flat likelihood, and need a smaller one."""
    return np.maximum((1e-9 * counts.sum(axis=1)).clip(1e-7, 1e-4), _precision(counts))


def _precision(counts: Real) -> Real:
    """The gap below which rounding takes over."""
    return np.minimum(1e-14 * counts.sum(axis=1), 3e-3)


def _onto_boundary(model: CountModel, counts: Real, states: Complex) -> Complex:
    """Zero the eigenvalues that only the solver's barrier holds up.

    Concurrence depends on their square roots, so even 1e-8 would show in its fourth decimal.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(states)
    kets = eigenvectors.swapaxes(-1, -2)
    projectors = eigenvalues[..., None, None] * kets[..., None] * kets[..., None, :].conj()
    shares = model.weights[..., None, :] * model.measurement.probabilities(projectors)
    means = np.maximum(shares.sum(axis=1) + model.background, TINY)
    slope = np.einsum("bkr,br->bk", shares, 1 - counts / means)
    curvature = np.einsum("bkr,br->bk", shares**2, counts / means**2)
    unwanted = (slope > 2 * curvature) | (eigenvalues < 0)
    unwanted[:, -1] = False
    return compose(np.where(unwanted, 0, eigenvalues), eigenvectors)
