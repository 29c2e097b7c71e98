"""Linear inversion (the paper's Section III), for any complete or over-complete set."""

import numpy as np

from bluesky_tomo.analysis.hermitian import from_coordinates, to_coordinates
from bluesky_tomo.analysis.model import DENSE_QUBITS, CountModel, Measurement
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
    if measurement.n_qubits <= DENSE_QUBITS and model.weights.ndim == 1:
        return from_coordinates((signal / model.weights) @ inversion_coordinates(model))
    return np.array(
        [
            solve_normal_equations(
                measurement, model.member(index).weights, measurement.combine(each)
            )
            for index, each in enumerate(signal)
        ]
    )


def coefficients(model: CountModel, observables: Complex) -> Real:
    """(k, rows): Tr(observable x `invert`) is their product with each row's counts per weight."""
    measurement, weights = model.measurement, model.weights
    if measurement.n_qubits <= DENSE_QUBITS:
        design = measurement.matrix.T * weights
        return (
            np.linalg.solve(design @ measurement.matrix, to_coordinates(observables).T).T @ design
        )
    duals = [solve_normal_equations(measurement, weights, each, 1e-9) for each in observables]
    return weights * measurement.probabilities(np.array(duals))


def solve_normal_equations(
    measurement: Measurement,
    weights: Real,
    right_side: Complex,
    precision: float = 1e-11,
    steps: int = 2000,
) -> Complex:
    """The X for which the sum of weight x Tr(X E) E is `right_side`, by conjugate gradients."""
    from scipy.sparse.linalg import LinearOperator, cg

    def apply(vector: Real) -> Real:
        values = weights * measurement.probabilities(from_coordinates(vector))
        return to_coordinates(measurement.combine(values))

    def precondition(vector: Real) -> Real:
        return to_coordinates(measurement.rough_inverse(from_coordinates(vector)))

    shape = (measurement.size**2,) * 2
    solution, _ = cg(
        LinearOperator(shape, apply, dtype=float),
        to_coordinates(right_side),
        M=LinearOperator(shape, precondition, dtype=float),
        rtol=precision,
        maxiter=steps,
    )
    return from_coordinates(solution)
