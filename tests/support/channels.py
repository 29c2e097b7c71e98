"""Processes for tests, as Kraus operators, and their counts. Written without the package."""

import numpy as np

from bluesky_tomo import Counts

from support.counting import kets_of, labels_of


def random_kraus(rng, n_qubits, rank=2, noise=0.2):
    """A trace-preserving process near a random unitary: complex, and with no symmetry."""
    size = 2**n_qubits
    blocks = rng.normal(size=(rank, size, size, 2)) @ [1, 1j]
    blocks[0] = np.linalg.qr(blocks[0])[0]
    blocks[1:] *= noise / (size * rank) ** 0.5
    left, _, right = np.linalg.svd(blocks.reshape(-1, size), full_matrices=False)
    return (left @ right).reshape(rank, size, size)


def applied(kraus, rho):
    return sum(each @ rho @ each.conj().T for each in np.array(kraus))


def choi_of(kraus):
    size = len(kraus[0])
    units = np.eye(size**2).reshape(-1, size, size)
    choi = sum(np.kron(unit, applied(kraus, unit)) for unit in units)
    return choi / choi.trace()


def process_counts(kraus, pairs, seed=None, inputs="pauli", projections="pauli"):
    """Poisson counts for every input and projection; without a seed, their exact means."""
    n_qubits = len(kraus[0]).bit_length() - 1
    sent, seen = (
        labels_of(each, n_qubits) if isinstance(each, str) else each
        for each in (inputs, projections)
    )
    amplitudes = kets_of(seen).conj() @ np.array(kraus) @ kets_of(sent).T
    means = pairs * (abs(amplitudes) ** 2).sum(axis=0).T.ravel()
    counts = means if seed is None else np.random.default_rng(seed).poisson(means)
    return Counts.from_labels(seen * len(sent), counts, inputs=np.repeat(sent, len(seen)).tolist())
