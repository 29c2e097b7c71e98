"""An analyzer's optics: from plate angles to the state it passes, and back."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real, dagger
from bluesky_tomo.optics.jones import waveplate_matrix
from bluesky_tomo.optics.states import letter_of, orthogonal, polarization
from bluesky_tomo.optics.stokes import stokes_vectors

# The paper's Table 1, as (hwp, qwp). It does not use A.
_TABLE_1 = {
    "H": (45.0, 0.0),
    "V": (0.0, 0.0),
    "D": (22.5, 45.0),
    "A": (-22.5, 45.0),
    "R": (22.5, 0.0),
    "L": (22.5, 90.0),
}
_CHOICES = {
    "order": ("qwp-hwp", "hwp-qwp"),
    "port": ("V", "H"),
    "zero": ("vertical", "horizontal"),
}
_NEGLIGIBLE_LEAK = 1e-14


@dataclass(frozen=True)
class Plate:
    """A waveplate in its mount. Its angle is sense x (motor reading - offset).

    Attributes
    ----------
    retardance
        Degrees; nominally 180 for a half-wave and 90 for a quarter-wave plate.
    offset
        The motor's reading, in degrees, when the fast axis lies on the zero axis.
    sense
        +1 if a rising reading turns the fast axis from the zero axis toward D, else -1.
    """

    retardance: float
    offset: float = 0.0
    sense: int = 1

    def __post_init__(self) -> None:
        if self.sense not in (1, -1):
            raise InputError(f"sense must be +1 or -1, not {self.sense!r}")
        if not np.isfinite([self.retardance, self.offset]).all():
            raise InputError(f"a plate's retardance and offset must be finite: {self}")

    def angle(self, reading: Any) -> Any:
        """The plate's angle at a motor reading."""
        return self.sense * (reading - self.offset)

    def reading(self, angle: Any) -> Any:
        """The motor reading that puts the plate at an angle."""
        return self.offset + self.sense * angle


@dataclass(frozen=True)
class Geometry:
    """Two plates and a polarizer. The defaults are the paper's.

    Attributes
    ----------
    order
        The order in which light meets the plates.
    port
        What the polarizer passes to the (first) detector.
    zero
        The axis from which plate angles count. Either way, +45 degrees is D.
    hwp, qwp
        The half-wave and the quarter-wave plate.
    covariance
        The calibration's uncertainty, 4 x 4 in degrees squared, over (hwp offset, qwp offset, hwp
        retardance, qwp retardance); None if the plates are taken as exact.
    calibration
        The uid of the calibration that the plates' values come from, if any.
    """

    order: Literal["qwp-hwp", "hwp-qwp"] = "qwp-hwp"
    port: Literal["V", "H"] = "V"
    zero: Literal["vertical", "horizontal"] = "vertical"
    hwp: Plate = Plate(180.0)
    qwp: Plate = Plate(90.0)
    covariance: tuple[tuple[float, ...], ...] | None = None
    calibration: str | None = None

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            if getattr(self, key) not in choices:
                raise InputError(f"{key} must be one of {choices}, not {getattr(self, key)!r}")
        if self.covariance is not None:
            covariance = np.array(self.covariance, dtype=float)
            if covariance.shape != (4, 4) or not np.isfinite(covariance).all():
                raise InputError("a calibration's covariance is a finite 4 x 4 matrix")
            object.__setattr__(self, "covariance", tuple(map(tuple, covariance.tolist())))

    def projection(
        self, hwp: ArrayLike, qwp: ArrayLike, calibration_error: ArrayLike = (0, 0, 0, 0)
    ) -> Complex:
        """The unit kets (..., 2) that are passed with the plates at angles (...), in degrees.

        `calibration_error` (..., 4) is added to the plates' values, in the order of `covariance`.
        """
        error = np.moveaxis(np.asarray(calibration_error, dtype=float), -1, 0)
        half = self._matrix(hwp - self.hwp.sense * error[0], self.hwp.retardance + error[2])
        quarter = self._matrix(qwp - self.qwp.sense * error[1], self.qwp.retardance + error[3])
        first, second = (quarter, half) if self.order == "qwp-hwp" else (half, quarter)
        return np.einsum("...ij,...j->...i", first, second[..., "HV".index(self.port)])

    def angles(self, state: str | ArrayLike) -> tuple[float, float]:
        """The angles (hwp, qwp), in degrees, that pass a state: a letter, or (H, V) amplitudes.

        With the paper's geometry, letters get the angles of its Table 1. Plates of imperfect
        retardance miss a few states slightly; then these angles come closest.
        """
        ket = polarization(state)
        candidates = [self._refined(start, ket) for start in self._ideal_angles(ket)]
        hwp, qwp = min(candidates, key=lambda pair: round(self._leak(pair, ket), 9))
        return round(float(hwp), 9) + 0.0, round(float(qwp), 9) + 0.0

    def equivalent_angles(self, state: str | ArrayLike) -> Real:
        """(k, 2): the pairs (hwp, qwp) that pass a state as well as `angles` does."""
        ket = polarization(state)
        starts = [
            pair + np.array([shift, 0]) for pair in self._ideal_angles(ket) for shift in (0, -90)
        ]
        if abs(stokes_vectors(ket)[3]) > 1 - 1e-9:
            # Circular light has no axes, so one plate is free if the other follows it.
            step = np.array([11.25, 22.5] if self.order == "qwp-hwp" else [22.5, 0])
            starts += [starts[0] + count * step for count in range(1, 16)]
        pairs = np.array([self._refined(start, ket) for start in starts])
        leaks = np.array([self._leak(pair, ket) for pair in pairs])
        return (
            np.unique((90 - (90 - pairs[leaks < leaks.min() + 1e-7]) % 180).round(9), axis=0) + 0.0
        )

    def mirrored(self) -> Self:
        """The same analyzer under the other handedness: it passes the complex conjugates."""
        covariance = self.covariance
        if covariance is not None:
            signs = np.array([1, 1, -1, -1])
            covariance = tuple(map(tuple, np.outer(signs, signs) * covariance))
        return replace(
            self,
            hwp=replace(self.hwp, retardance=-self.hwp.retardance),
            qwp=replace(self.qwp, retardance=-self.qwp.retardance),
            covariance=covariance,
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for JSON."""
        covariance = None if self.covariance is None else [list(row) for row in self.covariance]
        return asdict(self) | {"covariance": covariance}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        plates: dict[str, Any] = {name: Plate(**data[name]) for name in ("hwp", "qwp")}
        return cls(**(data | plates))

    def _matrix(self, angle: Any, retardance: ArrayLike) -> Complex:
        return waveplate_matrix(angle if self.zero == "vertical" else 90 - angle, retardance)

    def _azimuth(self, ket: Complex) -> float:
        """The angle of a polarization ellipse's long axis from the zero axis."""
        _, h_minus_v, a_minus_d, _ = stokes_vectors(ket).round(12)
        along_zero = -h_minus_v if self.zero == "vertical" else h_minus_v
        # Adding zero clears the sign of -0.0, which would put arctan2 on its other branch.
        return float(np.degrees(np.arctan2(-a_minus_d + 0.0, along_zero + 0.0)) / 2)

    def _ideal_angles(self, ket: Complex) -> list[Real]:
        """The closed-form solutions (hwp, qwp) for perfect plates, the preferred one first."""
        quarter_wave = np.copysign(90, np.sin(np.radians(self.qwp.retardance)))
        port, azimuth = polarization(self.port), self._azimuth(ket)
        solutions = []
        for turn in (0, 90):
            if self.order == "qwp-hwp":
                # A quarter-wave plate on an axis of the ellipse leaves linear light.
                qwp = azimuth + turn
                linear = dagger(self._matrix(qwp, quarter_wave)) @ ket
                hwp = (self._azimuth(linear) + self._azimuth(port)) / 2
            else:
                # The half-wave plate turns the ellipse onto the quarter-wave plate's axes,
                # and reverses its sense: so the ellipticity sets the latter's angle.
                ellipticity = np.degrees(np.arcsin(stokes_vectors(ket)[3].clip(-1, 1))) / 2
                qwp, hwp = min(
                    (
                        (angle, (azimuth + self._azimuth(self._matrix(angle, 90) @ port)) / 2)
                        for angle in (turn + ellipticity, turn - ellipticity)
                    ),
                    key=lambda pair: self._ideal(quarter_wave)._leak(pair[::-1], ket),
                )
            solutions.append(np.array([45 - (45 - hwp) % 90, 90 - (90 - qwp) % 180]))
        solutions.sort(key=lambda pair: round(abs(pair).sum(), 6))
        letter = letter_of(ket)
        if letter and self._ideal(quarter_wave)._leak(_TABLE_1[letter], ket) < _NEGLIGIBLE_LEAK:
            solutions.insert(0, np.array(_TABLE_1[letter]))
        return solutions

    def _ideal(self, quarter_wave: float) -> Self:
        return replace(self, hwp=Plate(180.0), qwp=Plate(quarter_wave))

    def _leak(self, angles: Any, ket: Complex) -> float:
        """The share of light in the state `ket` that the analyzer fails to pass."""
        return float(abs(np.vdot(orthogonal(ket), self.projection(*angles))) ** 2)

    def _refined(self, start: Real, ket: Complex) -> Real:
        if self._leak(start, ket) < _NEGLIGIBLE_LEAK:
            return start
        from scipy.optimize import least_squares

        wanted = stokes_vectors(ket)[1:]
        return least_squares(
            lambda angles: stokes_vectors(self.projection(*angles))[1:] - wanted,
            # Symmetry makes the ideal angles a saddle for some states: start beside them.
            start + np.array([0.3, 0.5]),
            method="lm",
            xtol=1e-12,
            ftol=1e-12,
        ).x
