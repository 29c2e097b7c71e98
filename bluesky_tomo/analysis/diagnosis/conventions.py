"""Whether a low fidelity may only come from a mix-up of ports, of qubits or of handedness."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.diagnosis.goodness import Goodness
from bluesky_tomo.analysis.estimators import Estimate, fit_many, invert
from bluesky_tomo.analysis.metrics import scores
from bluesky_tomo.analysis.model import DENSE_QUBITS, CountModel, half_deviance
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.states import Handedness, density_matrix, orthogonal
from bluesky_tomo.optics.stokes import state_from_stokes, stokes_parameters

# A hint is given if a mix-up takes the fidelity from below _HIGH to above it, and by so much.
_HIGH, _LEAST_GAIN = 0.8, 0.15
_AS_GOOD = 0.05
_MOST_NAMED = 4


@dataclass(frozen=True)
class _MixUp:
    """A phrase, and what undoing it does.

    Attributes
    ----------
    mirrored
        The qubits whose Poincare sphere is reflected.
    ports
        Whether that reverses all three Stokes axes, as swapping the ports does, or only R and L.
    order
        The true order of the qubits, if that is what is mixed up.
    """

    phrase: str
    mirrored: tuple[int, ...] = ()
    ports: bool = False
    order: tuple[int, ...] | None = None

    def on_stokes(self, stokes: Real) -> Real:
        signs = np.array([1, -1, -1, -1] if self.ports else [1, 1, 1, -1])
        for qubit in self.mirrored:
            stokes = (stokes.swapaxes(qubit, -1) * signs).swapaxes(qubit, -1)
        return stokes.transpose(self.order) if self.order else stokes

    def refit(self, model: CountModel, observed: Real) -> tuple[Complex, float]:
        """The density matrix with the mix-up undone, and its deviance."""
        kets, chosen = model.measurement.projectors.copy(), list(self.mirrored)
        kets[:, chosen] = orthogonal(kets[:, chosen]) if self.ports else kets[:, chosen].conj()
        model = model.with_projectors(kets)
        state = fit_many(model, observed[None])[0]
        rho = state_from_stokes(
            stokes_parameters(state).transpose(self.order or range(kets.shape[1]))
        )
        return rho, 2 * float(half_deviance(observed, model.means(state)))


def convention_warnings(estimate: Estimate, goodness: Goodness, options: Options) -> list[Caveat]:
    """The `check_conventions` warning, or nothing."""
    model, observed, target = estimate.model, estimate.observed, estimate.target
    too_slow = options.errors == "none" and estimate.counts.n_qubits > DENSE_QUBITS
    if target is None or too_slow or not estimate.view.whole or estimate.counts.n_inputs:
        return []
    if (fidelity := estimate.scores["fidelity"]) >= _HIGH:
        return []
    # Linear inversion does not mind that mirrored counts belong to no state.
    seen, wanted = stokes_parameters(invert(model, observed[None])[0]), stokes_parameters(target)
    unit = max(seen.flat[0], 1e-100) * (wanted**2).sum()
    overlaps = {
        each: float((each.on_stokes(seen) * wanted).sum() / unit)
        for each in _mix_ups(estimate, options)
    }
    best = max(overlaps, key=lambda each: overlaps[each])
    if overlaps[best] < _HIGH - _LEAST_GAIN:
        return []
    rho, deviance = best.refit(model, observed)
    better = float(scores(rho, target)["fidelity"])
    fits_worse = deviance > 2 * (goodness.deviance + goodness.expected) + 20
    if better < max(_HIGH, fidelity + _LEAST_GAIN) or fits_worse:
        return []
    alike = [each.phrase for each in overlaps if overlaps[each] > overlaps[best] - _AS_GOOD]
    message = (
        f"The fidelity is {fidelity:.2f}, but would be {better:.2f} "
        f"{', or '.join(alike[:_MOST_NAMED])}. This is only a possibility."
    )
    return [Caveat("check_conventions", message)]


def _mix_ups(estimate: Estimate, options: Options) -> Iterator[_MixUp]:
    n_qubits, handedness = estimate.counts.n_qubits, estimate.counts.handedness
    other: Handedness = "H+iV" if handedness == "H-iV" else "H-iV"
    qubits = tuple(range(n_qubits))
    # A target that is spelled with R or L changes with the convention, just as the counts do.
    named = options.target if isinstance(options.target, str) else "ghz"
    if np.allclose(density_matrix(named, n_qubits), density_matrix(named, n_qubits, "H+iV")):
        yield _MixUp(f"with the other handedness (--handedness {other})", qubits)
    for qubit in qubits:
        yield _MixUp(f"with analyzer {qubit + 1}'s ports swapped", (qubit,), ports=True)
    if n_qubits > 1:
        yield _MixUp("with the qubits in the reverse order", order=qubits[::-1])
    for first, second in combinations(qubits, 2):
        order = tuple({first: second, second: first}.get(each, each) for each in qubits)
        if order != qubits[::-1]:
            yield _MixUp(f"with qubits {first + 1} and {second + 1} exchanged", order=order)
    for qubit in qubits:
        yield _MixUp(f"with R and L exchanged in analyzer {qubit + 1}", (qubit,))
