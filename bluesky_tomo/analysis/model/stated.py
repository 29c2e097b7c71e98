"""The errors that the user states, beside shot noise. They are part of the statistical error."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bluesky_tomo.analysis.counts import SIDE_PEAKS, Counts
from bluesky_tomo.analysis.model.analyzers import Analyzers
from bluesky_tomo.analysis.model.count_model import CountModel
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.optics.arrays import Complex, Real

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


@dataclass(frozen=True, eq=False)
class StatedErrors:
    """The stated errors of one measurement.

    Attributes
    ----------
    angle_error
        The RMS error, in degrees, that a plate gets with each move.
    calibration
        (4n, 4n) the covariance of the plates' values.
    monitor
        (S,) the relative error of each setting's intensity, or None.
    background
        (rows,) the standard error of the measured accidentals, or None.
    weights
        (errors, rows) independent relative errors of the weights, where those were fitted to other
        counts; or None.
    """

    counts: Counts
    model: CountModel
    analyzers: Analyzers
    angle_error: float
    calibration: Real
    monitor: Real | None
    background: Real | None = None
    weights: Real | None = None

    @classmethod
    def of(cls, counts: Counts, model: CountModel, options: Options) -> Self:
        """Those that the counts and the options state."""
        analyzers, monitor = Analyzers(counts), None
        # Where each setting's intensity is fitted, the monitor's error is absorbed along with it.
        fitted = options.drift and counts.detectors == 2
        if counts.intensity is not None and counts.intensity_std is not None and not fitted:
            monitor = counts.intensity_std / counts.intensity
        background = None
        if options.accidentals and not (counts.background is None or counts.background_std is None):
            background = counts.background_std.ravel() * model.kept
        return cls(
            counts, model, analyzers, options.angle_error, analyzers.covariance, monitor, background
        )

    def __bool__(self) -> bool:
        return bool(self.has_own or self.calibration.any() or self.weights is not None)

    @property
    def has_own(self) -> bool:
        """Whether there are errors that each setting has on its own."""
        return bool(self.angle_error) or self.monitor is not None or self.background is not None

    def apart(self) -> dict[str, Self]:
        """Each kind of error that there is, on its own."""
        none = replace(
            self, angle_error=0.0, calibration=0 * self.calibration, monitor=None, background=None
        )
        parts = {
            name: replace(none, **{name: getattr(self, name)})
            for name in ("angle_error", "calibration", "monitor", "background")
        }
        if SIDE_PEAKS in self.counts.corrections:
            parts[SIDE_PEAKS] = parts.pop("monitor")
        return {name: each for name, each in parts.items() if each}

    def draw_means(
        self, state: Complex, rng: np.random.Generator, batch: int, scale: float
    ) -> Real:
        """The expected counts (batch, rows) of repeats, each with errors `scale` x the stated."""
        counts, model, slips = self.counts, self.model, None
        if self.angle_error:
            slips = rng.normal(0, scale * self.angle_error, (batch, *self._last_move.shape))
            slips = np.take_along_axis(slips, self._last_move[None], axis=1)
        if self.angle_error or self.calibration.any():
            errors = rng.normal(0, scale, (batch, len(self.calibration))) @ self._calibration_root
            signal = self.analyzers.signal(model, state, errors.reshape(batch, -1, 4), slips)
        else:
            signal = np.tile(model.signal(state), (batch, 1))
        if self.monitor is not None:
            level = 1 + scale * self.monitor * rng.normal(size=(batch, len(counts)))
            signal *= np.repeat(level, counts.counts.shape[1], axis=1)
        if self.weights is not None:
            signal *= np.exp(rng.normal(0, scale, (batch, len(self.weights))) @ self.weights)
        if self.background is not None:
            signal += scale * self.background * rng.normal(size=signal.shape)
        return np.maximum(signal + model.background, 0)

    def sensitivities(self, state: Complex) -> Sensitivities:
        """To first order, and with plates set afresh for every setting, as in the paper."""
        counts, n_qubits, own = self.counts, self.counts.n_qubits, []
        if self.angle_error:
            for slip in self.angle_error * np.eye(2 * n_qubits).reshape(-1, 1, n_qubits, 2):
                own.append(self.analyzers.slope(self.model, state, np.zeros((n_qubits, 4)), slip))
        if self.monitor is not None:
            signal = self.model.signal(state).reshape(counts.counts.shape)
            own.append((signal * self.monitor[:, None]).ravel())
        if self.background is not None:
            # Each outcome has a histogram of its own.
            errors = self.background.reshape(counts.counts.shape)
            own += [(errors * outcome).ravel() for outcome in np.eye(counts.counts.shape[1])]
        shared = [
            self.analyzers.slope(self.model, state, error.reshape(-1, 4))
            for error in self._calibration_root
            if error.any()
        ]
        return Sensitivities(
            np.reshape(own, (len(own), *counts.counts.shape)),
            np.reshape(shared, (len(shared), counts.counts.size)),
        )

    @cached_property
    def _calibration_root(self) -> Real:
        return independent_errors(self.calibration)

    @cached_property
    def _last_move(self) -> np.ndarray:
        """(S, n, 2): the setting at which each plate got its present error."""
        angles = self.analyzers.angles
        moved = np.ones(angles.shape, bool)
        if self.counts.in_scan_order:
            moved[1:] = abs(np.diff(angles, axis=0)) > _UNMOVED
        return np.maximum.accumulate(moved * np.arange(len(moved))[:, None, None], axis=0)


def independent_errors(covariance: Real) -> Real:
    """Rows that are independent errors of one standard deviation, and add up to a covariance."""
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(variances.clip(0))).T
