"""The light's way from the preparers' polarizers, through a sample, to the analyzers."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from bluesky_tomo.optics import Geometry
from bluesky_tomo.optics.arrays import Complex, Real, dagger
from bluesky_tomo.optics.jones import waveplate_matrix


@dataclass(frozen=True, eq=False)
class Sample:
    """What light meets, in the order of these attributes.

    Attributes
    ----------
    preparers
        The true optics of each.
    kraus
        (k, d, d) operators on all photons. What they lose, they lose of all photons together.
    dephasing
        (n,) the share of each photon's coherence between H and V that is lost.
    depolarizing
        The share of the light that becomes fully mixed.
    arms
        (n, 2, 2) each photon's own Jones matrix, which may lose it and leave the others.
    """

    preparers: tuple[Geometry, ...]
    kraus: Complex
    dephasing: Real
    depolarizing: float
    arms: Complex

    def light(self, rho: Complex, readings: Real) -> tuple[Complex, list[Complex]]:
        """What becomes of `rho`, with the preparers' motors truly at `readings` (n, 2).

        Returns the state in which all photons arrive, and for each photon the state that its own
        detectors see, whether or not the others arrive. Their traces are what is not lost.
        """
        plates = reduce(np.kron, map(_forward, self.preparers, readings))
        rho = _through(self.kraus @ plates, rho).sum(axis=0)
        rho = rho * reduce(np.kron, [1 - each * (1 - np.eye(2)) for each in self.dephasing])
        mixed = np.eye(len(rho)) * rho.trace() / len(rho)
        rho = (1 - self.depolarizing) * rho + self.depolarizing * mixed
        alone = (
            np.where(chosen[:, None, None], self.arms, np.eye(2))
            for chosen in np.eye(len(self.arms), dtype=bool)
        )
        together, *each = (_through(reduce(np.kron, arms), rho) for arms in (self.arms, *alone))
        return together, each


def _through(jones: Complex, rho: Complex) -> Complex:
    return jones @ rho @ dagger(jones)


def _forward(geometry: Geometry, readings: Real) -> Complex:
    """A preparer's Jones matrix. Its `order` begins with the plate that light meets last."""
    matrices = {}
    for name, reading in zip(("hwp", "qwp"), readings, strict=True):
        plate = getattr(geometry, name)
        angle = plate.angle(reading) if geometry.zero == "vertical" else 90 - plate.angle(reading)
        matrices[name] = dagger(waveplate_matrix(angle, plate.retardance))
    last, first = geometry.order.split("-")
    return matrices[last] @ matrices[first]
