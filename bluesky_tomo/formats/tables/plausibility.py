"""A rough test of whether numbers can be the counts of some state. It never enters a result."""

import numpy as np

from bluesky_tomo.optics.arrays import Complex, Real

MOST_QUBITS = 3


def misfit(projectors: Complex, rates: Real) -> float:
    """How far rates lie from those of a state near their linear estimate, as a share of their mean.

    `projectors` are kets (settings, qubits, 2), of at most `MOST_QUBITS`.
    """
    kets = np.ones((len(rates), 1), complex)
    for qubit in projectors.swapaxes(0, 1):
        kets = (kets[:, :, None] * qubit[:, None, :]).reshape(len(rates), -1)
    design = (kets.conj()[:, :, None] * kets[:, None, :]).reshape(len(rates), -1)
    shares = rates / max(rates.mean(), 1e-9)
    values, vectors = np.linalg.eigh(
        np.linalg.lstsq(design, shares, rcond=None)[0].reshape(kets.shape[1], -1)
    )
    nearest = abs(kets.conj() @ vectors) ** 2 @ values.clip(0)
    return float(np.sqrt(np.mean((shares - nearest / max(nearest.mean(), 1e-9)) ** 2)))
