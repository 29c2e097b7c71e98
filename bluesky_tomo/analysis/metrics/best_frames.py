"""The local unitaries that bring a target closest to a state.

They are improved one qubit at a time. A unitary is a real unit combination of four matrices, or of
two if it only shifts a phase, and the fidelity to a pure target is a quadratic form of that
combination. So each step is exact. For a Bell state, one step on one qubit is the closed form.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from bluesky_tomo.analysis.hermitian import compose
from bluesky_tomo.optics.arrays import Complex, Real, dagger
from bluesky_tomo.optics.local import on_qubit, turned
from bluesky_tomo.optics.stokes import PAULI

_QUATERNIONS = PAULI * np.array([1, 1j, 1j, 1j])[:, None, None]
_RANDOM_STARTS = 22
# The least gain of fidelity in one sweep over the qubits, and the most sweeps.
_SEARCH, _POLISH, _FOLLOW = (1e-6, 30), (1e-11, 300), (1e-6, 12)
_AS_GOOD = 1e-6


@dataclass(frozen=True, eq=False)
class BestFrame:
    """The optimum for one state, from which those of similar states are found.

    Attributes
    ----------
    factor
        (d, rank) the turned target is factor x factor^dagger.
    rotations
        (n, 2, 2) the unitaries that turned it.
    qubits
        Those that need to be turned.
    generators
        (k, 2, 2) what their unitaries are combinations of.
    """

    factor: Complex
    rotations: Complex
    qubits: tuple[int, ...]
    generators: Complex

    @classmethod
    def search(cls, rho: Complex, target: Complex, known: Self | None, phases: bool) -> Self:
        """For a target's factor (d, rank). The outcome is at least as good as a `known` frame."""
        n_qubits = len(rho).bit_length() - 1
        starts = np.broadcast_to(np.eye(2, dtype=complex), (1, n_qubits, 2, 2))
        frame = cls(
            target, starts[0], _free_qubits(target, phases), _QUATERNIONS[: 2 if phases else 4]
        )
        if not frame._one_step:
            more = [_random_starts(n_qubits, len(frame.generators))]
            more += [] if phases else [_aligning(rho, target)[None]]
            starts = np.concatenate([starts, *([known.rotations[None]] if known else []), *more])
            factors, starts = frame._improved(rho, turned(starts, target), starts, *_SEARCH)
            found = fidelities(rho, factors)
            # Of equal optima, the first has turned least.
            starts = starts[None, np.argmax(found > found.max() - _AS_GOOD)]
        factors, rotations = frame._improved(rho, turned(starts, target), starts, *_POLISH)
        return cls(factors[0], rotations[0], frame.qubits, frame.generators)

    def followed(self, rhos: Complex) -> Complex:
        """The best `factor` (..., d, rank) for each of some nearby states (..., d, d)."""
        return self._improved(rhos, self.factor, None, *_FOLLOW)[0]

    @property
    def _one_step(self) -> bool:
        return len(self.qubits) <= 1 and self.factor.shape[1] == 1

    def _improved(
        self, rhos: Complex, factors: Complex, rotations: Complex | None, gain: float, sweeps: int
    ) -> tuple[Complex, Complex]:
        rotations = np.empty(0, complex) if rotations is None else rotations.copy()
        before: Real | float = -np.inf
        for _ in range(1 if self._one_step else sweeps):
            reached = before
            for qubit in self.qubits:
                choices = on_qubit(self.generators, qubit, factors[..., None, :, :])
                mix, reached = _best_mix(rhos, factors, choices)
                factors = np.einsum("...k,...kdr->...dr", mix, choices)
                if rotations.size:
                    turn = np.tensordot(mix, self.generators, 1)
                    rotations[..., qubit, :, :] = turn @ rotations[..., qubit, :, :]
            if not self.qubits or np.max(reached - before) < gain:
                break
            before = reached
        return factors, rotations


def fidelities(rhos: Complex, factors: Complex) -> Real:
    """Those between matrices (..., d, d) and the states of factors (..., d, rank)."""
    if factors.shape[-1] == 1:
        return np.einsum("...ir,...ij,...jr->...", factors.conj(), rhos, factors).real
    overlaps = np.linalg.eigvalsh(dagger(factors) @ rhos @ factors)
    return np.sqrt(overlaps * (overlaps > 1e-15)).sum(axis=-1) ** 2


def _best_mix(rhos: Complex, factors: Complex, choices: Complex) -> tuple[Real, Real]:
    """The best unit combination (..., k) of choices (..., k, d, rank), and its fidelity."""
    if factors.shape[-1] == 1:
        kets = choices[..., 0]
        form = (kets.conj() @ rhos @ kets.swapaxes(-1, -2)).real
        # Where nothing is to be gained, the small offset keeps the qubit as it is.
        form[..., 0, 0] += 1e-13
        values, vectors = np.linalg.eigh(form)
        return vectors[..., -1], values[..., -1]
    # The root of the fidelity is convex in the factor, so following its gradient cannot lose.
    overlaps, axes = np.linalg.eigh(dagger(factors) @ rhos @ factors)
    gradient = rhos @ factors @ compose(np.maximum(overlaps, 1e-14) ** -0.5, axes)
    mix = np.einsum("...kdr,...dr->...k", choices.conj(), gradient).real
    mix[..., 0] += 1e-13
    length = np.linalg.norm(mix, axis=-1)
    return mix / length[..., None], length**2


def _free_qubits(target: Complex, phases: bool) -> tuple[int, ...]:
    """As few qubits as reach the optimum, so that as few beams as possible need optics."""
    n_qubits = len(target).bit_length() - 1
    if phases:
        terms = np.flatnonzero(abs(target).max(axis=1) > 1e-9)
        bits = terms[:, None] >> np.arange(n_qubits)[::-1] & 1
        varying = np.flatnonzero(np.ptp(bits, axis=0)).tolist()
        return tuple(varying[-1:] if len(terms) == 2 else varying)
    if target.shape == (4, 1) and abs(np.linalg.det(target.reshape(2, 2))) > 0.5 - 1e-12:
        return (1,)
    return tuple(range(n_qubits))[::-1]


def _aligning(rho: Complex, target: Complex) -> Complex:
    """(n, 2, 2): the unitaries that turn each photon's polarization in the target onto rho's."""
    n_qubits, pair = len(rho).bit_length() - 1, np.array([rho, target @ dagger(target)])
    alone = [
        np.einsum("slarlbr->sab", pair.reshape(2, *(2**q, 2, 2 ** (n_qubits - q - 1)) * 2))
        for q in range(n_qubits)
    ]
    axes = np.linalg.eigh(np.array(alone))[1]
    return axes[:, 0] @ dagger(axes[:, 1])


@cache
def _random_starts(n_qubits: int, generators: int) -> Complex:
    mix = np.random.default_rng(0).normal(size=(_RANDOM_STARTS, n_qubits, generators))
    mix /= np.linalg.norm(mix, axis=-1, keepdims=True)
    return np.tensordot(mix, _QUATERNIONS[:generators], 1)
