"""What projections determine if each photon alone is unpolarized: only correlations are left."""

from functools import cache

import numpy as np

from bluesky_tomo.analysis.counts import UNPOLARIZED, Counts
from bluesky_tomo.analysis.hermitian import from_coordinates, to_coordinates
from bluesky_tomo.analysis.model import TINY, CountModel, build_model
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.states import density_matrix
from bluesky_tomo.optics.stokes import PAULI

# Calibrated plates do not give exactly the ideal projections.
_SLACK = 0.06
_STATES = 8


def unpolarized_advice(counts: Counts) -> str:
    """For incomplete counts: a sentence if the assumption would help, or else nothing."""
    if counts.ports != (1, 1) or counts.n_inputs or UNPOLARIZED in counts.corrections:
        return ""
    if not Correlations(build_model(counts, False), density_matrix("phi+", 2)).suffice:
        return ""
    return (
        "If each photon alone is unpolarized, as from a quantum dot, add --unpolarized: these "
        "projections then give the fidelity to a Bell state. In Python, use "
        "assume_unpolarized(counts)"
    )


@cache
def unpolarized_basis() -> Real:
    """(10, 16): the coordinates of the identity and of the nine correlations, as unit vectors."""
    return to_coordinates(np.concatenate([np.eye(4)[None], np.kron(PAULI[1:], PAULI[1:])])) / 2


class Correlations:
    """The rows that come in opposite pairs, and what they say of an observable."""

    def __init__(self, model: CountModel, observable: Complex) -> None:
        design = model.measurement.matrix @ unpolarized_basis().T
        axes = design[:, 1:] / np.linalg.norm(design[:, 1:], axis=1, keepdims=True).clip(TINY)
        cosines = axes @ axes.T * np.outer(model.kept, model.kept)
        self.rows = (cosines < _SLACK - 1).any(axis=1)
        # Each turns net counts into the rate of a row, or of its opposite, pooling any repeats.
        self._own, self._opposite = (
            each / (model.weights @ each)
            for each in (sign * cosines[:, self.rows] > 1 - _SLACK for sign in (1, -1))
        )
        self._model, self._inverse = model, np.linalg.pinv(design[self.rows], _SLACK)
        self._unseen = np.eye(10) - self._inverse @ design[self.rows]
        self._wanted = unpolarized_basis() @ to_coordinates(observable)
        self.suffice = bool(np.linalg.norm(self._wanted @ self._unseen) < _SLACK)

    def totals(self, counts: Real) -> Real:
        """For each of the `rows`, its net rate plus that of its opposite."""
        return (counts - self._model.background) @ (self._own + self._opposite)

    def fidelity(self, counts: Real) -> Real:
        """The mean of the observable."""
        return self._coordinates(counts) @ self._wanted

    def state(self, counts: Real) -> Complex:
        """The unnormalised state, with zero for each correlation that was not measured."""
        rate = 2 * self.totals(counts).mean()
        return rate * from_coordinates(self._coordinates(counts) @ unpolarized_basis())

    def alike(self, state: Complex, rng: np.random.Generator) -> Complex:
        """Matrices with the same counts, whose other correlations are as large as a pure state's.

        A faulty plate mixes those into the counts.
        """
        room = max(state.trace().real ** 2 - np.vdot(state, state).real, 0)
        others = rng.normal(size=(_STATES, 10)) @ self._unseen
        others *= (room / max(self._unseen.trace(), 1)) ** 0.5
        return state + from_coordinates(others @ unpolarized_basis())

    def _coordinates(self, counts: Real) -> Real:
        # Each basis has its own total, so a change of brightness between bases does no harm.
        chances = (counts - self._model.background) @ self._own / (2 * self.totals(counts))
        return chances @ self._inverse.T
