"""What a person who aligns a source wants to see of one count."""

import numpy as np

from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.optics.arrays import Real, row_kron


def accidental_rates(singles: Real, window: float | None, pulse_rate: float | None) -> Real | None:
    """Chance coincidences per second for each outcome, from singles' rates (qubits, detectors)."""
    width = window if pulse_rate is None else 1 / pulse_rate
    if len(singles) < 2 or not width:
        return None
    return row_kron(singles) * width ** (len(singles) - 1)


def heralding(pairs: float, singles: Real) -> list[float | None]:
    """For each of two arms, the chance that it clicks when the other does (after Klyshko)."""
    return [float(pairs / other) if other else None for other in singles.sum(axis=1)[::-1]]


def basis_visibility(counts: Real, weights: Real) -> Metric:
    """(even - odd) / all, over a basis's outcomes in the order TT, TR, RT, RR.

    An outcome is odd if an odd number of photons took the second state. `weights` are the
    outcomes' times and efficiencies.
    """
    if not (total := (counts / weights).sum()):
        return Metric(None)
    signs = np.array([(-1) ** index.bit_count() for index in range(len(counts))])
    value = signs @ (counts / weights) / total
    # A count of zero does not prove a rate of zero.
    variance = ((signs - value) / (weights * total)) ** 2 @ np.maximum(counts, 1)
    return Metric(float(value), float(variance**0.5))
