"""The analyzers behind a set of counts: what they would pass if their plates were a little off."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bluesky_tomo.analysis.counts import Counts
from bluesky_tomo.analysis.model.count_model import CountModel
from bluesky_tomo.analysis.model.halves import HalfSettings, halved
from bluesky_tomo.analysis.model.measurement import DENSE_QUBITS, Measurement
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.geometry import Geometry
from bluesky_tomo.optics.routing import plain_angles
from bluesky_tomo.optics.states import describe

PLATE_VALUES = ("hwp_offset", "qwp_offset", "hwp_retardance", "qwp_retardance")
_DIFFERENCE_STEP = 1e-3


def plate_values(geometry: Geometry) -> Real:
    """A geometry's `PLATE_VALUES`."""
    hwp, qwp = geometry.hwp, geometry.qwp
    return np.array([hwp.offset, qwp.offset, hwp.retardance, qwp.retardance])


def with_plate_values(geometry: Geometry, values: Real, covariance: Any) -> Geometry:
    """The inverse of `plate_values`."""
    hwp, qwp = (
        replace(plate, offset=float(values[index]), retardance=float(values[index + 2]))
        for index, plate in enumerate((geometry.hwp, geometry.qwp))
    )
    return replace(geometry, hwp=hwp, qwp=qwp, covariance=covariance, calibration=None)


class Analyzers:
    """The plates and polarizers that gave some counts.

    A plate error is an array (n, 4) of degrees, added to each analyzer's `PLATE_VALUES`.

    Attributes
    ----------
    assumed
        Whether the counts have no plate angles, so that the usual ones stand in for them.
    """

    def __init__(self, counts: Counts) -> None:
        self._counts, self.assumed = counts, counts.angles is None
        paper = Geometry() if counts.handedness == "H-iV" else Geometry().mirrored()
        self.geometry = counts.geometry or (paper,) * counts.n_qubits

    @cached_property
    def angles(self) -> Real:
        """(S, n, 2): as recorded, or else the usual ones for each projector."""
        if self._counts.angles is not None:
            return self._counts.angles
        return plain_angles(self._counts.projectors, self.geometry)

    @cached_property
    def covariance(self) -> Real:
        """(4n, 4n): that of the plate errors that a calibration leaves; zero without one."""
        covariance = np.zeros((4 * len(self.geometry),) * 2)
        for qubit, each in enumerate(self.geometry):
            if each.covariance is not None:
                covariance[4 * qubit : 4 * qubit + 4, 4 * qubit : 4 * qubit + 4] = each.covariance
        return covariance

    def kets(self, errors: Real, slips: Real | None = None) -> Complex:
        """(batch, S, n, 2), for plate errors (batch, n, 4) and angle errors (batch, S, n, 2)."""
        kets = []
        for qubit, each in enumerate(self.geometry):
            angles, which = self._positions[qubit]
            if slips is not None:
                angles, which = self.angles[:, qubit] + slips[:, :, qubit], slice(None)
            passed = each.projection(angles[..., 0], angles[..., 1], errors[:, None, qubit])
            kets.append(passed[:, which])
        return np.stack(kets, axis=2)

    def signal(
        self, model: CountModel, state: Complex, errors: Real, slips: Real | None = None
    ) -> Real:
        """The true coincidences (batch, rows) of a state, with the errors that `kets` takes."""
        nominal = model.measurement
        if slips is None and nominal.n_qubits >= DENSE_QUBITS:
            chances = [nominal.probabilities_at(each, state) for each in self._halved_kets(errors)]
            return model.weights * np.array(chances)
        kets = self.kets(errors, slips).reshape(-1, nominal.n_qubits, 2)
        together = Measurement(kets, nominal.outcomes, nominal.crosstalk, reused=False)
        return model.weights * together.probabilities(state).reshape(len(errors), -1)

    def slope(
        self, model: CountModel, state: Complex, error: Real, slip: Real | None = None
    ) -> Real:
        """(rows,): the change of `signal` with one plate error (n, 4) and one slip (1, n, 2)."""
        steps = np.array([_DIFFERENCE_STEP, -_DIFFERENCE_STEP])
        slips = None if slip is None else np.multiply.outer(steps, slip)
        above, below = self.signal(model, state, np.multiply.outer(steps, error), slips)
        return (above - below) / (2 * _DIFFERENCE_STEP)

    def corrected(self, error: Real, covariance: Real | None = None) -> Counts:
        """The counts, seen through plates that have this error (n, 4)."""
        geometry = []
        for qubit, each in enumerate(self.geometry):
            own = slice(4 * qubit, 4 * qubit + 4)
            block = None if covariance is None else covariance[own, own]
            geometry.append(with_plate_values(each, plate_values(each) + error[qubit], block))
        senses = np.array([[each.hwp.sense, each.qwp.sense] for each in self.geometry])
        return replace(
            self._counts,
            projectors=self.kets(error[None])[0],
            angles=self.angles - senses * error[:, :2],
            geometry=tuple(geometry),
            labels=self._counts.labels
            or tuple(describe(self._counts.kets, self._counts.handedness)),
        )

    def _halved_kets(self, errors: Real) -> Iterator[list[HalfSettings]]:
        """Each bench's `kets`, halved: whole, they would take many times the memory."""
        (left, of_left), (right, of_right) = self._halved_angles
        by_qubit = [*left.swapaxes(0, 1), *right.swapaxes(0, 1)]
        kets = [
            each.projection(angles[:, 0], angles[:, 1], errors[:, None, qubit])
            for qubit, (each, angles) in enumerate(zip(self.geometry, by_qubit, strict=True))
        ]
        split = left.shape[1]
        for first, second in zip(np.stack(kets[:split], 2), np.stack(kets[split:], 2), strict=True):
            yield [(first, of_left), (second, of_right)]

    @cached_property
    def _halved_angles(self) -> list[HalfSettings]:
        return halved(self.angles)

    @cached_property
    def _positions(self) -> list[tuple[Real, Any]]:
        """For each analyzer, its distinct angles (P, 2), and which of them each setting has."""
        found = []
        for pairs in self.angles.swapaxes(0, 1):
            _, first, which = np.unique(pairs @ [1, 1j], return_index=True, return_inverse=True)
            found.append((pairs[first], which))
        return found
