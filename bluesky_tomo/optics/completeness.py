"""Whether a set of projections determines a state (the paper's Section III B)."""

from functools import reduce

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, row_kron
from bluesky_tomo.optics.stokes import stokes_vectors

# Readbacks scatter, so an incomplete set is seldom exactly singular. A direction seen this weakly,
# for each qubit, is seen only through that scatter.
_WEAKEST_SEEN = 0.05
_WEAKEST_SEEN_FLOOR = 1e-4


class IncompleteError(InputError):
    """The projections do not determine the state."""

    def __init__(self, rank: int, needed: int) -> None:
        super().__init__(rank, needed)
        self.rank, self.needed = rank, needed

    def __str__(self) -> str:
        return (
            f"the projections are not tomographically complete: their rank is {self.rank}, "
            f"and {self.needed} is needed"
        )


def measurement_rank(projectors: Complex, detectors: int = 1) -> int:
    """The rank of the paper's B matrix, for unit kets (settings, n, 2). Complete is 4^n."""
    n_qubits = projectors.shape[1]
    vectors = stokes_vectors(projectors)
    gram = np.zeros((4**n_qubits, 4**n_qubits))
    for chunk in np.array_split(vectors, 1 + len(vectors) * 4**n_qubits // 2**22):
        rows = row_kron(chunk)
        gram += rows.T @ rows
    if detectors == 2:
        # Summing over both ports cancels every term that pairs a qubit's S0 with its S1, S2 or S3.
        survives = np.equal.outer([0, 1, 1, 1], [0, 1, 1, 1])
        gram *= reduce(np.kron, [survives] * n_qubits)
    strengths = np.linalg.eigvalsh(gram).clip(0) ** 0.5
    threshold = max(_WEAKEST_SEEN**n_qubits, _WEAKEST_SEEN_FLOOR)
    return int((strengths > threshold * strengths[-1]).sum())


def require_complete(projectors: Complex, detectors: int = 1) -> None:
    """Raise `IncompleteError` unless the unit kets (settings, n, 2) determine a state."""
    rank, needed = measurement_rank(projectors, detectors), 4 ** projectors.shape[1]
    if rank < needed:
        raise IncompleteError(rank, needed)
