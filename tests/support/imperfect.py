"""Counts behind imperfect plates, by Jones matrices that are not the package's."""

import numpy as np

from bluesky_tomo import Counts

from support.counting import labels_of
from support.jones import retarder

ANGLES = {
    "H": (45, 0),
    "V": (0, 0),
    "D": (22.5, 45),
    "A": (-22.5, 45),
    "R": (22.5, 0),
    "L": (22.5, 90),
}


def angles_of(labels):
    return np.array([[ANGLES[letter] for letter in label] for label in labels], float)


def chances_behind(rho, angles, errors):
    """For errors (n, 4) of each analyzer's (hwp zero, qwp zero, hwp retardance, qwp retardance)."""
    chances = []
    for setting in angles:
        bra = np.ones(1)
        for (hwp, qwp), (dh, dq, half, quarter) in zip(setting, errors, strict=True):
            plates = retarder(90 - hwp + dh, 180 + half) @ retarder(90 - qwp + dq, 90 + quarter)
            bra = np.kron(bra, plates[1])
        chances.append((bra @ rho @ bra.conj()).real)
    return np.clip(chances, 0, None)


def measured(rho, scheme="pauli", pairs=1e5, errors=0.0, level=1.0, seed=0, **more):
    """Counts with their labels and nominal angles. A seed of None gives the exact means."""
    n_qubits = len(rho).bit_length() - 1
    labels = labels_of(scheme, n_qubits) if isinstance(scheme, str) else scheme
    angles = angles_of(labels)
    means = pairs * level * chances_behind(rho, angles, np.broadcast_to(errors, (n_qubits, 4)))
    counts = means if seed is None else np.random.default_rng(seed).poisson(means)
    return Counts.from_angles(angles, counts, labels=labels, **more)
