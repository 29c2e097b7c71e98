"""Linear inversion (the paper's Section III), for any complete or over-complete set."""

import numpy as np

from bluesky_tomo.analysis.hermitian import from_coordinates, to_coordinates
from bluesky_tomo.analysis.model import DENSE_QUBITS, TINY, CountModel, Measurement
from bluesky_tomo.optics.arrays import Complex, Real


def inversion_coordinates(model: CountModel) -> Real:
    """(rows, d^2): the coordinates of the paper's M matrices, for rho = sum of M x probability.

    An over-complete set has many inverses. This is the least-squares one with each row weighted
    by its exposure, so that measuring a setting twice equals measuring it twice as long.
    """
    root = np.sqrt(model.weights)[:, None]
    orthonormal, triangular = np.linalg.qr(root * model.measurement.matrix)
    return root * np.linalg.solve(triangular, orthonormal.T).T


def invert(model: CountModel, counts: Real) -> Complex:
    """The unnormalised Hermitian matrices (batch, d, d) that best give counts (batch, rows)."""
    measurement, signal = model.measurement, counts - model.background
    if measurement.n_qubits < DENSE_QUBITS and model.weights.ndim == 1:
        return from_coordinates((signal / model.weights) @ inversion_coordinates(model))
    return solve_normal_equations(measurement, model.weights, measurement.combine(signal))


def coefficients(model: CountModel, observables: Complex) -> Real:
    """(k, rows): Tr(observable x `invert`) is their product with each row's counts per weight."""
    measurement, weights = model.measurement, model.weights
    if measurement.n_qubits < DENSE_QUBITS:
        design = measurement.matrix.T * weights
        return (
            np.linalg.solve(design @ measurement.matrix, to_coordinates(observables).T).T @ design
        )
    duals = solve_normal_equations(measurement, weights, observables, 1e-9)
    return weights * measurement.probabilities(duals)


def solve_normal_equations(
    measurement: Measurement,
    weights: Real,
    right_side: Complex,
    precision: float = 1e-11,
    steps: int = 2000,
) -> Complex:
    """The X (..., d, d) for which the sum of weight x Tr(X E) E is `right_side`.

    This is the method of conjugate gradients, for a whole batch at once, which SciPy's is not.
    """

    def dot(first: Complex, second: Complex) -> Real:
        return np.einsum("...ij,...ij->...", first.view(float), second.view(float))[..., None, None]

    residual = right_side.astype(complex, order="C")
    solution, direction = np.zeros_like(residual), np.zeros_like(residual)
    enough, progress = precision**2 * dot(residual, residual), np.array(np.inf)
    for _ in range(steps):
        if not (unfinished := dot(residual, residual) > enough).any():
            break
        guess = measurement.rough_inverse(residual)
        before, progress = progress, dot(residual, guess) + TINY
        direction = guess + progress / before * direction
        applied = measurement.combine(weights * measurement.probabilities(direction))
        length = unfinished * progress / (dot(direction, applied) + TINY)
        solution += length * direction
        residual -= length * applied
    return solution
