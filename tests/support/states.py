"""States for tests, and distances between them, written without the package."""

import numpy as np

# Complex, and unlike its own conjugate or qubit swap: Bell states hide both mistakes.
LOPSIDED_KET = np.array([0.7, 0.2 + 0.4j, -0.1j, 0.3 - 0.45j])
LOPSIDED_KET /= np.linalg.norm(LOPSIDED_KET)
LOPSIDED = 0.95 * np.outer(LOPSIDED_KET, LOPSIDED_KET.conj()) + 0.05 * np.eye(4) / 4


def random_state(rng, n_qubits, rank=None):
    size = 2**n_qubits
    factor = rng.normal(size=(size, rank or size, 2)) @ [1, 1j]
    rho = factor @ factor.conj().T
    return rho / rho.trace().real


def overlap(ket, other):
    return abs(np.vdot(ket, other)) ** 2


def trace_distance(rho, other):
    return abs(np.linalg.eigvalsh(rho - other)).sum() / 2
