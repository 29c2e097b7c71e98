"""The axis about which a cascade's state turns, if it is not the second photon's H and V.

A dot's own axes need not be the laboratory's, and a fibre or a frame turns them further.
"""

from typing import Any

import numpy as np
from scipy.linalg import expm

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.delays.precession.cascade import (
    Cascade,
    Solution,
    Timing,
    scaled_inverse,
    turning_parts,
)
from bluesky_tomo.analysis.hermitian import from_coordinates, to_coordinates
from bluesky_tomo.optics.arrays import Complex, Real, dagger

# In degrees on the Poincare sphere. Ordinary plates tilt the axis by less, and their share is in
# the systematic error. So small a tilt lowers the undone fidelity by under 0.003.
LEAST_TILT = 6.0
_X, _Y = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])


def tilted(matrices: Complex, angles: Real) -> Complex:
    """Matrices (..., 4, 4), with the second photon turned by two small angles off H and V."""
    turn = np.kron(np.eye(2), expm(-0.5j * (angles[0] * _X + angles[1] * _Y)))
    return turn @ matrices @ dagger(turn)


def tilt_slopes(cascade: Cascade, solution: Solution) -> Real:
    """(2, rows, bins): the change of the means with the angles of `tilted`."""
    state = from_coordinates(solution.values[: len(cascade.states)] @ cascade.states)
    parts, operators = to_coordinates(turning_parts(state)), from_coordinates(cascade.operators)
    changes = [tilted(operators, each) - tilted(operators, -each) for each in 1e-4 * np.eye(2)]
    return to_coordinates(np.array(changes)) @ parts.T @ cascade.curves(solution.timing)[:3] / 2e-4


def fit_axis(
    cascade: Cascade, timing: Timing, variances: Real, frequencies: Real
) -> tuple[Complex, float]:
    """The rotation of the second photon behind which the state turns about H and V, and the misfit.

    The fit varies the axis times the frequency, which stays regular where the turning is slow. It
    starts from `timing`, and from the best of `frequencies` about the axis that its swings show.
    """
    import lmfit

    operators = from_coordinates(cascade.operators)

    def residuals(vector: Real) -> Real:
        turn = np.kron(np.eye(2), _turn_onto(vector))
        turned = cascade.with_operators(to_coordinates(turn @ operators @ dagger(turn)))
        frequency = np.copysign(np.linalg.norm(vector), vector[2]) / timing.lifetime
        means = turned.solve(timing._replace(frequency=frequency), variances).means
        return ((means - cascade.counts) / np.sqrt(variances)).ravel()

    def named_residuals(named: Any) -> Real:
        return residuals(np.array([*named.valuesdict().values()]))

    starts = [np.array([0, 0, timing.frequency * timing.lifetime])]
    swung = [
        sense
        * each
        * timing.lifetime
        * _swung_axis(cascade, timing._replace(frequency=each), variances)
        for each in frequencies
        for sense in (1, -1)
    ]
    starts += sorted(swung, key=lambda each: float((residuals(each) ** 2).sum()))[:1]
    fits = [
        lmfit.minimize(
            named_residuals,
            lmfit.create_params(x=x, y=y, z=z),
            "least_squares",
            ftol=1e-5,
            max_nfev=100,
        )
        for x, y, z in starts
    ]
    best = min(fits, key=lambda each: each.chisqr)
    return _turn_onto(np.array([*best.params.valuesdict().values()])), float(best.chisqr)


def _turn_onto(vector: Real) -> Complex:
    """The least rotation that takes the axis along a Bloch vector onto that of H and V."""
    x, y, z = np.copysign(1, vector[2]) * vector
    turn = (np.linalg.norm(vector) + z + 1e-100) * np.eye(2) + 1j * (x * _Y - y * _X)
    return turn / np.linalg.norm(turn[0])


def _swung_axis(cascade: Cascade, timing: Timing, variances: Real) -> Real:
    """A unit vector along the axis, from a free fit of each row's swing.

    The matrix of the swings takes one of the axis's two states into the other, so its two products
    with its adjoint differ by that axis.
    """
    curves = cascade.curves(timing)[: 3 + cascade.fits_background]
    weighted = curves / variances[:, None]
    inverses = np.array([scaled_inverse(each) for each in weighted @ curves.T])
    swings = np.einsum("rcd,rdb,rb->rc", inverses, weighted, cascade.counts - cascade.background)
    errors = np.sqrt(inverses[:, 1, 1] + inverses[:, 2, 2]).clip(1e-100)[:, None]
    parts = np.linalg.lstsq(cascade.operators / errors, swings[:, 1:3] / errors, rcond=None)[0]
    cosine, sine = from_coordinates(parts.T)
    swing = cosine + 1j * sine
    both = (swing @ dagger(swing) - dagger(swing) @ swing).reshape(2, 2, 2, 2)
    (first, _), (below, second) = np.einsum("iaib->ab", both)
    vector = np.array([below.real, below.imag, (first - second).real / 2])
    return vector / max(np.linalg.norm(vector), 1e-100)


def tilt_of(turn: Complex) -> float:
    """How far a rotation moves H, in degrees on the Poincare sphere."""
    return float(np.degrees(2 * np.arccos(min(abs(turn[0, 0]), 1))))


def axis_warnings(turn: Complex | None) -> list[Caveat]:
    """One, if the axis was fitted."""
    if turn is None:
        return []
    message = (
        f"The state does not turn about the second photon's H and V, but about an axis that is "
        f"{tilt_of(turn):.0f}° away on the Poincare sphere. The dot's axes are rotated, or a fibre "
        "or the frame turns them. The precession was fitted and undone about that axis."
    )
    return [Caveat("tilted_axis", message)]
