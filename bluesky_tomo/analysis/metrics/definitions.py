"""Figures of merit of density matrices (..., d, d).

Entropies are in bits. Fidelity is the squared one. Negativity is the sum of the partial
transpose's negative eigenvalues, so 1/2 for a Bell state.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from bluesky_tomo.analysis.hermitian import to_coordinates
from bluesky_tomo.optics.arrays import Complex, Real, dagger
from bluesky_tomo.optics.stokes import PAULI, ket_from_direction

SPIN_FLIP = np.fliplr(np.diag([-1.0, 1, 1, -1]))
CORRELATORS = np.kron(PAULI[1:], PAULI[1:])
_CORRELATOR_COORDINATES = to_coordinates(CORRELATORS).T
BASES = ("hv", "da", "rl")
NEEDS_POSITIVITY = ("entropy", "concurrence", "tangle", "entanglement_of_formation", "negativity")


def scores(rho: Complex, target: Complex | None) -> dict[str, Real]:
    """The quantities that all metrics follow from (see `metric_rules`).

    Concurrence and negativity are not yet cut off at zero, so that they still show how far a
    separable state is from being entangled. Negative eigenvalues are ignored where they must be.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(rho)
    # Rounding leaves zero eigenvalues near 1e-17, whose square roots would not be negligible.
    populations = eigenvalues * (eigenvalues > 1e-15)
    populations /= populations.sum(axis=-1, keepdims=True)
    root = eigenvectors * np.sqrt(populations)[..., None, :]
    found = {"purity": (eigenvalues**2).sum(axis=-1), "entropy": _bits(populations).sum(axis=-1)}
    if target is not None:
        found["fidelity"] = _fidelity(rho, root, target)
    if rho.shape[-1] == 4:
        flipped = np.linalg.svd(root.swapaxes(-1, -2) @ SPIN_FLIP @ root, compute_uv=False)
        found["concurrence"] = 2 * flipped[..., 0] - flipped.sum(axis=-1)
        # A two-qubit state's partial transpose has at most one negative eigenvalue.
        found["negativity"] = -np.linalg.eigvalsh(partial_transpose(rho))[..., 0]
        matrix = correlations(rho)
        squares = np.linalg.eigvalsh(matrix @ matrix.swapaxes(-1, -2))
        found["chsh"] = 2 * np.sqrt(abs(squares[..., 1] + squares[..., 2]))
    return found


@cache
def metric_rules(size: int) -> dict[str, tuple[str, Callable[[Any], Any]]]:
    """For each metric, in display order: its score, and the monotonic function of it that it is."""
    return {
        "fidelity": ("fidelity", _itself),
        "fidelity_phase": ("fidelity_phase", _itself),
        "fidelity_local": ("fidelity_local", _itself),
        "fidelity_linear": ("fidelity_linear", _itself),
        "purity": ("purity", _itself),
        "entropy": ("entropy", _itself),
        "linear_entropy": ("purity", lambda purity: (1 - purity) * size / (size - 1)),
        "concurrence": ("concurrence", _itself),
        "tangle": ("concurrence", lambda concurrence: concurrence**2),
        "entanglement_of_formation": ("concurrence", _formation),
        "negativity": ("negativity", _itself),
        "chsh": ("chsh", _itself),
        **{f"visibility_{basis}": (f"visibility_{basis}", _itself) for basis in BASES},
        **{f"error_rate_{basis}": (f"agreement_{basis}", _disagreement) for basis in BASES},
        **({"degree_of_polarization": ("purity", _polarized_share)} if size == 2 else {}),
        **{f"stokes_{basis}": (f"stokes_{basis}", _itself) for basis in BASES},
    }


@cache
def score_range(name: str, size: int) -> tuple[float, float]:
    """The least and the greatest value that a score's metric takes for any state."""
    if name.startswith(("stokes", "agreement")):
        return -1.0, 1.0
    return {
        # Cutting it off would bias it.
        "fidelity_linear": (-np.inf, np.inf),
        "fidelity_local": (1 / size, 1.0),
        "purity": (1 / size, 1.0),
        "entropy": (0.0, size.bit_length() - 1.0),
        "negativity": (0.0, 0.5),
        "chsh": (0.0, 8**0.5),
    }.get(name, (0.0, 1.0))


def is_pure(target: Complex) -> bool:
    """Whether a density matrix has rank one."""
    return bool(np.vdot(target, target).real > 1 - 1e-12)


def partial_transpose(rho: Complex) -> Complex:
    """Two-qubit matrices with the second qubit transposed."""
    return rho.reshape(*rho.shape[:-2], 2, 2, 2, 2).swapaxes(-1, -3).reshape(rho.shape)


def correlations(rho: Complex) -> Real:
    """(..., 3, 3): the two-qubit Stokes parameters S[1:, 1:]."""
    return (to_coordinates(rho) @ _CORRELATOR_COORDINATES).reshape(*rho.shape[:-2], 3, 3)


def chsh_settings(rho: Complex) -> Complex:
    """The kets (analyzer, setting, 2) with the largest CHSH value, by the Horodeckis' criterion."""
    left, strengths, right = np.linalg.svd(correlations(rho))
    angle = np.arctan2(strengths[1], strengths[0])
    along, across = np.cos(angle) * right[0], np.sin(angle) * right[1]
    return ket_from_direction(np.array([left.T[:2], [along + across, along - across]]))


def square_root(matrix: Complex) -> Complex:
    """A factor (d, rank) of a positive matrix."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    kept = eigenvalues > 1e-14
    return eigenvectors[:, kept] * np.sqrt(eigenvalues[kept])


def _fidelity(rho: Complex, root: Complex, target: Complex) -> Real:
    if is_pure(target):
        return to_coordinates(rho) @ to_coordinates(target)
    return np.linalg.svd(dagger(square_root(target)) @ root, compute_uv=False).sum(axis=-1) ** 2


def _bits(probabilities: Real) -> Real:
    return -probabilities * np.log2(np.maximum(probabilities, 1e-300))


def _itself(score: Real) -> Real:
    return score


def _disagreement(agreement: Real) -> Real:
    return (1 - agreement) / 2


def _polarized_share(purity: Real) -> Real:
    return np.sqrt(np.maximum(2 * purity - 1, 0))


def _formation(concurrence: Real) -> Real:
    larger = (1 + np.sqrt(1 - np.minimum(concurrence, 1) ** 2)) / 2
    return _bits(larger) + _bits(1 - larger)
