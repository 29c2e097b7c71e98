"""Refuse data that do not determine a state, and warn of those that barely do."""

import math

import numpy as np

from bluesky_tomo.analysis.counts import Caveat, Counts
from bluesky_tomo.analysis.estimators import solve_normal_equations
from bluesky_tomo.analysis.hermitian import from_coordinates, to_coordinates
from bluesky_tomo.analysis.model import Measurement
from bluesky_tomo.optics.completeness import (
    EXACT_QUBITS,
    IncompleteError,
    measurement_strengths,
    rank_of,
)

# The condition number of one qubit's H, V, D and R.
_STOKES_CONDITION = 3.23


def check_complete(counts: Counts, measurement: Measurement) -> list[Caveat]:
    """Raise `IncompleteError` unless the projections determine the state."""
    needed = 4**counts.n_qubits
    if counts.n_qubits > EXACT_QUBITS:
        _check_large(measurement)
        return []
    strengths = measurement_strengths(counts.projectors, counts.detectors)
    if rank_of(strengths) == needed and counts.crosstalk is not None:
        strengths = np.linalg.svd(measurement.matrix, compute_uv=False)
    if (rank := rank_of(strengths)) < needed:
        raise IncompleteError(rank, needed)
    worse = strengths.max() / strengths.min() / _STOKES_CONDITION**counts.n_qubits
    if worse < 10:
        return []
    message = (
        "The projections are only barely complete: they see some part of the state about "
        f"{worse:.0f} times more weakly than H, V, D and R would. Small errors in the plates or "
        "the counts then move the result a long way."
    )
    return [Caveat("ill_conditioned", message)]


def _check_large(measurement: Measurement) -> None:
    """Test whether a random matrix can be recovered from its probabilities."""
    needed = measurement.size**2
    ranks = [rank_of(np.linalg.eigvalsh(gram).clip(0) ** 0.5) for gram in measurement.qubit_grams]
    if (bound := min(math.prod(ranks), measurement.rows)) < needed:
        raise IncompleteError(bound, needed, "at most ")
    probe = np.random.default_rng(0).normal(size=needed)
    seen = measurement.combine(measurement.probabilities(from_coordinates(probe)))
    recovered = to_coordinates(solve_normal_equations(measurement, np.ones(1), seen))
    if abs(recovered - probe).max() > 1e-4:
        # What is lost is the probe's projection on the unseen part, of mean square its size.
        unseen = max(round(probe @ (probe - recovered)), 1)
        raise IncompleteError(needed - unseen, needed, "about ")
