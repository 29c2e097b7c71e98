"""How the metrics change with the density matrix, to first order."""

import numpy as np

from bluesky_tomo.analysis.hermitian import compose
from bluesky_tomo.analysis.metrics.definitions import (
    CORRELATORS,
    SPIN_FLIP,
    correlations,
    partial_transpose,
    square_root,
)
from bluesky_tomo.optics.arrays import Complex, Real, dagger


def score_gradients(
    rho: Complex, target: Complex | None, populations: Real, kets: Complex
) -> dict[str, Complex]:
    """For each score, the G with d(score) = Tr(G d(rho)), from the non-zero eigenvalues.

    These are `populations` (r,), on the columns of `kets` (d, r).
    """
    root = kets * np.sqrt(populations)
    gradients = {
        "purity": 2 * rho,
        "entropy": compose(-(1 + np.log(populations)) / np.log(2), kets),
    }
    if target is not None:
        gradients["fidelity"] = fidelity_gradient(root, square_root(target))
        gradients["fidelity_linear"] = target
    if len(rho) == 4:
        # The singular values here are the square roots of the eigenvalues of the paper's R.
        _, roots, turn = np.linalg.svd(root.T @ SPIN_FLIP @ root)
        flipped = SPIN_FLIP @ (root @ dagger(turn)).conj()
        signs = np.where(np.arange(len(roots)) == 0, 1, -1) * (roots > 1e-9)
        gradients["concurrence"] = compose(signs / np.maximum(roots, 1e-9), flipped)
        witness = np.linalg.eigh(partial_transpose(rho))[1][:, :1]
        gradients["negativity"] = -partial_transpose(witness @ dagger(witness))
        left, strengths, right = np.linalg.svd(correlations(rho))
        angle = np.arctan2(strengths[1], strengths[0])
        weights = 2 * (left[:, :2] * [np.cos(angle), np.sin(angle)]) @ right[:2]
        gradients["chsh"] = np.tensordot(weights.ravel(), CORRELATORS, 1)
    return gradients


def fidelity_gradient(root: Complex, target_root: Complex) -> Complex:
    """That of the fidelity, from factors (d, rank) of the state and of the target."""
    if target_root.shape[1] == 1:
        return target_root @ dagger(target_root)
    left, overlaps, _ = np.linalg.svd(dagger(target_root) @ root, full_matrices=False)
    return overlaps.sum() * compose(
        (overlaps > 1e-9) / np.maximum(overlaps, 1e-9), target_root @ left
    )
