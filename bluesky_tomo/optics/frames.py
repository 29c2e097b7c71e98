"""Measurement schemes turned to suit a state, or to undo local rotations."""

import numpy as np

from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.schemes import Scheme
from bluesky_tomo.optics.states import describe
from bluesky_tomo.optics.stokes import ket_from_direction, stokes_parameters, stokes_vectors

# Differences in the Stokes parameters smaller than this single out no axis.
_DISTINCT = 0.1


def aligned(scheme: Scheme, rho: Complex) -> Scheme:
    """The scheme with each qubit's axes turned onto the state's own.

    Settings then fall on the state's nearly empty projections, which say most about how pure it
    is. A setting that is no longer a product of letters is labelled with primes, as in H'V'.
    """
    frames = _frames(stokes_parameters(rho))
    directions = np.einsum("qij,sqj->sqi", frames, stokes_vectors(scheme.kets)[..., 1:])
    kets = ket_from_direction(directions.round(12))
    labels = (
        "".join(f"{letter}'" for letter in label) if "?" in name else name
        for label, name in zip(scheme.labels, describe(kets), strict=True)
    )
    return Scheme(scheme.name, tuple(labels), kets)


def behind(frame: Complex | None, kets: Complex) -> Complex:
    """What analyzers must pass, to act as if they passed kets (S, n, 2) behind unitaries."""
    return kets if frame is None else np.einsum("qji,sqj->sqi", frame.conj(), kets)


def compensated(scheme: Scheme, frame: Complex | None) -> Scheme:
    """The scheme as measured `behind` unitaries (n, 2, 2), with primes in its labels."""
    if frame is None:
        return scheme
    labels = tuple("".join(f"{letter}'" for letter in label) for label in scheme.labels)
    return Scheme(scheme.name, labels, behind(frame, scheme.kets))


def _frames(stokes: Real) -> Real:
    """(n, 3, 3): each qubit's axes, as columns."""
    n_qubits = stokes.ndim
    if n_qubits == 2:
        left, strengths, right = np.linalg.svd(stokes[1:, 1:])
        if np.ptp(strengths) > _DISTINCT:
            return np.array([left, right.T])
        # All axes of the first qubit are alike, so it keeps its own.
        return np.array([np.eye(3), (left @ right).T])
    frames = []
    for qubit in range(n_qubits):
        polarization = np.moveaxis(stokes, qubit, 0).reshape(4, -1)[1:, :1]
        distinct = np.linalg.norm(polarization) > _DISTINCT
        frames.append(np.linalg.svd(polarization)[0] if distinct else np.eye(3))
    return np.array(frames)
