"""The axis about which a cascade's state turns, if it is not the second photon's H and V.

A dot's own axes need not be the laboratory's, and a fibre or a frame turns them further.
"""

import numpy as np

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.delays.precession.cascade import Cascade, Timing, scaled_inverse
from bluesky_tomo.analysis.hermitian import from_coordinates
from bluesky_tomo.optics.arrays import Complex, Real, dagger

# In degrees on the Poincare sphere. Ordinary plates tilt the axis by less, and their share is in
# the systematic error. So small a tilt lowers the undone fidelity by under 0.003.
LEAST_TILT = 6.0


def turn_onto_axis(cascade: Cascade, timing: Timing, variances: Real) -> Complex:
    """The rotation of the second photon behind which the state turns about H and V.

    Each row's swing is fitted freely. The matrix of the swings takes one of the axis's two states
    into the other, so its two products with its adjoint differ by that axis.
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
    states = np.linalg.eigh(np.einsum("iaib->ab", both))[1]
    # The state that is nearer to H becomes H.
    return dagger(states[:, np.argsort(-abs(states[0]))])


def tilt_of(turn: Complex) -> float:
    """How far a rotation moves H, in degrees on the Poincare sphere."""
    return float(np.degrees(2 * np.arccos(min(abs(turn[0, 0]), 1))))


def axis_warnings(turn: Complex) -> list[Caveat]:
    """One, if the axis was fitted."""
    if np.array_equal(turn, np.eye(2)):
        return []
    message = (
        f"The state does not turn about the second photon's H and V, but about an axis that is "
        f"{tilt_of(turn):.0f}° away on the Poincare sphere. The dot's axes are rotated, or a fibre "
        "or the frame turns them. The precession was fitted and undone about that axis, which the "
        "error bars take as exact."
    )
    return [Caveat("tilted_axis", message)]
