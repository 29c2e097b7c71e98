"""Stokes parameters of one and of n qubits (the paper's Section II).

The axes are the paper's: S1 = H - V, S2 = A - D and S3 = R - L, with R = (H - iV)/sqrt 2.
Most optics texts take S2 = D - A.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real, read_only

PAULI = read_only(
    np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, -1], [-1, 0]], [[0, 1j], [-1j, 0]]])
)
"""The paper's sigma_0 to sigma_3, in the H/V basis."""


def stokes_vectors(kets: Complex) -> Real:
    """(1, S1, S2, S3) of unit kets: (..., 2) -> (..., 4)."""
    h_weight, v_weight = abs(kets[..., 0]) ** 2, abs(kets[..., 1]) ** 2
    coherence = -2 * kets[..., 0].conj() * kets[..., 1]
    return np.stack(
        [h_weight + v_weight, h_weight - v_weight, coherence.real, coherence.imag], axis=-1
    )


def ket_from_direction(direction: ArrayLike) -> Complex:
    """The unit kets (..., 2) that point along (S1, S2, S3) on the Poincare sphere."""
    s1, s2, s3 = np.asarray(direction, dtype=float).T
    half_polar = np.arctan2(np.hypot(s2, s3), s1) / 2
    phase = np.exp(1j * np.arctan2(-s3, -s2))
    return np.array([np.cos(half_polar), np.sin(half_polar) * phase]).T.copy()


def stokes_parameters(rho: ArrayLike) -> Real:
    """S[i1, ..., in] = Tr(rho sigma_i1 x ... x sigma_in): (2^n, 2^n) -> (4,) * n."""
    matrix = np.asarray(rho, dtype=complex)
    n_qubits = max(len(np.atleast_1d(matrix)).bit_length() - 1, 1)
    if matrix.shape != (2**n_qubits,) * 2:
        raise InputError(f"a density matrix is 2^n x 2^n; this has the shape {matrix.shape}")
    row_then_column = np.arange(2 * n_qubits).reshape(2, n_qubits).T.ravel()
    by_qubit = matrix.reshape((2,) * 2 * n_qubits).transpose(row_then_column)
    return _on_each_qubit(PAULI.conj().reshape(4, 4), by_qubit.reshape((4,) * n_qubits)).real


def state_from_stokes(parameters: ArrayLike) -> Complex:
    """The density matrix of Stokes parameters of any intensity: (4,) * n -> (2^n, 2^n)."""
    stokes = _four_a_qubit(parameters, "Stokes parameters")
    if not stokes.flat[0] > 0:
        raise InputError("the first Stokes parameter, the intensity, must be positive")
    n_qubits, size = stokes.ndim, 2**stokes.ndim
    by_qubit = _on_each_qubit(PAULI.reshape(4, 4).T, stokes / stokes.flat[0])
    rows_then_columns = np.arange(2 * n_qubits).reshape(n_qubits, 2).T.ravel()
    matrix = by_qubit.reshape((2,) * 2 * n_qubits).transpose(rows_then_columns)
    return matrix.reshape(size, size) / size


def stokes_from_counts(counts: ArrayLike) -> Real:
    """Stokes parameters from Stokes's own measurements: (4,) * n -> (4,) * n.

    Along each qubit's axis the counts are those behind a neutral 50% filter and behind
    polarizers for H, A and R, so that S0 = 2 n0 and Si = 2 (ni - n0).
    """
    to_stokes = 2.0 * np.array([[1, 0, 0, 0], [-1, 1, 0, 0], [-1, 0, 1, 0], [-1, 0, 0, 1]])
    return _on_each_qubit(to_stokes, _four_a_qubit(counts, "Stokes measurements")).real


def _four_a_qubit(values: ArrayLike, what: str) -> Real:
    array = np.asarray(values, dtype=float)
    if set(array.shape) != {4}:
        raise InputError(f"{what} have one axis of 4 a qubit; these have the shape {array.shape}")
    return array


def _on_each_qubit(matrix: NDArray[np.inexact], tensor: NDArray[np.inexact]) -> Complex:
    result = tensor.astype(complex)
    for _ in range(tensor.ndim):
        result = np.tensordot(result, matrix, axes=(0, 1))
    return result
