"""Simulated counts, made from the definitions and not by the package."""

from functools import reduce
from itertools import product

import numpy as np

from bluesky_tomo import Counts

from support import paper

BELL = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2


def werner(weight):
    return weight * BELL + (1 - weight) * np.eye(4) / 4


def labels_of(scheme, n_qubits=2):
    if scheme == "james16":
        return paper.LABELS
    letters = {"pauli": "HVDARL", "stokes": "HVDR"}[scheme]
    return ["".join(each) for each in product(letters, repeat=n_qubits)]


def kets_of(labels):
    return np.array([reduce(np.kron, [paper.KETS[each] for each in label]) for label in labels])


def chances(rho, labels):
    kets = kets_of(labels)
    return ((kets.conj() @ rho) * kets).sum(axis=1).real.clip(0)


def simulate(rho, scheme, pairs, seed=None):
    """Poisson counts for so many pairs a setting; without a seed, their exact means."""
    labels = labels_of(scheme, len(rho).bit_length() - 1)
    means = pairs * chances(rho, labels)
    counts = means if seed is None else np.random.default_rng(seed).poisson(means)
    return Counts.from_labels(labels, counts)


def codes(result):
    return [each.code for each in result.warnings]


def warning(result, code):
    (message,) = [each.message for each in result.warnings if each.code == code]
    return message
