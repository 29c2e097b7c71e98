"""Refuse data that do not determine a state, and warn of those that barely do."""

import math
from dataclasses import replace

import numpy as np

from bluesky_tomo.analysis.counts import Caveat, Counts
from bluesky_tomo.analysis.diagnosis.correlations import unpolarized_advice
from bluesky_tomo.analysis.estimators import solve_normal_equations
from bluesky_tomo.analysis.hermitian import from_coordinates, to_coordinates
from bluesky_tomo.analysis.model import DENSE_QUBITS, Measurement
from bluesky_tomo.optics.completeness import (
    EXACT_QUBITS,
    IncompleteError,
    measurement_rank,
    measurement_strengths,
    missing_from_process,
    rank_of,
    require_complete,
    what_is_missing,
)

# The condition number of one qubit's H, V, D and R.
_STOKES_CONDITION = 3.23


def check_complete(counts: Counts, measurement: Measurement) -> list[Caveat]:
    """Raise `IncompleteError` unless the projections determine the state."""
    needed = 4**counts.n_qubits
    halves = measurement.halves if counts.n_qubits >= DENSE_QUBITS else None
    if halves and halves.is_product and counts.crosstalk is None:
        strengths = np.outer(
            measurement_strengths(halves.left.projectors, counts.ports[0]),
            measurement_strengths(halves.right.projectors, counts.ports[-1]),
        )
    elif counts.n_qubits > EXACT_QUBITS:
        _check_large(counts, measurement)
        return []
    else:
        strengths = measurement_strengths(counts.projectors, counts.ports)
    if rank_of(strengths) == needed and counts.crosstalk is not None:
        strengths = np.linalg.svd(measurement.matrix, compute_uv=False)
    if (rank := rank_of(strengths)) < needed:
        advice = ". ".join(filter(None, [_advice(counts), unpolarized_advice(counts)]))
        raise IncompleteError(rank, needed, "", advice)
    worse = strengths.max() / strengths.min() / _STOKES_CONDITION**counts.n_qubits
    if worse < 10:
        return []
    message = (
        "The projections are only barely complete: they see some part of the state about "
        f"{worse:.0f} times more weakly than H, V, D and R would. Small errors in the plates or "
        "the counts then move the result a long way."
    )
    return [Caveat("ill_conditioned", message)]


def why_incomplete(counts: Counts) -> str | None:
    """Why the projections do not determine a state; None if they do, or that is slow to tell."""
    try:
        require_complete(counts.projectors, counts.ports)
    except IncompleteError as error:
        rank, needed, qualifier, *_ = error.args
        return str(IncompleteError(rank, needed, qualifier, _advice(counts)))
    return None


def _advice(counts: Counts) -> str:
    """What to measure as well, or the order of the plates under which nothing is missing."""
    if counts.n_inputs:
        missing = missing_from_process(counts.projectors, counts.detectors, counts.handedness)
        split = ". For the state that came out for each input, name its columns with --split-by"
        return missing + split * ("columns" in counts.metadata and not counts.raw_uids)
    missing = what_is_missing(counts.projectors, counts.ports, counts.handedness)
    if counts.n_qubits <= EXACT_QUBITS:
        missing += f"{missing and '. '}As they are, --incomplete --target STATE bounds the fidelity"
    if counts.angles is None or counts.geometry is None or counts.n_qubits > EXACT_QUBITS:
        return missing
    # The other choices of a geometry only turn or mirror the projections, which keeps their rank.
    order = "hwp-qwp" if counts.geometry[0].order == "qwp-hwp" else "qwp-hwp"
    geometry = [replace(each, order=order) for each in counts.geometry]  # type: ignore[arg-type]
    other = Counts.from_angles(counts.angles, counts.counts, geometry=geometry)
    if measurement_rank(other.projectors, counts.ports) < 4**counts.n_qubits:
        return missing
    return (
        f"They are complete if light meets the plates in the other order, which "
        f"--geometry order={order} states. Add port=H after a comma if your polarizers pass H, and "
        "zero=horizontal if your angles count from there: the state depends on both"
    )


def _check_large(counts: Counts, measurement: Measurement) -> None:
    """Test whether a random matrix can be recovered from its probabilities."""
    needed = measurement.size**2
    grams = [*measurement.halves.left.qubit_grams, *measurement.halves.right.qubit_grams]
    ranks = [rank_of(np.linalg.eigvalsh(gram).clip(0) ** 0.5) for gram in grams]
    if (bound := min(math.prod(ranks), measurement.rows)) < needed:
        raise IncompleteError(bound, needed, "at most ", _advice(counts))
    probe = np.random.default_rng(0).normal(size=needed)
    seen = measurement.combine(measurement.probabilities(from_coordinates(probe)))
    recovered = to_coordinates(solve_normal_equations(measurement, np.ones(1), seen))
    if abs(recovered - probe).max() > 1e-4:
        # What is lost is the probe's projection on the unseen part, of mean square its size.
        unseen = max(round(probe @ (probe - recovered)), 1)
        raise IncompleteError(needed - unseen, needed, "about ", _advice(counts))
