"""The count model: mean = weight x Tr(state E) + background, for each row.

The state is unnormalised: its trace is the rate of detected pairs.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bluesky_tomo.analysis.counts import GATE, SIDE_PEAKS, Caveat, Counts
from bluesky_tomo.analysis.model.dead_time import dead_time_warnings, live_share
from bluesky_tomo.analysis.model.halves import pauli_coordinates
from bluesky_tomo.analysis.model.measurement import Measurement
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real, row_kron

FITTED_TO = "fitted to "
"""How `Geometry.calibration` begins for fitted plates. Checksums of the counts follow."""
# The factor on the weight of a count that is left out. Zero would need special cases throughout.
_IGNORED = 1e-18


@dataclass(frozen=True, eq=False)
class CountModel:
    """What turns a state into expected counts.

    Attributes
    ----------
    measurement
        The operators E.
    weights
        (rows,) time x relative intensity x efficiency x live share; or (batch, rows).
    background
        Accidental coincidences, of the same shape.
    preserving
        Whether the state is the Choi matrix of a process that must preserve the trace.
    """

    measurement: Measurement
    weights: Real
    background: Real
    preserving: bool = False

    @property
    def parameters(self) -> int:
        """The number of real values that the state is free to take."""
        size = self.measurement.size
        return size**2 - (size - 1) * self.preserving

    @property
    def free_design(self) -> Real:
        """(parameters, rows): how each of them changes the signal."""
        design, size = self.measurement.matrix.T * self.weights, self.measurement.size
        if not self.preserving:
            return design
        # A Pauli matrix on the input alone would make the transmission uneven.
        index = np.arange(size**2)
        free = (index % size > 0) | (index == 0)
        return pauli_coordinates(self.measurement.n_qubits)[free] @ design

    def with_projectors(self, projectors: Complex) -> Self:
        """The model of the same bench, if it had measured these kets (S, n, 2)."""
        outcomes, crosstalk = self.measurement.outcomes, self.measurement.crosstalk
        return replace(self, measurement=Measurement(projectors, outcomes, crosstalk))

    def signal(self, states: Complex) -> Real:
        """The expected true coincidences (..., rows) of unnormalised states (..., d, d)."""
        return self.weights * self.measurement.probabilities(states)

    def means(self, states: Complex) -> Real:
        """The expected counts, accidentals included."""
        return self.signal(states) + self.background

    def scaled(self, factors: Real) -> Self:
        """The model with its weights multiplied."""
        return replace(self, weights=self.weights * factors)

    def without(self, rows: np.ndarray) -> Self:
        """The model that ignores the rows of a mask (..., rows). Their counts must be zero."""
        weights = np.where(rows, _IGNORED * self.weights, self.weights)
        return replace(self, weights=weights, background=self.background * ~rows)

    @property
    def kept(self) -> np.ndarray:
        """The mask of the rows that are not ignored."""
        return self.weights > 1e3 * _IGNORED * self.weights.max()

    def member(self, index: int) -> Self:
        """The model of one member of a batch."""
        weights, background = (
            each[index] if each.ndim > 1 else each for each in (self.weights, self.background)
        )
        return replace(self, weights=weights, background=background)


def build_model(counts: Counts, accidentals: bool, lossy: bool = False) -> CountModel:
    """The model of everything that `counts` knows about the apparatus."""
    weights = np.broadcast_to(counts.times[:, None], counts.counts.shape)
    if counts.intensity is not None:
        weights = weights * (counts.intensity / counts.intensity.mean())[:, None]
    if counts.efficiency is not None:
        weights = weights * (counts.efficiency / counts.efficiency.max())
    if counts.dead_time is not None:
        weights = weights * live_share(counts)
    background = expected_accidentals(counts).ravel() if accidentals else np.zeros(weights.size)
    measurement = Measurement(counts.projectors, counts.counts.shape[1], counts.crosstalk)
    return CountModel(measurement, weights.ravel(), background, counts.n_inputs > 0 and not lossy)


def reflected_ports(counts: Counts) -> Real:
    """(2^n, n): 1 where an outcome of two detectors per qubit uses that qubit's reflected port."""
    return np.indices((2,) * counts.n_photons).reshape(counts.n_photons, -1).T.astype(float)


def elapsed_share(counts: Counts) -> Real:
    """(S,): the middle of each count, from -1 at the start of all counting to 1 at its end."""
    return (2 * np.cumsum(counts.times) - counts.times) / counts.times.sum() - 1


def expected_accidentals(counts: Counts) -> Real:
    """(S, K): the measured background, or the product of the singles x (window / time)^(n - 1).

    A pulsed source has 1 / pulse_rate in place of the window.
    """
    if counts.background is not None:
        return counts.background
    if counts.n_photons == 1:
        raise InputError("accidental correction needs two or more qubits")
    if counts.singles is None or not counts.singles.any():
        raise InputError(
            "accidental correction needs the singles of every detector"
            + ", or a gate that measures the background" * (counts.histograms is not None)
        )
    if counts.pulse_rate is not None:
        window: Real | float = 1 / counts.pulse_rate
    elif counts.window is not None and counts.window.any():
        window = counts.window
    else:
        raise InputError(
            "accidental correction needs the coincidence window (--window SECONDS), "
            "or the pulse rate of a pulsed source"
        )
    return row_kron(counts.singles) * (window / counts.times[:, None]) ** (counts.n_photons - 1)


def given_corrections(counts: Counts, model: CountModel) -> dict[str, str]:
    """What `build_model` allowed for, by name, each with a line of detail."""
    listed = dict(counts.corrections)
    measured = listed.pop("accidentals", "from a measured background")
    # Hardware clocks never give quite the same time twice.
    if counts.times.max() > 1.0001 * counts.times.min():
        listed["times"] = (
            f"counting times from {counts.times.min():.4g} to {counts.times.max():.4g} s"
        )
    for name, values in (("intensity", counts.intensity), ("efficiency", counts.efficiency)):
        if values is not None and values.max() > values.min():
            listed[name] = f"given relative {name}, from {values.min() / values.max():.4g} to 1"
    if SIDE_PEAKS in listed:
        listed.pop("intensity", None)
    if counts.dead_time is not None:
        lost = 1 - live_share(counts)
        listed["dead_time"] = (
            f"dead time, which cost {lost.min():.2%} to {lost.max():.2%} of counts"
        )
    if counts.crosstalk is not None:
        leaks = counts.crosstalk - np.eye(counts.crosstalk.shape[-1])
        if leaks.any():
            listed["crosstalk"] = f"polarizer crosstalk of up to {abs(leaks).max():.3g}"
    if counts.angles is not None and counts.geometry is not None:
        listed["plate_angles"] = "projectors from the plates' angles and retardances"
        origins = (each.calibration for each in counts.geometry if each.calibration)
        used = {"from a fit" if each.startswith(FITTED_TO) else each[:8] for each in origins}
        if used:
            listed["calibration"] = f"plate calibration {', '.join(sorted(used))}"
    if model.background.any():
        source = "continuous" if counts.pulse_rate is None else "pulsed"
        share = model.background.sum() / counts.counts.sum()
        origin = f"from the singles of a {source} source" if counts.background is None else measured
        listed["accidentals"] = f"accidentals are {share:.2%} of all counts, {origin}"
    return listed


def model_warnings(counts: Counts, model: CountModel) -> list[Caveat]:
    """Where `build_model` was used beyond what it is good for."""
    warnings = dead_time_warnings(counts)
    from_singles = model.background.any() and counts.background is None
    has_delays = counts.histograms is not None or GATE in counts.corrections
    if from_singles and counts.pulse_rate is not None and has_delays:
        message = (
            "The accidentals from the singles are those of a whole pulse, from a source that can "
            "emit two pairs at once. For a narrower gate, or for a quantum dot, they are too many "
            "and flatter the state. Measure them in the flat background instead."
        )
        warnings.append(Caveat("pulsed_accidentals", message))
    return warnings
