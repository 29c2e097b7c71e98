"""The figures of merit of a process, from its Choi state."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from bluesky_tomo.analysis.metrics.best_frames import BestFrame, fidelities
from bluesky_tomo.analysis.metrics.definitions import BASES, metric_rules, square_root
from bluesky_tomo.analysis.metrics.merits import HELD, Frame, Merits, stokes_axes
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.channels import (
    chi_matrix,
    choi_kets,
    operators_of,
    pauli_transfer_matrix,
    paulis,
    transmission,
)

MATRICES = ("choi", "chi", "pauli_transfer")
_STARTS, _STEPS, _SETTLED = 8, 300, 1e-9


@cache
def process_rules(width: int) -> dict[str, tuple[str, Callable[[Any], Any]]]:
    """`metric_rules` for Choi states with so many rows."""
    size = width**0.5

    def depolarization(purity: Real) -> Real:
        return 1 - np.sqrt(np.maximum(width * purity - 1, 0) / (width - 1))

    plain = ("retardance", *(f"axis_{basis}" for basis in BASES), "diattenuation", "purity")
    return {
        "process_fidelity": ("process_fidelity", np.positive),
        "average_gate_fidelity": ("process_fidelity", lambda f: (size * f + 1) / (size + 1)),
        "unitary_fidelity": ("unitary_fidelity", np.positive),
        **{name: (name, np.positive) for name in plain},
        "depolarization": ("purity", depolarization),
    }


def in_display_order(names: Collection[str]) -> list[str]:
    """The names of a result's metrics, since some databases do not keep the order of keys."""
    rules = process_rules(4) if "process_fidelity" in names else metric_rules(2)
    return [name for name in rules if name in names]


@dataclass(frozen=True, eq=False)
class _NearestUnitary:
    """The Choi ket (d^2, 1) of the unitary with the highest fidelity, like a `BestFrame`."""

    factor: Complex

    @classmethod
    def search(cls, choi: Complex) -> Self:
        leading = np.linalg.eigh(choi)[1].T[::-1][:_STARTS, :, None]
        found = _climb(choi, _as_unitary(leading))
        return cls(found[fidelities(choi, found).argmax()])

    def followed(self, chois: Complex) -> Complex:
        return _climb(chois, self.factor)


def _climb(chois: Complex, kets: Complex) -> Complex:
    """The fidelity is convex in the unitary, so the one nearest to its gradient is never worse."""
    reached = 0.0 * fidelities(chois, kets)
    for _ in range(_STEPS):
        kets = _as_unitary(chois @ kets)
        before, reached = reached, fidelities(chois, kets)
        if np.max(reached - before) < _SETTLED:
            break
    return kets


def _as_unitary(kets: Complex) -> Complex:
    left, _, right = np.linalg.svd(operators_of(kets[..., 0]))
    return choi_kets(left @ right)[..., None] / left.shape[-1] ** 0.5


class ProcessMerits(Merits):
    """Those of the Choi state `rho`, whose `target` is a Choi state too."""

    lossy = False

    @property
    def rules(self) -> dict[str, tuple[str, Callable[[Any], Any]]]:
        """See `Merits`."""
        return process_rules(len(self.rho))

    @cached_property
    def frames(self) -> dict[str, Frame]:
        """The nearest unitary. For one qubit it is a Bell state's best frame, in closed form."""
        if len(self.rho) > 4:
            return {"unitary_fidelity": _NearestUnitary.search(self.rho)}
        identity = choi_kets(np.eye(2, dtype=complex))[:, None] / 2**0.5
        return {"unitary_fidelity": BestFrame.search(self.rho, identity, None, phases=False)}

    @property
    def unitary(self) -> Complex:
        """(d, d): the nearest one."""
        return operators_of(self.frames["unitary_fidelity"].factor[:, 0]) * len(self.rho) ** 0.25

    @property
    def lead(self) -> float:
        """How much better the nearest unitary fits than the best one that is orthogonal to it."""
        turns = 1j * paulis(len(self.rho))[1:] @ self.unitary
        others = choi_kets(turns) / len(self.rho) ** 0.25
        rival = np.linalg.eigvalsh((others.conj() @ self.rho @ others.T).real)[-1]
        return float(fidelities(self.rho, self.frames["unitary_fidelity"].factor) - rival)

    def range(self, score: str) -> tuple[float, float]:
        """See `Merits`."""
        if score.startswith("axis"):
            return -1.0, 1.0
        ranges = {"retardance": (0.0, 180.0), "purity": (1 / len(self.rho), 1.0)}
        return ranges.get(score, (0.0, 1.0))

    def matrices(self, rhos: Complex) -> Complex:
        """(..., 3, d^2, d^2): the `MATRICES`."""
        return np.stack([rhos, chi_matrix(rhos), pauli_transfer_matrix(rhos)], axis=-3)

    def scores(self, rhos: Complex, truth: Complex | None = None) -> dict[str, Real]:
        """See `Merits`."""
        nearest = self.frames["unitary_fidelity"]
        kets = nearest.factor if rhos is self.rho else nearest.followed(rhos)
        found = {
            "process_fidelity": fidelities(rhos, self._target_factor),
            "unitary_fidelity": fidelities(rhos, kets),
            "purity": (abs(rhos) ** 2).sum(axis=(-2, -1)),
        }
        if truth is not None:
            found["unitary_fidelity" + HELD] = fidelities(truth, kets)
        if self.lossy:
            least, *_, most = np.moveaxis(np.linalg.eigvalsh(transmission(rhos)), -1, 0)
            found["diattenuation"] = (most - least) / (most + least)
        return found | (self._retarder(kets) if len(self.rho) == 4 else {})

    @cached_property
    def _target_factor(self) -> Complex:
        assert self.target is not None
        return square_root(self.target)

    def _retarder(self, kets: Complex) -> dict[str, Real]:
        """The retardance and the fast axis. Refits keep the estimate's sense past 180 degrees."""
        own = self._quaternion(self.frames["unitary_fidelity"].factor)
        turns = self._quaternion(kets)
        if own[0] ** 2 < 0.5:
            turns *= np.where(turns @ own * np.copysign(1, own[0]) < 0, -1, 1)[..., None]
        else:
            turns *= np.where(turns[..., :1] < 0, -1, 1)
        sine = np.linalg.norm(turns[..., 1:], axis=-1)
        found = {"retardance": np.degrees(2 * np.arctan2(sine, turns[..., 0]))}
        axis = np.moveaxis(turns[..., 1:], -1, 0) / np.maximum(sine, 1e-100)
        return found | {f"axis_{basis}": each for basis, each in zip(BASES, axis, strict=True)}

    def _quaternion(self, kets: Complex) -> Real:
        """(cos, sin x axis) of half the retardance. Light along the fast axis is ahead in phase."""
        unitaries = operators_of(kets[..., 0])
        (a, b), (c, d) = np.moveaxis(unitaries, (-2, -1), (0, 1))
        ahead = 1j if self._handedness == "H-iV" else -1j
        basis = np.array([np.eye(2), *(ahead * each for each in stokes_axes(1, self._handedness))])
        parts = np.einsum("kij,...ij->...k", basis.conj(), unitaries)
        return (parts / np.sqrt(a * d - b * c)[..., None]).real / 2


class LossyMerits(ProcessMerits):
    """Those of a process whose loss may depend on the polarization."""

    lossy = True
