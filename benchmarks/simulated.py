"""Random states on random benches, worked out from Jones matrices and not by the package."""

from dataclasses import dataclass
from functools import cache, reduce
from itertools import product

import numpy as np

from bluesky_tomo import Counts
from bluesky_tomo.optics import Geometry, make_scheme
from bluesky_tomo.optics.routing import quick_route

# (hwp, qwp) from the vertical: the paper's Table 1, and A.
ANGLES = {
    "H": (45, 0),
    "V": (0, 0),
    "D": (22.5, 45),
    "A": (-22.5, 45),
    "R": (22.5, 0),
    "L": (22.5, 90),
}
SPIN_FLIP = np.fliplr(np.diag([-1, 1, 1, -1]))


def random_ket(rng, size):
    ket = rng.normal(size=(size, 2)) @ [1, 1j]
    return ket / np.linalg.norm(ket)


def random_state(rng, n_qubits):
    """(rho, target ket). The docs describe the mixture of kinds."""
    size, kind = 2**n_qubits, rng.integers(4)
    ket = np.zeros(size, complex)
    ket[[0, -1]] = 0.5**0.5
    if kind == 1:
        turns = [random_ket(rng, 2) for _ in range(n_qubits)]
        ket = reduce(np.kron, [[[a, -b.conj()], [b, a.conj()]] for a, b in turns]) @ ket
    elif kind > 1:
        ket = random_ket(rng, size)
    rho = np.outer(ket, ket.conj())
    if kind == 3:
        other, share = random_ket(rng, size), rng.uniform(0.02, 0.3)
        rho = (1 - share) * rho + share * np.outer(other, other.conj())
    noise = 0.0 if rng.random() < 0.1 else np.exp(rng.uniform(np.log(0.005), np.log(0.3)))
    return (1 - noise) * rho + noise * np.eye(size) / size, ket


def true_metrics(rho, ket):
    populations = np.linalg.eigvalsh(rho)
    populations = populations[populations > 1e-14]
    found = {
        "fidelity": np.vdot(ket, rho @ ket).real,
        "purity": (populations**2).sum(),
        "entropy": -(populations * np.log2(populations)).sum(),
    }
    if len(rho) == 4:
        squares = np.sort(abs(np.linalg.eigvals(rho @ SPIN_FLIP @ rho.conj() @ SPIN_FLIP)))
        roots = np.sqrt(squares * (squares > 1e-14))
        found["concurrence"] = max(2 * roots[-1] - roots.sum(), 0)
    return found


def best_bell_fidelities(rho):
    """To phi+ at the best phase and after local rotations, from their closed forms."""
    magic = np.array([[1, 0, 0, 1], [1j, 0, 0, -1j], [0, 1j, 1j, 0], [0, 1, -1, 0]]) / 2**0.5
    return {
        "fidelity_phase": (rho[0, 0] + rho[3, 3]).real / 2 + abs(rho[0, 3]),
        "fidelity_local": np.linalg.eigvalsh((magic.conj() @ rho @ magic.T).real)[-1],
    }


def random_process(rng, n_qubits, noise):
    """(Kraus operators, the unitary that they are near). `noise` is about the infidelity."""
    size = 2**n_qubits
    rank = rng.choice([2, size**2])
    blocks = rng.normal(size=(rank + 1, size, size, 2)) @ [1, 1j]
    ideal = np.linalg.qr(blocks[0])[0]
    blocks[1:] *= (noise / (2 * size * rank)) ** 0.5
    # A part of the error is a small rotation.
    blocks[1] += ideal
    left, _, right = np.linalg.svd(blocks[1:].reshape(-1, size), full_matrices=False)
    return (left @ right).reshape(rank, size, size), ideal


def retarder(from_vertical, retardance):
    """What a plate does to light on its way to the detector."""
    axis = np.radians(90 - from_vertical)
    to_plate = np.array([[np.cos(axis), np.sin(axis)], [-np.sin(axis), np.cos(axis)]])
    return to_plate.T @ np.diag([1, np.exp(-1j * np.radians(retardance))]) @ to_plate


@dataclass
class Bench:
    """Errors (n, 2) of the zeros and retardances, as (hwp, qwp); and the brightness's scatter."""

    zeros: np.ndarray
    retardances: np.ndarray
    brightness: float = 0.0

    @classmethod
    def random(cls, rng, n_qubits=2, zero=0.0, retardance=0.0, brightness=0.0):
        shape = (n_qubits, 2)
        return cls(rng.normal(0, zero, shape), rng.normal(0, retardance, shape), brightness)

    def ports(self, qubit, readings):
        """(2, 2): the bras of the transmitted (V) and the reflected port, at motor readings."""
        hwp, qwp = np.array(readings) - self.zeros[qubit]
        half, quarter = self.retardances[qubit] + [180, 90]
        return (retarder(hwp, half) @ retarder(qwp, quarter))[::-1]

    def chances(self, rho, readings):
        """(S, 2^n): of every combination of ports, at readings (S, n, 2)."""
        known = {}
        for qubit, pair in {(q, tuple(each[q])) for each in readings for q in range(len(each))}:
            known[qubit, pair] = self.ports(qubit, pair)
        bras = np.array(
            [reduce(np.kron, [known[q, tuple(p)] for q, p in enumerate(each)]) for each in readings]
        )
        return ((bras @ rho) * bras.conj()).sum(axis=-1).real.clip(0)

    def measure(self, rng, rho, scheme, pairs, angles_are="paper"):
        """The angles are the "paper"'s, a "quick" scan's, or the paper's but "not given"."""
        labels = labels_of(scheme, len(self.zeros))
        angles = quick_angles(scheme) if angles_are == "quick" else angles_of(labels)
        level = 1 + rng.normal(0, self.brightness, len(labels))
        counts = rng.poisson(pairs * level * self.chances(rho, angles)[:, 0])
        if angles_are != "not given":
            return Counts.from_angles(angles, counts, labels=labels)
        return Counts.from_labels(labels, counts)

    def measure_process(self, rng, kraus, scheme, pairs):
        """The first half of the plates prepare: light meets a polarizer and then those."""
        n_qubits = len(self.zeros) // 2
        labels = labels_of(scheme, n_qubits)
        # Light that passes an analyzer backward comes out with the other handedness.
        sent = angles_of([each.translate(str.maketrans("RL", "LR")) for each in labels])
        seen = angles_of(labels)

        def prepared(qubit, readings):
            hwp, qwp = readings - self.zeros[qubit]
            half, quarter = self.retardances[qubit] + [180, 90]
            return retarder(qwp, quarter) @ retarder(hwp, half)[:, 1]

        kets = np.array([reduce(np.kron, map(prepared, range(n_qubits), each)) for each in sent])
        bras = np.array(
            [
                reduce(np.kron, [self.ports(n_qubits + q, x)[0] for q, x in enumerate(each)])
                for each in seen
            ]
        )
        chances = (abs(bras @ kraus @ kets.T) ** 2).sum(axis=0).T.ravel()
        counts = rng.poisson(pairs * chances * (1 + rng.normal(0, self.brightness, len(chances))))
        inputs, angles = sent.repeat(len(seen), axis=0), np.tile(seen, (len(sent), 1, 1))
        return Counts.from_angles(angles, counts, inputs=inputs)


def labels_of(scheme, n_qubits=2):
    if scheme == "bases":
        return ["".join(each) for each in product("HDR", repeat=n_qubits)]
    return list(make_scheme(scheme, n_qubits).labels)


@cache
def quick_angles(scheme):
    return quick_route(make_scheme(scheme, 2).kets, [Geometry()] * 2, np.zeros((2, 2)))[1]


def angles_of(labels):
    return np.array([[ANGLES[letter] for letter in label] for label in labels], float)
