"""Whether a set of projections determines a state (the paper's Section III B)."""

from functools import reduce
from itertools import product

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real, row_kron
from bluesky_tomo.optics.states import Handedness, label_kets
from bluesky_tomo.optics.stokes import stokes_vectors

# Readbacks scatter, so linear polarizers alone would seem to see a little of R - L. A Stokes
# component this small, about half a degree of plate angle, does not count as a measurement.
_SCATTER = 0.02
_SINGULAR = 1e-6
_MOST_NAMED = 20
_PAIRS = {"H": "H", "V": "V", "D": "D or A", "R": "R or L"}
EXACT_QUBITS = 5
"""Beyond this many qubits, finding the rank takes longer than a fit."""


class IncompleteError(InputError):
    """The projections do not determine the state."""

    def __init__(
        self, rank: int, needed: int, qualifier: str = "", advice: str = "", opening: str = ""
    ) -> None:
        super().__init__(rank, needed, qualifier, advice, opening)

    def __str__(self) -> str:
        rank, needed, qualifier, advice, opening = self.args
        return (
            f"{opening}the projections are not tomographically complete: "
            f"their rank is {qualifier}{rank}, and {needed} is needed{advice and '. '}{advice}"
        )

    def without(self, names: str) -> "IncompleteError":
        """The same error, for a set that these settings were taken out of."""
        rank, needed, qualifier, advice, _ = self.args
        return IncompleteError(rank, needed, qualifier, advice, f"without {names}, ")


def measurement_rank(projectors: Complex, detectors: int = 1) -> int:
    """The rank of the paper's B matrix, for unit kets (settings, n, 2). Complete is 4^n."""
    return rank_of(measurement_strengths(projectors, detectors))


def measurement_strengths(projectors: Complex, detectors: int = 1) -> Real:
    """The 4^n singular values of B, up to a common factor."""
    return np.sqrt(abs(np.linalg.eigvalsh(_gram(projectors, detectors))))


def what_is_missing(
    projectors: Complex, detectors: int = 1, handedness: Handedness = "H-iV"
) -> str:
    """Sentences on the states that a qubit never sees, and on settings that complete the set."""
    n_qubits = projectors.shape[1]
    blind: dict[str, list[str]] = {}
    for qubit in range(n_qubits):
        if lacking := _completing(projectors[:, qubit, None], detectors, handedness):
            pairs = " and ".join(dict.fromkeys(_PAIRS[each] for each in lacking))
            blind.setdefault(pairs, []).append(str(qubit + 1))
    sentences = [
        f"{'Qubit' if len(qubits) == 1 else 'Each of the qubits'} {', '.join(qubits)} needs "
        f"settings with {pairs}"
        for pairs, qubits in blind.items()
        if n_qubits > 1
    ]
    if n_qubits <= EXACT_QUBITS and (labels := _completing(projectors, detectors, handedness)):
        more = f" and {len(labels) - _MOST_NAMED} more" * (len(labels) > _MOST_NAMED)
        sentences.append(
            f"Measuring {', '.join(labels[:_MOST_NAMED])}{more} would complete the set"
        )
    return ". ".join(sentences)


def _completing(projectors: Complex, detectors: int, handedness: Handedness) -> list[str]:
    """Few settings that see what these do not. Those made of H, V, D and R see everything."""
    from scipy.linalg import qr

    squares, directions = np.linalg.eigh(_gram(projectors, detectors))
    unseen = directions[:, : len(squares) - rank_of(np.sqrt(abs(squares)))]
    if not unseen.size:
        return []
    labels = list(map("".join, product("HVDR", repeat=projectors.shape[1])))
    seen = row_kron(stokes_vectors(label_kets(labels, handedness))) @ unseen
    # The pivots are the settings that each add most to the earlier ones.
    pivots = qr(seen.T.round(9), mode="r", pivoting=True)[1]
    found = [labels[each] for each in sorted(pivots[: unseen.shape[1]])]
    # With two detectors, V is counted along with H.
    return list(dict.fromkeys(x.replace("V", "H") for x in found)) if detectors == 2 else found


def _gram(projectors: Complex, detectors: int) -> Real:
    n_qubits = projectors.shape[1]
    vectors = stokes_vectors(projectors)
    vectors[abs(vectors) < _SCATTER] = 0
    vectors[..., 0] = np.sqrt((vectors[..., 1:] ** 2).sum(axis=-1))
    gram = np.zeros((4**n_qubits, 4**n_qubits))
    step = 2**22 // 4**n_qubits
    for start in range(0, len(vectors), step):
        rows = row_kron(vectors[start : start + step])
        gram += rows.T @ rows
    if detectors == 2:
        # Summing over both ports cancels every term that pairs a qubit's S0 with its S1, S2 or S3.
        survives = np.equal.outer([0, 1, 1, 1], [0, 1, 1, 1])
        gram *= reduce(np.kron, [survives] * n_qubits)
    return gram


def rank_of(strengths: Real) -> int:
    """How many singular values are more than rounding."""
    return int((strengths > _SINGULAR * strengths.max()).sum())


def require_complete(projectors: Complex, detectors: int = 1) -> None:
    """Raise `IncompleteError` for a set of up to five qubits that does not determine a state.

    Larger sets are only counted, since their rank takes long to find.
    """
    n_qubits = projectors.shape[1]
    if n_qubits <= EXACT_QUBITS:
        rank, qualifier = measurement_rank(projectors, detectors), ""
    else:
        rank, qualifier = len(projectors) * detectors**n_qubits, "at most "
    if rank < 4**n_qubits:
        raise IncompleteError(rank, 4**n_qubits, qualifier, what_is_missing(projectors, detectors))
