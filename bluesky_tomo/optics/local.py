"""Unitaries that act on each photon alone, and the waveplates that make them."""

import numpy as np

from bluesky_tomo.optics.arrays import Complex, Real, dagger
from bluesky_tomo.optics.jones import waveplate_matrix


def turned(unitaries: Complex, kets: Complex) -> Complex:
    """Columns (..., 2^n, k) after one unitary per qubit (..., n, 2, 2)."""
    for qubit in range(unitaries.shape[-3]):
        kets = on_qubit(unitaries[..., qubit, :, :], qubit, kets)
    return kets


def on_qubit(matrix: Complex, qubit: int, kets: Complex) -> Complex:
    """Columns (..., 2^n, k) after a matrix (..., 2, 2) on one qubit."""
    halves = kets.reshape(*kets.shape[:-2], 2**qubit, 1, 2, -1)
    columns = matrix[..., None, :, :, None]
    moved = columns[..., 0, :] * halves[..., 0, :] + columns[..., 1, :] * halves[..., 1, :]
    return moved.reshape(*moved.shape[:-3], *kets.shape[-2:])


def retardance_of(unitary: Complex) -> float:
    """The angle, from 0 to 180 degrees, by which a unitary turns the Poincare sphere."""
    return float(np.degrees(2 * np.arccos(min(abs(unitary.trace()) / 2, 1))))


def three_plates(angles: Real) -> Complex:
    """The Jones matrix of a quarter-, a half- and a quarter-wave plate at angles (3,)."""
    first, half, last = dagger(waveplate_matrix(angles, [90, 180, 90]))
    return last @ half @ first


def three_plate_angles(unitary: Complex) -> Real:
    """The inverse of `three_plates`, up to a phase: angles from -90 to 90 degrees.

    In the circular basis their matrix has the first row cos(t) exp(i (last - first)) and
    -sin(t) exp(i (last + first)), where t = 2 half - first - last.
    """
    circular = np.array([[1, 1], [1j, -1j]]) / 2**0.5
    special = dagger(circular) @ unitary @ circular / np.sqrt(np.linalg.det(unitary) + 0j)
    (kept, crossed), _ = special
    difference, total = np.angle(kept), np.angle(-crossed) if abs(crossed) > 1e-9 else 0.0
    tilt = np.arctan2(abs(crossed), abs(kept))
    first, last = (total - difference) / 2, (total + difference) / 2
    angles = np.degrees([first, (first + last) / 2 + tilt / 2, last])
    # A half-wave plate repeats every 90 degrees.
    periods = np.array([180, 90, 180])
    return (periods / 2 - (periods / 2 - angles.round(9)) % periods) + 0.0
