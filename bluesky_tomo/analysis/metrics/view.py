"""The part of the measured state that is reported, and the frame that it is seen in."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bluesky_tomo.analysis.options import Options
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, dagger
from bluesky_tomo.optics.local import turned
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
    """

    measured: int
    qubits: tuple[int, ...]
    frame: Complex | None = None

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
        return cls(
            measured, qubits, frame if frame is None or handedness == "H-iV" else frame.conj()
        )

    @property
    def whole(self) -> bool:
        """Whether it changes nothing."""
        return self.frame is None and self.qubits == tuple(range(self.measured))

    def shown(self, matrices: Complex) -> Complex:
        """What is reported of measured matrices (..., d, d)."""
        if self.whole:
            return matrices
        if self.frame is not None:
            matrices = turned(self.frame, dagger(turned(self.frame, matrices)))
        kept = 2 ** len(self.qubits)
        blocks = self._reordered(matrices, self._order)
        blocks = blocks.reshape(*blocks.shape[:-2], *(kept, blocks.shape[-1] // kept) * 2)
        return np.einsum("...arbr->...ab", blocks)

    def measured_as(self, observables: Complex) -> Complex:
        """The observables of the measured state that equal these (..., k, k) of the shown one."""
        if self.whole:
            return observables
        padded = np.kron(observables, np.eye(2 ** (self.measured - len(self.qubits))))
        padded = self._reordered(padded.astype(complex), np.argsort(self._order))
        if self.frame is None:
            return padded
        return turned(dagger(self.frame), dagger(turned(dagger(self.frame), padded)))

    @property
    def _order(self) -> np.ndarray:
        return np.array([*self.qubits, *(q for q in range(self.measured) if q not in self.qubits)])

    def _reordered(self, matrices: Complex, order: np.ndarray) -> Complex:
        index = np.arange(2**self.measured).reshape((2,) * self.measured).transpose(order).ravel()
        return matrices[..., index[:, None], index]
