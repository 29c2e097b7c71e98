"""The operators that were measured, as a linear map from states to probabilities.

A row is one outcome of one setting. Up to three qubits, and for batches of four, the map is a plain
matrix, the paper's B. Otherwise it is applied to each half of the qubits in turn, and never stored.
"""

from collections.abc import Iterator
from functools import cache, cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from bluesky_tomo.analysis.hermitian import from_coordinates, to_coordinates
from bluesky_tomo.optics.arrays import Complex, Real, row_kron
from bluesky_tomo.optics.stokes import PAULI, stokes_vectors

DENSE_QUBITS = 4
_CHUNK_ELEMENTS = 2**17
_IDEAL_PORTS = np.array([[1.0, 1, 1, 1], [1, -1, -1, -1]])


class Measurement:
    """The operators E of the projectors (S, n, 2), with `outcomes` rows a setting.

    `reused=False` is for a map that is applied once, where preparing it would not pay.
    """

    def __init__(
        self, projectors: Complex, outcomes: int, crosstalk: Real | None, reused: bool = True
    ) -> None:
        self.projectors, self.outcomes, self.crosstalk = projectors, outcomes, crosstalk
        self.n_qubits = projectors.shape[1]
        self.size = 2**self.n_qubits
        self.rows = len(projectors) * outcomes
        self._reused = reused
        self._dense = reused and self.n_qubits <= DENSE_QUBITS
        joint = crosstalk is not None and crosstalk.ndim == 2
        self._mixing = crosstalk[:outcomes] if crosstalk is not None and joint else None
        # What each port of each qubit multiplies a Stokes vector by: (n, ports, 4).
        ports = np.broadcast_to(_IDEAL_PORTS, (self.n_qubits, 2, 4))
        if crosstalk is not None and not joint:
            ports = crosstalk @ ports
        self._ports = ports if joint or outcomes > 1 else ports[:, :1]

    @cached_property
    def matrix(self) -> Real:
        """(rows, 4^n): the operators' coordinates."""
        vectors = _port_vectors(self.projectors, self._ports)
        entries = row_kron(vectors @ (PAULI.reshape(4, 4) / 2))
        ideal = (entries.real + entries.imag)[:, _entry_order(self.n_qubits)]
        if self._mixing is None:
            return np.ascontiguousarray(ideal)
        return (self._mixing @ ideal.reshape(-1, self.size, self.size**2)).reshape(self.rows, -1)

    def probabilities(self, states: Complex) -> Real:
        """Tr(state E) for each row: (..., d, d) -> (..., rows)."""
        if self._dense and (states.ndim > 2 or self.n_qubits < DENSE_QUBITS):
            return to_coordinates(states) @ self.matrix.T
        if states.ndim > 2:
            return np.array([self.probabilities(state) for state in states])
        ideal = self._halves.probabilities(states)
        if self._mixing is None:
            return ideal
        return (ideal.reshape(-1, self.size) @ self._mixing.T).ravel()

    def combine(self, values: Real) -> Complex:
        """The sum over rows of value x E: (..., rows) -> (..., d, d)."""
        if self._dense and (values.ndim > 1 or self.n_qubits < DENSE_QUBITS):
            return from_coordinates(values @ self.matrix)
        if values.ndim > 1:
            return np.array([self.combine(each) for each in values])
        if self._mixing is not None:
            values = (values.reshape(-1, self.outcomes) @ self._mixing).ravel()
        return self._halves.combine(values)

    def rough_inverse(self, matrix: Complex) -> Complex:
        """Undo `combine(probabilities(.))`: exactly, if the settings are a full product grid."""
        left, right = self._inverse_grams
        return self._halves.from_stokes(left @ self._halves.to_stokes(matrix) @ right)

    @cached_property
    def qubit_grams(self) -> list[Real]:
        """For each qubit, the mean outer product (4, 4) of its operators' Stokes vectors."""
        grams = []
        for qubit, ports in enumerate(self._ports):
            vectors = stokes_vectors(self.projectors[:, qubit])
            grams.append(vectors.T @ vectors * (ports.T @ ports) / (len(vectors) * len(ports)))
        return grams

    @cached_property
    def _inverse_grams(self) -> tuple[Real, Real]:
        inverses = [np.linalg.pinv(gram, hermitian=True) for gram in self.qubit_grams]
        split = self.n_qubits // 2
        halves = inverses[:split], inverses[split:]
        left, right = (reduce(np.kron, [np.eye(1), *half]) for half in halves)
        return left * self.size**3 / self.rows, right

    @cached_property
    def _halves(self) -> "_Halves":
        return _Halves(self.projectors, self._ports, self._reused)


class _Half:
    """Some of the qubits: their distinct operators, and which one each row has."""

    def __init__(self, projectors: Complex, ports: Real, find_repeats: bool) -> None:
        settings, n_qubits = projectors.shape[:2]
        self.size = 2**n_qubits
        self.outcomes = ports.shape[1] ** n_qubits
        self.of_setting = np.arange(settings)
        if find_repeats:
            _, first, self.of_setting = np.unique(
                _fingerprints(projectors), return_index=True, return_inverse=True
            )
            projectors = projectors[first]
        self.vectors = _port_vectors(projectors, ports) if n_qubits else np.ones((settings, 1, 1))
        self.pauli = _pauli_products(n_qubits)


class _Halves:
    """Tr(state E_left x E_right), as left^T (the state's Stokes matrix) right."""

    def __init__(self, projectors: Complex, ports: Real, find_grid: bool) -> None:
        split = projectors.shape[1] // 2
        self._left = left = _Half(projectors[:, :split], ports[:split], find_grid)
        self._right = right = _Half(projectors[:, split:], ports[split:], find_grid)
        outcome = np.arange(left.outcomes * right.outcomes)
        self._left_index = (
            left.of_setting[:, None] * left.outcomes + outcome // right.outcomes
        ).ravel()
        self._right_index = (
            right.of_setting[:, None] * right.outcomes + outcome % right.outcomes
        ).ravel()
        self._grid: tuple[Real, Real, NDArray[np.intp]] | None = None
        if find_grid and len(left.vectors) * len(right.vectors) <= 16 * len(self._left_index):
            cells = self._left_index * len(right.vectors) + self._right_index
            self._grid = row_kron(left.vectors), row_kron(right.vectors), cells

    def to_stokes(self, matrix: Complex) -> Real:
        """Tr(matrix sigma_left x sigma_right) / d, as (4^left, 4^right)."""
        left, right = self._left, self._right
        blocks = matrix.reshape(left.size, right.size, left.size, right.size).swapaxes(1, 2)
        stokes = left.pauli.conj() @ blocks.reshape(left.size**2, -1) @ right.pauli.conj().T
        return stokes.real / len(matrix)

    def from_stokes(self, stokes: Real) -> Complex:
        """The sum of stokes x sigma_left x sigma_right / d."""
        left, right = self._left, self._right
        size = left.size * right.size
        blocks = (left.pauli.T @ stokes @ right.pauli).reshape(left.size, left.size, right.size, -1)
        return blocks.swapaxes(1, 2).reshape(size, size) / size

    def probabilities(self, state: Complex) -> Real:
        stokes = self.to_stokes(state)
        if self._grid is not None:
            left, right, cells = self._grid
            return (left @ stokes @ right.T).take(cells)
        return np.concatenate(
            [np.einsum("rk,rk->r", left @ stokes, right) for _, left, right in self._chunks()]
        )

    def combine(self, values: Real) -> Complex:
        if self._grid is not None:
            left, right, cells = self._grid
            table = np.bincount(cells, values, len(left) * len(right)).reshape(len(left), -1)
            return self.from_stokes(left.T @ table @ right)
        parts = ((left.T * values[rows]) @ right for rows, left, right in self._chunks())
        return self.from_stokes(reduce(np.add, parts))

    def _chunks(self) -> Iterator[tuple[slice, Real, Real]]:
        step = _CHUNK_ELEMENTS // self._right.size**2
        for start in range(0, len(self._left_index), step):
            rows = slice(start, start + step)
            left = self._left.vectors[self._left_index[rows]]
            yield rows, row_kron(left), row_kron(self._right.vectors[self._right_index[rows]])


def _port_vectors(projectors: Complex, ports: Real) -> Real:
    """The Stokes vectors (S x outcomes, n, 4) of each outcome's operator on each qubit."""
    n_qubits, port_count = ports.shape[:2]
    if port_count == 1:
        return stokes_vectors(projectors) * ports[:, 0]
    chosen = np.indices((port_count,) * n_qubits).reshape(n_qubits, -1).T
    factors = ports[np.arange(n_qubits), chosen]
    return (stokes_vectors(projectors)[:, None] * factors).reshape(-1, n_qubits, 4)


def _fingerprints(projectors: Complex) -> Complex:
    """A number a setting, equal for settings whose kets differ only in phase."""
    mix = np.random.default_rng(0).normal(size=(projectors.shape[1], 2, 4))
    keys = np.zeros(len(projectors), complex)
    for qubit, (real, imag) in enumerate(mix):
        keys += (stokes_vectors(projectors[:, qubit]).round(13) * (real + 1j * imag)).sum(axis=1)
    return keys


@cache
def _pauli_products(n_qubits: int) -> Complex:
    """(4^n, 4^n): each product of Pauli matrices, flattened."""
    return reduce(np.kron, [PAULI] * n_qubits, np.ones((1, 1, 1), complex)).reshape(4**n_qubits, -1)


@cache
def _entry_order(n_qubits: int) -> NDArray[np.intp]:
    """From one (row, column) pair a qubit to all rows, then all columns."""
    rows_then_columns = np.arange(2 * n_qubits).reshape(n_qubits, 2).T.ravel()
    return np.arange(4**n_qubits).reshape((2,) * 2 * n_qubits).transpose(rows_then_columns).ravel()
