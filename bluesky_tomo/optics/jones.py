"""Jones matrices of waveplates, in the H/V basis."""

import numpy as np
from numpy.typing import ArrayLike

from bluesky_tomo.optics.arrays import Complex


def waveplate_matrix(angle: ArrayLike, retardance: ArrayLike) -> Complex:
    """W = P + exp(i retardance) (1 - P), where P projects on the fast axis: (...) -> (..., 2, 2).

    Both arguments are in degrees; the fast axis is (sin angle, cos angle), so `angle` counts from
    the vertical toward D. Up to a phase, retardances of 90 and 180 give the paper's U_QWP and
    U_HWP. Like those, W carries the polarizer's state back toward the source: light on its way
    to the detector is multiplied by the adjoint.
    """
    radians = np.radians(np.asarray(angle, dtype=float))
    fast_axis = np.stack([np.sin(radians), np.cos(radians)], axis=-1)
    on_fast_axis = fast_axis[..., :, None] * fast_axis[..., None, :]
    delay = np.exp(1j * np.radians(np.asarray(retardance, dtype=float)))[..., None, None]
    return on_fast_axis + delay * (np.eye(2) - on_fast_axis)
