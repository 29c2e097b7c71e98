"""The one action that would most reduce a metric's total error."""

import numpy as np

from bluesky_tomo.analysis.estimators import Estimate
from bluesky_tomo.analysis.hermitian import to_coordinates, trace
from bluesky_tomo.analysis.metrics import score_gradients
from bluesky_tomo.analysis.model import DENSE_QUBITS, Measurement
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.schemes import make_scheme

# Four times as long, which halves the error of counting.
_LONGER = 4


def best_action(estimate: Estimate, name: str, budget: dict[str, float], cause: str | None) -> str:
    """A sentence for the user, from the budget of the metric `name` and the cause of any misfit."""
    if cause not in (None, "zero", "retardance", "drift"):
        return "Remove the cause of the poor fit, which the warning names."
    variance = {source: error**2 for source, error in budget.items()}

    def of(*sources: str) -> float:
        return sum(variance.get(each, 0.0) for each in sources)

    removed = {
        f"Count {_LONGER} times as long": (1 - 1 / _LONGER)
        * of("counting", "monitor", "side_peaks", "background"),
        "Calibrate the plates": of("zero", "retardance", "calibration", "plate_fit"),
        "Monitor the source's brightness": of("brightness"),
        "Align the beam through the turning plates": of("coupling"),
        "Fit the detectors' efficiencies (--fit-efficiency)": of("efficiency"),
        "Make the plates' angles more repeatable": of("angle_error"),
    }
    counts = estimate.counts
    small_state = counts.n_qubits <= DENSE_QUBITS and not counts.n_inputs
    if small_state and counts.counts.size < 6**counts.n_qubits:
        shot, scatter = _pauli_over_present(estimate, name)
        removed["Measure pauli in the same total time"] = (1 - shot) * of("counting") + (
            1 - scatter
        ) * of("brightness", "coupling", "monitor", "side_peaks", "angle_error")
    action, total = max(removed, key=lambda each: removed[each]), sum(variance.values())
    left = max(1 - removed[action] / max(total, 1e-300), 0) ** 0.5
    return f"{action}, to cut the error to about {max(round(left, 1), 0.1):.0%} of its size."


def _pauli_over_present(estimate: Estimate, name: str) -> Real:
    """The variance that `pauli` would have over the present one: of counting, and of brightness."""
    counts, model, size = estimate.counts, estimate.model, len(estimate.rho)
    # One count's worth of white noise keeps the darkest settings from looking free of noise.
    state = estimate.likeliest + np.eye(size) / model.weights.max()
    pauli = Measurement(make_scheme("pauli", counts.n_qubits).kets, 1, None)
    weights = np.full(pauli.rows, model.weights.sum() / pauli.rows)
    present = _variances(model.measurement, model.weights, state, estimate, name)
    return _variances(pauli, weights, state, estimate, name) / np.maximum(present, 1e-300)


def _variances(
    measurement: Measurement, weights: Real, state: Complex, estimate: Estimate, name: str
) -> Real:
    """To first order: a score's from shot noise, and from a unit scatter of the brightness."""
    rho = state / trace(state)
    shown = estimate.view.shown(rho)
    slope = score_gradients(shown, estimate.target, *np.linalg.eigh(shown))[name]
    slope = estimate.view.measured_as(slope)
    gradient = to_coordinates(slope - trace(slope @ rho) * np.eye(len(rho))) / trace(state)
    means = weights * measurement.probabilities(state)
    design = measurement.matrix.T * weights
    per_count = np.linalg.solve(design / means @ design.T, gradient) @ design / means
    by_setting = (per_count * means).reshape(-1, measurement.outcomes).sum(axis=1)
    return np.array([per_count**2 @ means, by_setting @ by_setting])
