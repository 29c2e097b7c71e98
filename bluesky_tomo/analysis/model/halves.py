"""Product operators applied to each half of the qubits in turn, so that they are never stored.

Tr(state A x B) is a^T X b, where a and b are the coordinates of A and B, and X holds those of the
state. If the settings form a grid, all rows then come from two matrix products.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, reduce
from itertools import product

import numpy as np
from numpy.typing import NDArray

from bluesky_tomo.analysis.hermitian import to_coordinates
from bluesky_tomo.optics.arrays import Complex, Real, row_kron
from bluesky_tomo.optics.stokes import PAULI, stokes_vectors

_CHUNK_ELEMENTS = 2**17
# A grid is used if at least one in so many of its cells was measured.
_SPARSEST_GRID = 16
# From so many qubits on, a half that is itself a full grid is applied in two parts.
_SPLIT_AGAIN = 4
_HASH_FACTORS = np.random.default_rng(0).integers(2**62, size=16).astype(np.uint64) * 2 + 1

HalfSettings = tuple[np.ndarray, NDArray[np.intp]]
"""The distinct settings (P, qubits, 2) of some qubits, and which of those (S,) each setting has."""


class Half:
    """Some of the qubits.

    Attributes
    ----------
    projectors
        (P, qubits, 2) their distinct settings, in the order in which those first appear.
    of_setting
        (S,) which of those each setting has.
    vectors
        (P x outcomes, qubits, 4) the Stokes vectors of their operators.
    cells
        (P x outcomes,) the place of each of those in the result of `apply`.
    pauli
        (4^qubits, 4^qubits) turns products of those vectors into coordinates.
    """

    def __init__(self, settings: HalfSettings, ports: Sequence[Real], find_grid: bool) -> None:
        self.projectors, self.of_setting = settings
        n_qubits = self.projectors.shape[1]
        self.size, self.outcomes = 2**n_qubits, math.prod(map(len, ports))
        self.vectors: Real = np.ones((len(self.projectors), 1, 1))
        if n_qubits:
            self.vectors = port_vectors(self.projectors, ports)
        self.pauli = pauli_coordinates(n_qubits)
        self._quarters: tuple[Real, Real] | None = None
        self.cells = np.arange(len(self.vectors))
        large = find_grid and n_qubits >= _SPLIT_AGAIN and len(self.projectors) <= 6**n_qubits
        if large and (parts := Halves(halved(self.projectors), ports, True)).is_product:
            self._quarters = row_kron(parts.left.vectors), row_kron(parts.right.vectors)
            self.cells = parts.cells()

    def apply(self, coordinates: Real) -> Real:
        """(batch, 4^qubits, k) -> (batch, cells, k): the products with each operator."""
        if self._quarters is None:
            return self._matrix @ coordinates
        (first, second), (batch, _, width) = self._quarters, coordinates.shape
        stokes = (self.pauli @ coordinates).reshape(batch, first.shape[1], -1, width)
        return (first @ (second @ stokes).reshape(batch, first.shape[1], -1)).reshape(
            batch, -1, width
        )

    def gather(self, values: Real) -> Real:
        """The transpose of `apply`."""
        if self._quarters is None:
            return self._matrix.T @ values
        (first, second), (batch, _, width) = self._quarters, values.shape
        partly = (first.T @ values.reshape(batch, len(first), -1)).reshape(
            batch, -1, len(second), width
        )
        return self.pauli.T @ (second.T @ partly).reshape(batch, -1, width)

    @cached_property
    def _matrix(self) -> Real:
        return row_kron(self.vectors) @ self.pauli

    @cached_property
    def qubit_grams(self) -> Real:
        """(qubits, 4, 4): the mean outer product of each qubit's Stokes vectors over all rows."""
        shares = np.bincount(self.of_setting).repeat(self.outcomes) / len(self.of_setting)
        by_qubit = self.vectors.swapaxes(0, 1)
        return (by_qubit.swapaxes(1, 2) * shares / self.outcomes) @ by_qubit

    @cached_property
    def inverse_gram(self) -> Real:
        """The inverse of the operators' mean outer product, if the qubits are set independently."""
        inverses = np.linalg.pinv(self.qubit_grams, hermitian=True)
        return self.pauli.T @ reduce(np.kron, inverses) @ self.pauli * self.size**2


class Halves:
    """The operators of `halved` projectors, with each qubit's factors (ports, 4) on them.

    Attributes
    ----------
    is_product
        Whether every setting of one half was measured exactly once with every one of the other.
    """

    def __init__(
        self, settings: Sequence[HalfSettings], ports: Sequence[Real], find_grid: bool
    ) -> None:
        split = len(ports) // 2
        self.left = left = Half(settings[0], ports[:split], find_grid)
        self.right = right = Half(settings[1], ports[split:], find_grid)
        self._places = _places(left.size, right.size)
        size, rows = (
            len(left.vectors) * len(right.vectors),
            len(left.of_setting) * left.outcomes * right.outcomes,
        )
        self._on_grid = find_grid and size <= _SPARSEST_GRID * rows
        cells = self.cells()
        self._cell_of_row: NDArray[np.intp] | None = cells
        self._row_of_cell: NDArray[np.intp] | None = None
        self.is_product = (
            self._on_grid and size == rows and bool(np.bincount(cells, minlength=size).all())
        )
        if self.is_product and (np.diff(cells) > 0).all():
            self._cell_of_row = None
        elif self.is_product:
            self._row_of_cell = np.empty_like(cells)
            self._row_of_cell[cells] = np.arange(rows)

    def probabilities(self, states: Complex) -> Real:
        """(batch, d, d) -> (batch, rows)."""
        split = self._split(states)
        if not self._on_grid:
            stokes = self.left.pauli @ split @ self.right.pauli.T
            parts = [np.einsum("brk,rk->br", a @ stokes, b) for _, a, b in self._chunks()]
            return np.concatenate(parts, axis=1)
        by_right = self.right.apply(split.swapaxes(1, 2))
        table = self.left.apply(by_right.swapaxes(1, 2)).reshape(len(states), -1)
        return table if self._cell_of_row is None else table.take(self._cell_of_row, axis=1)

    def combine(self, values: Real) -> Complex:
        """(batch, rows) -> (batch, d, d)."""
        if not self._on_grid:
            parts = ((a.T * values[:, None, rows]) @ b for rows, a, b in self._chunks())
            return self._joined(self.left.pauli.T @ reduce(np.add, parts) @ self.right.pauli)
        left, right = self.left.vectors, self.right.vectors
        if self._row_of_cell is not None:
            values = values.take(self._row_of_cell, axis=1)
        elif self._cell_of_row is not None:
            size = len(left) * len(right)
            values = np.array([np.bincount(self._cell_of_row, each, size) for each in values])
        by_right = self.left.gather(values.reshape(-1, len(left), len(right)))
        return self._joined(self.right.gather(by_right.swapaxes(1, 2)).swapaxes(1, 2))

    def undo_gram(self, matrices: Complex) -> Complex:
        """Apply both halves' `inverse_gram` to matrices (batch, d, d)."""
        split = self._split(matrices)
        return self._joined(self.left.inverse_gram @ split @ self.right.inverse_gram)

    def cells(self) -> NDArray[np.intp]:
        """(rows,): each row's place in the table of the left operators by the right ones."""
        left, right = (
            each.of_setting[:, None] * each.outcomes + np.arange(each.outcomes)
            for each in (self.left, self.right)
        )
        if self._on_grid:
            left, right = self.left.cells[left], self.right.cells[right]
        return (left[:, :, None] * len(self.right.vectors) + right[:, None]).ravel()

    def _split(self, matrices: Complex) -> Real:
        """(batch, 4^left, 4^right): the X of Hermitian matrices."""
        parts = np.ascontiguousarray(matrices, complex).view(float).reshape(len(matrices), -1)
        split = parts.take(self._places[0], axis=1) + parts.take(self._places[1], axis=1)
        return split.reshape(-1, self.left.size**2, self.right.size**2)

    def _joined(self, split: Real) -> Complex:
        """The inverse of `_split`."""
        size, flat = self.left.size * self.right.size, split.reshape(len(split), -1) / 2
        first, second = (flat.take(each, axis=1).view(complex) for each in self._places[2:])
        return (first + second.conj()).reshape(-1, size, size)

    def _chunks(self) -> Iterator[tuple[slice, Real, Real]]:
        assert self._cell_of_row is not None
        step = _CHUNK_ELEMENTS // self.right.size**2
        for start in range(0, len(self._cell_of_row), step):
            rows = slice(start, start + step)
            left, right = np.divmod(self._cell_of_row[rows], len(self.right.vectors))
            yield rows, row_kron(self.left.vectors[left]), row_kron(self.right.vectors[right])


def halved(settings: np.ndarray, find_repeats: bool = True) -> list[HalfSettings]:
    """Projectors or plate angles (S, n, 2), for the left and the right half of the qubits."""
    parts = np.split(settings, [settings.shape[1] // 2], axis=1)
    return [_distinct(each) if find_repeats else (each, np.arange(len(each))) for each in parts]


def port_vectors(projectors: Complex, ports: Sequence[Real]) -> Real:
    """The Stokes vectors (S x outcomes, n, 4) of each outcome's operator on each qubit."""
    factors = np.array(list(product(*ports)))
    return (stokes_vectors(projectors)[:, None] * factors).reshape(-1, len(ports), 4)


@cache
def pauli_coordinates(n_qubits: int) -> Real:
    """(4^n, 4^n): the coordinates of each product of Pauli matrices, over 2^n."""
    return to_coordinates(reduce(np.kron, [PAULI / 2] * n_qubits, np.ones((1, 1, 1), complex)))


def _distinct(settings: np.ndarray) -> HalfSettings:
    """In the order in which they first appear."""
    keys = np.zeros(len(settings), np.uint64)
    for start in range(0, len(keys), 2**14):
        # Adding zero clears the sign of -0.0.
        part = np.ascontiguousarray(settings[start : start + 2**14] + 0.0)
        bits = part.view(np.uint64).reshape(len(part), -1)
        keys[start : start + 2**14] = (bits ^ bits >> np.uint64(31)) @ _HASH_FACTORS[
            : bits.shape[1]
        ]
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return settings[first[order]], np.argsort(order)[which]


@cache
def _places(left: int, right: int) -> tuple[NDArray[np.intp], ...]:
    """Where `_split` finds its two terms among a matrix's numbers, and `_joined` finds its two.

    X is the imaginary part, plus the real part with the right half transposed.
    """
    entries = np.arange((left * right) ** 2)
    in_matrix = 2 * entries.reshape(left, right, left, right)
    in_split = entries.reshape(left, left, right, right)

    def interleaved(real: tuple[int, ...], imag: tuple[int, ...]) -> NDArray[np.intp]:
        return np.stack([in_split.transpose(real), in_split.transpose(imag)], axis=-1).ravel()

    return (
        in_matrix.transpose(0, 2, 3, 1).ravel(),
        in_matrix.transpose(0, 2, 1, 3).ravel() + 1,
        interleaved((0, 3, 1, 2), (0, 2, 1, 3)),
        interleaved((1, 2, 0, 3), (1, 3, 0, 2)),
    )
