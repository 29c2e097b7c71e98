"""An analyzer's plate zeros and retardances, from a sweep with known linear light."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bluesky_tomo.analysis.model import PLATE_VALUES, plate_values, with_plate_values
from bluesky_tomo.analysis.rounding import with_error
from bluesky_tomo.errors import MeasurementError
from bluesky_tomo.optics import Geometry
from bluesky_tomo.optics.arrays import Complex, Real

# A calibration less sure than this, in degrees, would do more harm than good.
_LARGEST_ERRORS = np.array([0.3, 0.3, 1.5, 1.5])
_LARGEST_RETARDANCE_ERROR = 25.0
_LEAST_VISIBILITY = 0.5
# Scatter beyond shot noise, as a share of the full swing, that is more than a restless source.
_LARGEST_SCATTER = 0.03


@dataclass(frozen=True, eq=False)
class Sweep:
    """Counts behind one analyzer.

    Attributes
    ----------
    geometry
        What the analyzer was believed to be.
    light
        The ket that entered it.
    angles
        (S, 2) its plates' angles, as believed.
    counts, times
        (S,). The times leave out any dead time.
    intensity
        (S,) the source's relative brightness.
    """

    geometry: Geometry
    light: Complex
    angles: Real
    counts: Real
    times: Real
    intensity: Real

    def transmission(self, errors: Any) -> Real:
        """(..., S): the share of light passed if the plates' values are off by errors (..., 4)."""
        hwp, qwp = self.angles.T
        kets = self.geometry.projection(hwp, qwp, np.asarray(errors)[..., None, :])
        return abs(kets.conj() @ self.light) ** 2

    def means(self, errors: Any, amplitude: float, background: float) -> Real:
        """The expected counts, for rates in counts per second."""
        return self.times * (amplitude * self.intensity * self.transmission(errors) + background)


@dataclass(frozen=True)
class PlateFit:
    """A fitted calibration.

    Attributes
    ----------
    geometry
        The analyzer as it really is, with the covariance of its plates' values.
    amplitude, background
        Counts per second.
    reduced_chi_squared
        Where it is above 1, the covariance has been multiplied by it.
    """

    geometry: Geometry
    amplitude: float
    background: float
    reduced_chi_squared: float

    @property
    def values(self) -> Real:
        """In the order of `PLATE_VALUES`, in degrees."""
        return plate_values(self.geometry)

    @property
    def errors(self) -> Real:
        """Their standard errors."""
        return np.sqrt(np.diagonal(np.array(self.geometry.covariance)))

    def __str__(self) -> str:
        lines = [
            f"{name.replace('_', ' '):<15} {with_error(value, error)} deg"
            for name, value, error in zip(PLATE_VALUES, self.values, self.errors, strict=True)
        ]
        return "\n".join([*lines, f"reduced chi-squared {self.reduced_chi_squared:.2f}"])


def fit_plates(sweep: Sweep, max_shift: float) -> PlateFit:
    """Fit both zeros, both retardances, the amplitude and the background.

    Raises
    ------
    MeasurementError
        The fit failed, is degenerate, or moves a zero by more than `max_shift`.
    """
    import lmfit

    rates = sweep.counts / sweep.times
    if rates.max() - rates.min() <= _LEAST_VISIBILITY * (rates.max() + rates.min()):
        raise MeasurementError(
            f"the counts only vary from {rates.min():.4g} to {rates.max():.4g} a second as the "
            "plates turn: is linearly polarized light entering the analyzer?"
        )

    def means(parameters: Any) -> Real:
        *errors, amplitude, background = (each.value for each in parameters.values())
        return sweep.means(errors, amplitude, background)

    def residuals(parameters: Any) -> Real:
        # Anscombe's transform gives Poisson counts unit variance, down to a few counts.
        return 2 * (np.sqrt(means(parameters).clip(0) + 3 / 8) - np.sqrt(sweep.counts + 3 / 8))

    parameters = lmfit.Parameters()
    start = [*_rough_errors(sweep), np.ptp(rates), rates.min() + 1e-3 * np.ptp(rates)]
    parameters.add_many(*zip([*PLATE_VALUES, "amplitude", "background"], start, strict=True))
    with np.errstate(invalid="ignore"):
        found = lmfit.minimize(
            residuals, parameters, "least_squares", x_scale="jac", scale_covar=False
        )
    if not found.success or not found.errorbars:
        raise MeasurementError("the fit did not find a single best calibration")
    *errors, amplitude, background = (each.value for each in found.params.values())
    covariance = found.covar[:4, :4] * max(found.redchi, 1)
    geometry = with_plate_values(sweep.geometry, plate_values(sweep.geometry) + errors, covariance)
    fit = PlateFit(geometry, amplitude, background, float(found.redchi))
    fitted = means(found.params)
    excess = np.mean(((sweep.counts - fitted) ** 2 - 2 * fitted) / sweep.times**2)
    _check(fit, max(float(excess), 0) ** 0.5 / abs(amplitude), np.array(errors[:2]), max_shift)
    return fit


def _rough_errors(sweep: Sweep) -> Real:
    """The best zeros on a coarse grid.

    It stops at 45 degrees. Linear light cannot tell a fast axis from a slow one, so the axis
    nearer to the believed one is taken as the fast one.
    """
    steps = np.linspace(-44, 44, 12)
    grid = np.array([[hwp, qwp, 0.5, 0.5] for hwp in steps for qwp in steps])
    shapes = sweep.transmission(grid)
    shapes -= shapes.mean(axis=1, keepdims=True)
    likeness = shapes @ (sweep.counts / sweep.times) / np.linalg.norm(shapes, axis=1)
    return grid[likeness.argmax()]


def _check(fit: PlateFit, scatter: float, shifts: Real, max_shift: float) -> None:
    if scatter > _LARGEST_SCATTER:
        raise MeasurementError(
            f"the counts miss the best fit by {scatter:.0%} of their swing: check the plates' "
            "order and senses, and that the source is steady and the detector not saturated"
        )
    for name, error, largest in zip(PLATE_VALUES, fit.errors, _LARGEST_ERRORS, strict=True):
        if not error <= largest:
            raise MeasurementError(f"{name} is only known to {error:.2g} deg: count for longer")
    for name, value, nominal in zip(PLATE_VALUES[2:], fit.values[2:], (180, 90), strict=True):
        if abs(value - nominal) > _LARGEST_RETARDANCE_ERROR:
            raise MeasurementError(f"{name} comes out as {value:.1f} deg: is it the right plate?")
    if abs(shifts).max() > max_shift:
        raise MeasurementError(
            f"the zeros would move by {shifts[0]:.1f} (hwp) and {shifts[1]:.1f} (qwp) deg, which "
            "light of another polarization than stated would also cause. If the light is right, "
            "allow it with max_shift (--max-shift)"
        )
