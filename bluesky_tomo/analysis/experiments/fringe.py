"""A polarization fringe's visibility and phase, from counts behind a turning analyzer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.findings import Z_95, Metric
from bluesky_tomo.errors import MeasurementError
from bluesky_tomo.optics.arrays import Real

_REWEIGHTINGS = 4
# Below this many standard errors, noise alone gives a visibility, and the phase means nothing.
_LEAST_SIGNIFICANCE = 3.0
# Shot noise alone gives a poor fit this seldom.
_FALSE_ALARM = 1e-3


@dataclass(frozen=True, eq=False)
class Fringe:
    """Counts as one analyzer's linear polarization turns.

    Attributes
    ----------
    angles
        (S,) degrees from the vertical toward D.
    counts
        (S,).
    times
        (S,) seconds without any dead time, times the source's brightness if that is monitored.
    accidentals
        (S,) the counts expected by chance; None if they are not known.
    """

    angles: Real
    counts: Real
    times: Real
    accidentals: Real | None = None


@dataclass(frozen=True)
class FringeFit:
    """rate = mean_rate x (1 + visibility x cos 2(angle - phase)).

    Attributes
    ----------
    visibility
        With the accidentals left in.
    phase
        The angle of the maximum, from 0 up to 180 degrees. It has no value without a clear fringe.
    mean_rate
        Counts per second.
    net_visibility
        With the accidentals allowed for. It has no value if they are not known.
    reduced_chi_squared
        Where it is above 1, the variances have been multiplied by it.
    """

    visibility: Metric
    phase: Metric
    mean_rate: Metric
    net_visibility: Metric
    reduced_chi_squared: float

    def rates(self, angles: Real) -> Real:
        """The fitted curve; flat if there is no clear fringe."""
        swing = 0 if self.phase.value is None else self.visibility.value or 0
        wave = np.cos(2 * np.radians(angles - (self.phase.value or 0)))
        return (self.mean_rate.value or 0) * (1 + swing * wave)

    def residuals(self, fringe: Fringe) -> Real:
        """The counts less the curve, in units of their shot noise."""
        fitted = self.rates(fringe.angles) * fringe.times
        return (fringe.counts - fitted) / np.sqrt(fitted.clip(1))


def fit_fringe(fringe: Fringe) -> FringeFit:
    """The Poisson maximum-likelihood fit.

    Raises
    ------
    MeasurementError
        There are no counts.
    """
    if not fringe.counts.any():
        raise MeasurementError("there are no counts, so there is no fringe to fit")
    visibility, phase, mean_rate, scatter = _fit(fringe, np.zeros(len(fringe.counts)))
    net = Metric(None) if fringe.accidentals is None else _fit(fringe, fringe.accidentals)[0]
    return FringeFit(visibility, phase, mean_rate, net, scatter)


def fringe_warnings(fringe: Fringe, fit: FringeFit) -> list[Caveat]:
    """Whether the counts miss the curve by more than shot noise."""
    freedom = len(fringe.counts) - 3
    if chdtrc(freedom, freedom * fit.reduced_chi_squared) > _FALSE_ALARM:
        return []
    worst = abs(fit.residuals(fringe)).argmax()
    message = (
        f"The counts miss the curve by {fit.reduced_chi_squared**0.5:.1f} times their shot noise, "
        f"most of all at {fringe.angles[worst]:z.0f} deg. A count may be wrong, or the brightness "
        "may have changed. The errors are enlarged to match."
    )
    return [Caveat("poor_fit", message)]


def _fit(fringe: Fringe, background: Real) -> tuple[Metric, Metric, Metric, float]:
    import lmfit

    # In a mean and two amplitudes the model is linear, and stays regular when there is no fringe.
    doubled = 2 * np.radians(fringe.angles)
    design = fringe.times * np.array([np.ones(len(doubled)), np.cos(doubled), np.sin(doubled)])
    scale = fringe.counts.sum() / fringe.times.sum()

    def expected(parameters: Any) -> Real:
        return scale * _values(parameters) @ design + background

    def residuals(parameters: Any, variances: Real) -> Real:
        return (expected(parameters) - fringe.counts) / np.sqrt(variances)

    parameters, variances = lmfit.create_params(mean=1, cosine=0.1, sine=0.1), fringe.counts + 1.0
    # Weights from the fitted curve, not from the counts, make least squares Poisson's likelihood.
    for _ in range(_REWEIGHTINGS):
        found = lmfit.minimize(
            residuals, parameters, "least_squares", args=(variances,), scale_covar=False
        )
        parameters, variances = found.params, expected(found.params).clip(1)
    (mean, cosine, sine), scatter = _values(parameters), float(found.redchi)
    covariance = found.covar * max(scatter, 1)
    if mean <= Z_95 * covariance[0, 0] ** 0.5 and background.any():
        return Metric(None), Metric(None), Metric(None), scatter  # All of it may be accidental.

    def metric(value: float, gradient: Any) -> Metric:
        value, std = float(value), float(np.sqrt(gradient @ covariance @ gradient))
        return Metric(value, std, value - Z_95 * std, value + Z_95 * std)

    swing, angle = np.hypot(cosine, sine), np.arctan2(sine, cosine)
    visibility = metric(
        swing / mean, np.array([-swing / mean, np.cos(angle), np.sin(angle)]) / mean
    )
    phase = Metric(None)
    if swing / mean > _LEAST_SIGNIFICANCE * (visibility.std or 0):
        slopes = np.degrees([0, -sine, cosine]) / (2 * swing**2)
        phase = metric(np.degrees(angle / 2).round(9) % 180, slopes)
    return visibility, phase, metric(scale * mean, np.array([scale, 0, 0])), scatter


def _values(parameters: Any) -> Real:
    return np.array([each.value for each in parameters.values()])
