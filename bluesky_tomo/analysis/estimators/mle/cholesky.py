"""Linear systems that should be positive definite, a batch at a time."""

import numpy as np

from bluesky_tomo.optics.arrays import Real

# From so many small systems on, a loop over their columns is quicker than one over the systems.
_MANY, _SMALL = 32, 16


def solve_positive(matrices: Real, right_sides: Real) -> tuple[Real, np.ndarray]:
    """The solutions (batch, k), and a mask of the matrices that are not positive definite.

    The solutions of those are finite, but mean nothing.
    """
    batch, size = right_sides.shape
    if batch >= _MANY and size <= _SMALL:
        return _by_columns(matrices, right_sides)
    from scipy.linalg.lapack import dposv

    solutions, failed = np.empty((batch, size)), np.empty(batch, bool)
    for member in range(batch):
        _, solutions[member], failed[member] = dposv(matrices[member].T, right_sides[member], 1)
    return solutions, failed


def _by_columns(matrices: Real, right_sides: Real) -> tuple[Real, np.ndarray]:
    """Cholesky's method with the batch on the last axis. The right side is one more row."""
    batch, size = right_sides.shape
    columns = np.empty((size, size + 1, batch))
    columns[:, :size], columns[:, size] = matrices.transpose(1, 2, 0), right_sides.T
    with np.errstate(all="ignore"):
        for k in range(size):
            column = columns[k, k:]
            column -= np.einsum("jib,jb->ib", columns[:k, k:], columns[:k, k])
            column *= 1 / np.sqrt(column[0])
        solutions = columns[:, size]
        for k in range(size - 1, -1, -1):
            solutions[k] /= columns[k, k]
            solutions[:k] -= columns[:k, k] * solutions[k]
    failed = ~np.isfinite(solutions.sum(axis=0))
    return np.where(failed[:, None], 0, solutions.T), failed
