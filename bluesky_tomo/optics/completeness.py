"""Whether a set of projections determines a state (the paper's Section III B)."""

import math
from functools import reduce
from itertools import product
from typing import TypeAlias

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
Detectors: TypeAlias = int | tuple[int, ...]
"""The outcomes per qubit: one number for all, or one for each."""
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


def measurement_rank(projectors: Complex, detectors: Detectors = 1) -> int:
    """The rank of the paper's B matrix, for unit kets (settings, n, 2). Complete is 4^n."""
    return rank_of(measurement_strengths(projectors, detectors))


def measurement_strengths(projectors: Complex, detectors: Detectors = 1) -> Real:
    """The 4^n singular values of B, up to a common factor."""
    return np.sqrt(abs(np.linalg.eigvalsh(_gram(projectors, detectors))))


def what_is_missing(
    projectors: Complex, detectors: Detectors = 1, handedness: Handedness = "H-iV"
) -> str:
    """Sentences on the states that a qubit never sees, and on settings that complete the set."""
    n_qubits = projectors.shape[1]
    blind: dict[str, list[str]] = {}
    for qubit, each in enumerate(_per_qubit(detectors, n_qubits)):
        if lacking := _completing(projectors[:, qubit, None], each, handedness):
            pairs = " and ".join(dict.fromkeys(_PAIRS[each] for each in lacking))
            blind.setdefault(pairs, []).append(str(qubit + 1))
    sentences = [
        f"{'Qubit' if len(qubits) == 1 else 'Each of the qubits'} {', '.join(qubits)} needs "
        f"settings with {pairs}"
        for pairs, qubits in blind.items()
        if n_qubits > 1
    ]
    if n_qubits <= EXACT_QUBITS and (labels := _completing(projectors, detectors, handedness)):
        sentences.append(f"Measuring {_listed(labels)} would complete the set")
    return ". ".join(sentences)


def missing_from_process(projectors: Complex, detectors: int, handedness: Handedness) -> str:
    """The same for a process, whose inputs are the first half of the projectors, conjugated."""
    n_qubits = projectors.shape[1] // 2
    sent = _completing(projectors[:, :n_qubits].conj(), 1, handedness)
    seen = _completing(projectors[:, n_qubits:], detectors, handedness)
    sentences = [f"The inputs lack {_listed(sent)}"] * bool(sent)
    sentences += [f"The projections lack {_listed(seen)}"] * bool(seen)
    if not sentences and 2 * n_qubits <= EXACT_QUBITS:
        pairs = _completing(projectors, (1,) * n_qubits + (detectors,) * n_qubits, handedness)
        named = [f"{each[:n_qubits].replace('R', 'L')} to {each[n_qubits:]}" for each in pairs]
        sentences.append(f"Measuring {_listed(named)} (input to projection) would complete the set")
    return ". ".join(sentences or ["Measure every projection for every input"])


def _listed(labels: list[str]) -> str:
    more = f" and {len(labels) - _MOST_NAMED} more" * (len(labels) > _MOST_NAMED)
    return f"{', '.join(labels[:_MOST_NAMED])}{more}"


def _completing(projectors: Complex, detectors: Detectors, handedness: Handedness) -> list[str]:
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
    both = np.equal(_per_qubit(detectors, projectors.shape[1]), 2)
    spelled = (zip(label, both, strict=True) for label in found)
    merged = ("".join("H" if two and x == "V" else x for x, two in each) for each in spelled)
    return list(dict.fromkeys(merged))


def _per_qubit(detectors: Detectors, n_qubits: int) -> tuple[int, ...]:
    return detectors if isinstance(detectors, tuple) else (detectors,) * n_qubits


def _gram(projectors: Complex, detectors: Detectors) -> Real:
    n_qubits = projectors.shape[1]
    vectors = stokes_vectors(projectors)
    vectors[abs(vectors) < _SCATTER] = 0
    vectors[..., 0] = np.sqrt((vectors[..., 1:] ** 2).sum(axis=-1))
    gram = np.zeros((4**n_qubits, 4**n_qubits))
    step = 2**22 // 4**n_qubits
    for start in range(0, len(vectors), step):
        rows = row_kron(vectors[start : start + step])
        gram += rows.T @ rows
    if 2 in (ports := _per_qubit(detectors, n_qubits)):
        # Summing over both ports cancels every term that pairs a qubit's S0 with its S1, S2 or S3.
        survives = np.equal.outer([0, 1, 1, 1], [0, 1, 1, 1])
        gram *= reduce(np.kron, [survives | (each == 1) for each in ports])
    return gram


def rank_of(strengths: Real) -> int:
    """How many singular values are more than rounding."""
    return int((strengths > _SINGULAR * strengths.max()).sum())


def require_complete(projectors: Complex, detectors: Detectors = 1) -> None:
    """Raise `IncompleteError` for a set of up to five qubits that does not determine a state.

    Larger sets are only counted, since their rank takes long to find.
    """
    n_qubits = projectors.shape[1]
    if n_qubits <= EXACT_QUBITS:
        rank, qualifier = measurement_rank(projectors, detectors), ""
    else:
        rank, qualifier = len(projectors) * math.prod(_per_qubit(detectors, n_qubits)), "at most "
    if rank < 4**n_qubits:
        raise IncompleteError(rank, 4**n_qubits, qualifier, what_is_missing(projectors, detectors))
