"""`Compensation`: what undoes the local rotations that a state has suffered."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bluesky_tomo.optics.arrays import Complex, Real, dagger, read_only, to_parts
from bluesky_tomo.optics.local import retardance_of, three_plate_angles
from bluesky_tomo.optics.states import Handedness

# Degrees on the Poincare sphere, which cost under a millionth of fidelity.
_NO_ROTATION = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Compensation:
    """The optics that bring the light closest to the target. Print it for the plates' angles.

    Attributes
    ----------
    unitaries
        (n, 2, 2) for each photon, the Jones matrix to put in front of its analyzer.
    analyzers
        The photons' analyzers, numbered from 0.
    handedness
        That of the result, which the matrices share.
    """

    unitaries: Complex
    analyzers: tuple[int, ...]
    handedness: Handedness = "H-iV"

    def __post_init__(self) -> None:
        read_only(self.unitaries)

    @property
    def rotations(self) -> Complex:
        """(n, 2, 2): the unitaries that turned the target into the measured state."""
        return dagger(self.unitaries)

    @property
    def frame(self) -> Complex:
        """`unitaries` as a scan takes them: by analyzer, and in the paper's handedness."""
        return self._as_in_the_paper[np.argsort(self.analyzers)]

    @property
    def _as_in_the_paper(self) -> Complex:
        return self.unitaries if self.handedness == "H-iV" else self.unitaries.conj()

    @property
    def angles(self) -> Real:
        """(n, 3): those of a quarter-, a half- and a quarter-wave plate, as the light meets them.

        They are the fast axes, in degrees from the vertical toward D.
        """
        return np.array([three_plate_angles(each) for each in self._as_in_the_paper])

    @property
    def retardances(self) -> Real:
        """(n,): the angle by which each photon is turned on the Poincare sphere, in degrees."""
        return np.array([retardance_of(each) for each in self.unitaries])

    def steps(self) -> list[str]:
        """The plates, as a phrase for each photon that needs any."""
        photons = zip(self.analyzers, self.angles, self.retardances, strict=True)
        return [
            f"QWP {first:z.1f}°, HWP {half:z.1f}°, QWP {last:z.1f}° before analyzer {index + 1}"
            for index, (first, half, last), retardance in photons
            if retardance > _NO_ROTATION
        ]

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for JSON."""
        return {
            "unitaries": to_parts(self.unitaries),
            "angles": self.angles.tolist(),
            "retardances": self.retardances.tolist(),
        }

    def __repr__(self) -> str:
        if not (steps := self.steps()):
            return "No plates are needed."
        heading = "Add these plates, in this order. Fast axes count from the vertical toward D."
        return "\n  ".join([heading, *steps])
