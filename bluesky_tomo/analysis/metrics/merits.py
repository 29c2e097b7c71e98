"""All the figures of merit of one estimate, and of the refits that give its errors."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np

from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.analysis.hermitian import to_coordinates
from bluesky_tomo.analysis.metrics.best_frames import BestFrame, fidelities
from bluesky_tomo.analysis.metrics.definitions import (
    BASES,
    NEEDS_POSITIVITY,
    is_pure,
    metric_rules,
    score_range,
    scores,
    square_root,
)
from bluesky_tomo.analysis.metrics.gradients import fidelity_gradient, score_gradients
from bluesky_tomo.analysis.metrics.view import View
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.states import Handedness, label_kets

HELD = "_held"
"""Ends the name of the score that the true state has in the frame that suits a refit best."""
# Each step of the search for a mixed target's frame needs an eigendecomposition.
_LARGEST_MIXED_TARGET = 8


class Frame(Protocol):
    """The optimum of a fidelity that is a maximum: see `BestFrame`."""

    @property
    def factor(self) -> Complex: ...

    def followed(self, rhos: Complex) -> Complex: ...


class Merits:
    """The metrics of `rho`, the measured state as seen through `view`."""

    def __init__(
        self, measured: Complex, view: View, target: Complex | None, handedness: Handedness
    ) -> None:
        self.view, self.target, self.rho = view, target, view.shown(measured)
        self._handedness = handedness

    @property
    def rules(self) -> dict[str, tuple[str, Callable[[Any], Any]]]:
        """For each metric: its score, and the monotonic function of that score that it is."""
        return metric_rules(len(self.rho))

    def matrices(self, rhos: Complex) -> Complex:
        """The matrices whose elements get errors."""
        return rhos

    @cached_property
    def frames(self) -> dict[str, Frame]:
        """Those of the scores that are maxima over frames."""
        if self.target is None:
            return {}
        if not is_pure(self.target) and len(self.rho) > _LARGEST_MIXED_TARGET:
            return {}
        factor = square_root(self.target)
        phase = BestFrame.search(self.rho, factor, None, phases=True)
        local = BestFrame.search(self.rho, factor, phase, phases=False)
        return {"fidelity_phase": phase, "fidelity_local": local}

    @cached_property
    def eigenvalues(self) -> Real:
        """Those of `rho`, ascending."""
        return np.linalg.eigvalsh(self.rho)

    @cached_property
    def physical(self) -> bool:
        """Whether `rho` is a state."""
        return bool(self.eigenvalues[0] > -1e-9)

    def range(self, score: str) -> tuple[float, float]:
        """The least and the greatest value of a score: that states have, if `rho` is one."""
        return score_range(score, len(self.rho)) if self.physical else (-np.inf, np.inf)

    def bounded(self, score: str, values: Any) -> Any:
        """Values of a score, cut to its `range`."""
        lowest, highest = self.range(score)
        return np.minimum(np.maximum(values, lowest), highest) + 0.0

    def limits(self, name: str) -> list[float]:
        """The least and the greatest value that `bounded` lets a metric have."""
        score, rule = self.rules[name]
        if not self.physical:
            return [-np.inf, np.inf]
        return sorted(float(rule(end)) + 0.0 for end in self.range(score))

    def bare_metrics(self, scores: Mapping[str, Any]) -> dict[str, Metric]:
        """The metrics that `rho`'s scores give, without errors."""
        undefined = set() if self.physical else set(NEEDS_POSITIVITY)
        if undefined and self.target is not None and not is_pure(self.target):
            undefined |= {"fidelity", *self.frames}
        return {
            name: Metric(None, note="undefined for a matrix with negative eigenvalues")
            if name in undefined
            else Metric(float(rule(self.bounded(score, scores[score]))) + 0.0)
            for name, (score, rule) in self.rules.items()
            if score in scores
        }

    def scores(self, rhos: Complex, truth: Complex | None = None) -> dict[str, Real]:
        """Those of shown matrices (..., d, d) near `rho`. Their `truth` adds the `HELD` ones."""
        found = scores(rhos, self.target)
        if self._observables:
            values = (
                to_coordinates(rhos) @ to_coordinates(np.array([*self._observables.values()])).T
            )
            found |= {name: values[..., index] for index, name in enumerate(self._observables)}
        for name, frame in self.frames.items():
            factors = frame.factor if rhos is self.rho else frame.followed(rhos)
            found[name] = fidelities(rhos, factors)
            if truth is not None:
                found[name + HELD] = np.broadcast_to(fidelities(truth, factors), found[name].shape)
        return found

    def gradients(self, populations: Real, kets: Complex) -> dict[str, Complex]:
        """`score_gradients` of every score, with respect to the shown matrix."""
        found = score_gradients(self.rho, self.target, populations, kets) | self._observables
        root = kets * np.sqrt(abs(populations))
        return found | {
            name: fidelity_gradient(root, frame.factor) for name, frame in self.frames.items()
        }

    @cached_property
    def _observables(self) -> dict[str, Complex]:
        """Those of the scores that are linear in the state."""
        if len(self.rho) > 4:
            return {}
        axes = dict(zip(BASES, stokes_axes(len(self.rho) // 2, self._handedness), strict=True))
        if len(self.rho) == 2:
            return {f"stokes_{basis}": each for basis, each in axes.items()}
        found = {}
        for basis, parity in axes.items():
            seen = np.vdot(parity, self.rho).real
            wanted = 0 if self.target is None else round(np.vdot(parity, self.target).real, 9)
            found[f"visibility_{basis}"] = parity if seen >= 0 else -parity
            found[f"agreement_{basis}"] = parity if (wanted or seen) >= 0 else -parity
        return found


@cache
def stokes_axes(n_qubits: int, handedness: Handedness) -> list[Complex]:
    """H - V, D - A and R - L; for two qubits, the product of both photons' outcomes."""
    kets = label_kets([basis[0] for basis in BASES], handedness)[:, 0]
    axes = [2 * np.outer(ket, ket.conj()) - np.eye(2) for ket in kets]
    return axes if n_qubits == 1 else [np.kron(each, each) for each in axes]
