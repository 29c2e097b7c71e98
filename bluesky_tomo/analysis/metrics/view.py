"""The part of the measured state that is reported, and the frame that it is seen in."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Self

import numpy as np

from bluesky_tomo.analysis.options import Options
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, dagger
from bluesky_tomo.optics.channels import paulis
from bluesky_tomo.optics.states import Handedness


@dataclass(frozen=True, eq=False)
class View:
    """A linear map from the state at the analyzers to the state in the result.

    Attributes
    ----------
    measured
        The number of analyzers.
    qubits
        Those that are kept, from 0, in the order in which they are reported.
    frame
        (measured, 2, 2) the unitaries that are applied first, or None.
    after, unsteadiness
        For a process: a unitary that is applied to its output, or None; and that one's RMS error.
    """

    measured: int
    qubits: tuple[int, ...]
    frame: Complex | None = None
    after: Complex | None = None
    unsteadiness: float = 0.0

    @classmethod
    def of(cls, options: Options, measured: int, handedness: Handedness = "H-iV") -> Self:
        """The view that the options ask for."""
        qubits, frame = options.qubits or tuple(range(measured)), options.frame
        if max(qubits) >= measured:
            raise InputError(
                f"qubits: there are only {measured}. Python numbers them from 0, "
                "and --qubits numbers them from 1"
            )
        if frame is not None and len(frame) != measured:
            raise InputError(f"frame: it is for {len(frame)} qubit(s), not for {measured}")
        ours = np.asarray if handedness == "H-iV" else np.conj
        if (reference := options.reference) is None:
            return cls(measured, qubits, None if frame is None else ours(frame))
        if len(reference.unitary) ** 2 != 2**measured:
            raise InputError(
                f"reference: it is not a process of {measured // 2} qubit(s), as this one is"
            )
        return cls(measured, qubits, None, dagger(ours(reference.unitary)), reference.error)

    @property
    def whole(self) -> bool:
        """Whether it changes nothing."""
        return self._turn is None and self.qubits == tuple(range(self.measured))

    def shown(self, matrices: Complex) -> Complex:
        """What is reported of measured matrices (..., d, d)."""
        if self.whole:
            return matrices
        if self._turn is not None:
            matrices = self._turn @ matrices @ dagger(self._turn)
        kept = 2 ** len(self.qubits)
        blocks = self._reordered(matrices, self._order)
        blocks = blocks.reshape(*blocks.shape[:-2], *(kept, blocks.shape[-1] // kept) * 2)
        return np.einsum("...arbr->...ab", blocks)

    def shaken(self, shown: Complex, rng: np.random.Generator) -> Complex:
        """Shown matrices (batch, d, d), each with an error of `after` of its own."""
        if self.after is None or not self.unsteadiness:
            return shown
        size = len(self.after)
        angles = rng.normal(0, self.unsteadiness / (size**2 - 1) ** 0.5, (len(shown), size**2 - 1))
        phases, axes = np.linalg.eigh(np.tensordot(angles, paulis(size**2)[1:], 1))
        turns = np.kron(np.eye(size), axes * np.exp(1j * phases)[:, None] @ dagger(axes))
        return turns @ shown @ dagger(turns)

    def measured_as(self, observables: Complex) -> Complex:
        """The observables of the measured state that equal these (..., k, k) of the shown one."""
        if self.whole:
            return observables
        padded = np.kron(observables, np.eye(2 ** (self.measured - len(self.qubits))))
        padded = self._reordered(padded.astype(complex), np.argsort(self._order))
        return padded if self._turn is None else dagger(self._turn) @ padded @ self._turn

    @cached_property
    def _turn(self) -> Complex | None:
        if self.after is not None:
            return np.kron(np.eye(len(self.after)), self.after)
        return None if self.frame is None else reduce(np.kron, self.frame)

    @property
    def _order(self) -> np.ndarray:
        return np.array([*self.qubits, *(q for q in range(self.measured) if q not in self.qubits)])

    def _reordered(self, matrices: Complex, order: np.ndarray) -> Complex:
        index = np.arange(2**self.measured).reshape((2,) * self.measured).transpose(order).ravel()
        return matrices[..., index[:, None], index]
