"""Errors of the apparatus: plate settings, plate calibration and the monitor's readings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bluesky_tomo.analysis.counts import Counts
from bluesky_tomo.analysis.model.count_model import CountModel
from bluesky_tomo.analysis.model.measurement import Measurement
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.geometry import Geometry
from bluesky_tomo.optics.routing import plain_angles

_DIFFERENCE_STEP = 1e-3
# Readbacks closer than this, in degrees, are of a plate that was not moved.
_UNMOVED = 0.2


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """How far one standard deviation of each error moves the expected counts.

    Attributes
    ----------
    own
        (errors, S, K) for errors that each setting has on its own.
    shared
        (errors, rows) for errors that all settings share.
    """

    own: Real
    shared: Real

    def variance(self, coefficients: Real) -> Real:
        """The variance of the sums of coefficients (..., rows) x counts."""
        by_setting = coefficients.reshape(*coefficients.shape[:-1], *self.own.shape[1:])
        variance = ((coefficients @ self.shared.T) ** 2).sum(axis=-1)
        for moves in self.own:
            variance += ((by_setting * moves).sum(axis=-1) ** 2).sum(axis=-1)
        return variance

    def row_variance(self) -> Real:
        """The variance (rows,) of each count."""
        return (self.own**2).sum(axis=0).ravel() + (self.shared**2).sum(axis=0)


class ApparatusErrors:
    """The stated errors of one measurement, other than shot noise."""

    def __init__(self, counts: Counts, model: CountModel, angle_error: float, drift: bool) -> None:
        self._counts, self._model, self._angle_error = counts, model, angle_error
        self._geometry = counts.geometry or (_paper_geometry(counts),) * counts.n_qubits
        self._calibration_roots = [_root(each.covariance) for each in self._geometry]
        self._plates_err = angle_error > 0 or any(root.any() for root in self._calibration_roots)
        self._monitor_error = None
        # Where drift is fitted, the monitor's error is absorbed along with it.
        if counts.intensity is not None and counts.intensity_std is not None and not drift:
            self._monitor_error = counts.intensity_std / counts.intensity

    def __bool__(self) -> bool:
        return self._plates_err or self._monitor_error is not None

    def draw_means(
        self, state: Complex, rng: np.random.Generator, batch: int, scale: float
    ) -> Real:
        """The expected counts (batch, rows) of repeats, each with errors `scale` x the stated."""
        counts, model = self._counts, self._model
        if self._plates_err:
            slips = rng.normal(0, scale * self._angle_error, (batch, *self._angles.shape))
            slips = np.take_along_axis(slips, self._last_move[None], axis=1)
            draws = rng.normal(0, scale, (counts.n_qubits, batch, 4))
            miscalibration = (draws @ np.array(self._calibration_roots)).swapaxes(0, 1)
            signal = self._signal(state, slips, miscalibration)
        else:
            signal = np.tile(model.signal(state), (batch, 1))
        if self._monitor_error is not None:
            level = 1 + scale * self._monitor_error * rng.normal(size=(batch, len(counts)))
            signal *= np.repeat(level, counts.counts.shape[1], axis=1)
        return np.maximum(signal + model.background, 0)

    def sensitivities(self, state: Complex) -> Sensitivities:
        """To first order, and with plates set afresh for every setting, as in the paper."""
        counts, n_qubits = self._counts, self._counts.n_qubits
        own, shared = [], []
        if self._angle_error:
            for slip in self._angle_error * np.eye(2 * n_qubits).reshape(-1, 1, n_qubits, 2):
                own.append(self._slope(state, slip, np.zeros((n_qubits, 4))))
        for qubit, root in enumerate(self._calibration_roots):
            for direction in root[root.any(axis=1)]:
                error = np.outer(np.arange(n_qubits) == qubit, direction)
                shared.append(self._slope(state, np.zeros((1, 1, 2)), error))
        if self._monitor_error is not None:
            signal = self._model.signal(state).reshape(counts.counts.shape)
            own.append((signal * self._monitor_error[:, None]).ravel())
        return Sensitivities(
            np.reshape(own, (len(own), *counts.counts.shape)),
            np.reshape(shared, (len(shared), counts.counts.size)),
        )

    def _slope(self, state: Complex, slip: Real, miscalibration: Real) -> Real:
        steps = np.array([_DIFFERENCE_STEP, -_DIFFERENCE_STEP])
        above, below = self._signal(
            state, np.multiply.outer(steps, slip), np.multiply.outer(steps, miscalibration)
        )
        return (above - below) / (2 * _DIFFERENCE_STEP)

    def _signal(self, state: Complex, slips: Real, miscalibration: Real) -> Real:
        """(batch, rows), for angle errors (batch, S, n, 2) and calibration errors (batch, n, 4)."""
        angles = self._angles + slips
        kets = [
            each.projection(
                angles[..., qubit, 0], angles[..., qubit, 1], miscalibration[:, None, qubit]
            )
            for qubit, each in enumerate(self._geometry)
        ]
        nominal = self._model.measurement
        projectors = np.stack(kets, axis=2).reshape(-1, nominal.n_qubits, 2)
        moved = Measurement(projectors, nominal.outcomes, nominal.crosstalk, reused=False)
        return self._model.weights * moved.probabilities(state).reshape(len(angles), -1)

    @cached_property
    def _angles(self) -> Real:
        """(S, n, 2): as recorded, or else those that the paper's analyzers would have used."""
        if self._counts.angles is not None:
            return self._counts.angles
        return plain_angles(self._counts.projectors, self._geometry)

    @cached_property
    def _last_move(self) -> np.ndarray:
        """(S, n, 2): the setting at which each plate got its present error."""
        moved = np.ones(self._angles.shape, bool)
        if self._counts.in_scan_order:
            moved[1:] = abs(np.diff(self._angles, axis=0)) > _UNMOVED
        return np.maximum.accumulate(moved * np.arange(len(moved))[:, None, None], axis=0)


def _paper_geometry(counts: Counts) -> Geometry:
    return Geometry() if counts.handedness == "H-iV" else Geometry().mirrored()


def _root(covariance: tuple[tuple[float, ...], ...] | None) -> Real:
    """(4, 4): rows that are independent one-sigma errors."""
    if covariance is None:
        return np.zeros((4, 4))
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(variances.clip(0))).T
