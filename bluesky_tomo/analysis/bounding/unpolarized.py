"""The fidelity from a few correlations, if each photon alone is unpolarized.

HH then has the same chance as VV, and HV the same as VH. So two projections give the correlation in
one basis, (HH - HV) / (HH + HV), and six give the fidelity to a Bell state.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from bluesky_tomo.analysis.bounding.benches import SYSTEMATIC_REACH, bench_means
from bluesky_tomo.analysis.counts import UNPOLARIZED, Counts
from bluesky_tomo.analysis.diagnosis.identifiability import why_incomplete
from bluesky_tomo.analysis.findings import Z_95, Metric, Size
from bluesky_tomo.analysis.hermitian import from_coordinates, to_coordinates
from bluesky_tomo.analysis.model import TINY, CountModel, StatedErrors, build_model
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.states import density_matrix
from bluesky_tomo.optics.stokes import PAULI

_NOTE = "it assumes that each photon alone is unpolarized, which these counts cannot show"
# Calibrated plates do not give exactly the ideal projections.
_SLACK = 0.06
_STATES, _BENCHES = 8, 25


def assume_unpolarized(counts: Counts) -> Counts:
    """Counts whose analysis takes each photon alone as unpolarized; by default with target phi+."""
    if counts.n_qubits != 2 or counts.n_inputs:
        raise InputError("--unpolarized is for the state of two qubits")
    if why_incomplete(counts) is None:
        raise InputError("these projections determine the state, so leave out --unpolarized")
    return replace(
        counts,
        corrections={**counts.corrections, UNPOLARIZED: "each photon alone taken as unpolarized"},
        suggested_options={"target": "phi+", **counts.suggested_options, "incomplete": True},
    )


def unpolarized_advice(counts: Counts) -> str:
    """For incomplete counts: a sentence if the assumption would help, or else nothing."""
    if counts.ports != (1, 1) or counts.n_inputs or UNPOLARIZED in counts.corrections:
        return ""
    if not _Correlations(build_model(counts, False), density_matrix("phi+", 2)).suffice:
        return ""
    return (
        "If each photon alone is unpolarized, as from a quantum dot, add --unpolarized: these "
        "projections then give the fidelity to a Bell state"
    )


@cache
def unpolarized_basis() -> Real:
    """(10, 16): the coordinates of the identity and of the nine correlations, as unit vectors."""
    return to_coordinates(np.concatenate([np.eye(4)[None], np.kron(PAULI[1:], PAULI[1:])])) / 2


def unpolarized_fidelity(
    stated: StatedErrors, sizes: dict[str, Size], observable: Complex
) -> tuple[Metric, Real]:
    """The fidelity, and the counts (rows,) that one brightness for all bases would give."""
    model, observed = stated.model, stated.counts.counts.ravel()
    found = _Correlations(model, observable)
    if not found.suffice:
        raise InputError(
            "even for unpolarized photons, these projections do not give the fidelity to this "
            "target. A Bell state needs HH, HV, DD, DA, RR and RL"
        )
    if (found.totals(observed) <= 0).any():
        name = np.array(stated.counts.row_names)[found.rows][found.totals(observed).argmin()]
        raise InputError(f"the basis of {name} has no counts above the background")
    value, state = float(found.fidelity(observed).clip(0, 1)), found.state(observed)
    # One count more in each keeps the error of an empty projection above zero.
    padded, steps = observed + 1, 1e-3 * np.eye(len(observed))
    slopes = (found.fidelity(padded + steps) - found.fidelity(padded - steps)) / 2e-3
    std = float(slopes**2 @ padded + stated.sensitivities(state).variance(slopes)) ** 0.5

    def interval(reach: float) -> tuple[float, float]:
        return max(value - reach, 0.0), min(value + reach, 1.0)

    metric = Metric(value, std, *interval(Z_95 * std), _NOTE)
    if sizes:
        rng = np.random.default_rng(0)
        shifts = [
            found.fidelity(bench_means(stated, sizes, each, rng, _BENCHES))
            - found.fidelity(model.means(each))
            for each in found.alike(state, rng)
        ]
        syst = float(np.mean(np.square(shifts))) ** 0.5
        low, high = interval(float(np.hypot(Z_95 * std, SYSTEMATIC_REACH * syst)))
        metric = replace(metric, syst=syst, total_low=low, total_high=high)
    return metric, model.means(state)


class _Correlations:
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
        return (counts - self._model.background) @ (self._own + self._opposite)

    def fidelity(self, counts: Real) -> Real:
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
