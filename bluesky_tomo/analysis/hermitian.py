"""Real coordinates for Hermitian matrices, and their eigen-decompositions."""

import numpy as np

from bluesky_tomo.optics.arrays import Complex, Real, dagger


def to_coordinates(matrices: Complex) -> Real:
    """(..., d, d) -> (..., d^2), such that Tr(A B) is the dot product of their coordinates.

    The real part is symmetric and the imaginary part antisymmetric, so their sum loses nothing.
    These coordinates play the part of the paper's Gamma matrices.
    """
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1)


def from_coordinates(coordinates: Real) -> Complex:
    """The inverse of `to_coordinates`."""
    size = round(coordinates.shape[-1] ** 0.5)
    square = coordinates.reshape(*coordinates.shape[:-1], size, size)
    return (0.5 + 0.5j) * square + (0.5 - 0.5j) * square.swapaxes(-1, -2)


def compose(eigenvalues: Real, eigenvectors: Complex) -> Complex:
    """The matrices (..., d, d) with eigenvalues (..., r) on the columns of (..., d, r)."""
    return (eigenvectors * eigenvalues[..., None, :]) @ dagger(eigenvectors)


def trace(matrices: Complex) -> Real:
    """(..., d, d) -> (...)."""
    return np.einsum("...ii->...", matrices).real


def normalised(matrices: Complex) -> Complex:
    """Exactly Hermitian matrices of unit trace."""
    return (matrices + dagger(matrices)) / (2 * trace(matrices)[..., None, None])


def triangular_basis(size: int) -> Complex:
    """(d^2, d, d): the matrices that the paper's T is a real sum of, the diagonal ones first."""
    rows, columns = np.tril_indices(size, -1)
    diagonal, below = np.arange(size), size + 2 * np.arange(len(rows))
    elements = np.zeros((size**2, size, size), complex)
    elements[diagonal, diagonal, diagonal] = 1
    elements[below, rows, columns] = 1
    elements[below + 1, rows, columns] = 1j
    return elements
