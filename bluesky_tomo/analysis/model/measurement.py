"""The operators that were measured, as a linear map from states to probabilities.

A row is one outcome of one setting. Up to three qubits the map is a plain matrix, the paper's B.
Beyond that it is applied by `halves`.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bluesky_tomo.analysis.hermitian import from_coordinates, to_coordinates
from bluesky_tomo.analysis.model.halves import (
    HalfSettings,
    Halves,
    halved,
    pauli_coordinates,
    port_vectors,
)
from bluesky_tomo.optics.arrays import Complex, Real, row_kron

DENSE_QUBITS = 4
"""Up to this many qubits, work with `Measurement.matrix` is quick."""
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
        self._dense = reused and self.n_qubits < DENSE_QUBITS
        joint = crosstalk is not None and crosstalk.ndim == 2
        self._mixing = crosstalk[:outcomes] if crosstalk is not None and joint else None
        detected = self.n_qubits if outcomes == 1 else outcomes.bit_length() - 1
        if crosstalk is not None:
            detected = len(crosstalk).bit_length() - 1 if joint else len(crosstalk)
        # What each port of each qubit multiplies a Stokes vector by. Preparers come first.
        ports = (
            [_IDEAL_PORTS] * detected if crosstalk is None or joint else crosstalk @ _IDEAL_PORTS
        )
        self._ports = [_IDEAL_PORTS[:1]] * (self.n_qubits - detected)
        self._ports += [each if joint or outcomes > 1 else each[:1] for each in ports]

    @cached_property
    def matrix(self) -> Real:
        """(rows, 4^n): the operators' coordinates."""
        stokes = row_kron(port_vectors(self.projectors, self._ports))
        ideal = stokes @ pauli_coordinates(self.n_qubits)
        if self._mixing is None:
            return ideal
        return (self._mixing @ ideal.reshape(len(self.projectors), -1, self.size**2)).reshape(
            self.rows, -1
        )

    def probabilities(self, states: Complex) -> Real:
        """Tr(state E) for each row: (..., d, d) -> (..., rows)."""
        if self._dense:
            return to_coordinates(states) @ self.matrix.T
        return self._applied(self.halves, states)

    def probabilities_at(self, projectors: Sequence[HalfSettings], states: Complex) -> Real:
        """The same with other projectors, which are given `halved`."""
        return self._applied(Halves(projectors, self._ports, True), states)

    def combine(self, values: Real) -> Complex:
        """The sum over rows of value x E: (..., rows) -> (..., d, d)."""
        if self._dense:
            return from_coordinates(values @ self.matrix)
        batch = values.reshape(-1, self.rows)
        if self._mixing is not None:
            batch = (values.reshape(-1, self.outcomes) @ self._mixing).reshape(len(batch), -1)
        return self.halves.combine(batch).reshape(*values.shape[:-1], self.size, self.size)

    def rough_inverse(self, matrices: Complex) -> Complex:
        """Undo `combine(probabilities(.))`: exactly, if the settings are a full product grid."""
        batch = matrices.reshape(-1, self.size, self.size)
        return self.halves.undo_gram(batch).reshape(matrices.shape) / self.rows

    @cached_property
    def halves(self) -> Halves:
        """The operators, before any joint crosstalk."""
        return Halves(halved(self.projectors, self._reused), self._ports, self._reused)

    def _applied(self, halves: Halves, states: Complex) -> Real:
        found = halves.probabilities(states.reshape(-1, self.size, self.size))
        if self._mixing is not None:
            found = found.reshape(-1, self._mixing.shape[1]) @ self._mixing.T
        return found.reshape(*states.shape[:-2], self.rows)
