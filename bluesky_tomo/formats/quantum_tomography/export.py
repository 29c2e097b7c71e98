"""Counts in the forms that Quantum-Tomography 1.2 loads, and fits to the same state."""

import json
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.quantum_tomography.matrix import NANOSECOND
from bluesky_tomo.optics.arrays import Complex, Real


@dataclass(frozen=True)
class _Restated:
    """The measurement in that package's terms: `singles` are (S, detectors x n), by port."""

    kets: Complex
    time: float
    singles: Real
    intensity: Real
    efficiency: Real
    window: Real
    crosstalk: Real


def eval_text(counts: Counts) -> str:
    """One assignment a line, with no comment or empty line, which its reader refuses."""
    each = _restated(counts)
    rows = np.column_stack(
        [
            np.full(len(counts), each.time),
            each.singles,
            counts.counts,
            each.kets.reshape(len(counts), -1),
        ]
    )
    # It takes a window only as one whole number.
    whole = counts.detectors == 1 and each.window[0].is_integer()
    settings = {
        "NQubits": counts.n_qubits,
        "NDetectors": counts.detectors,
        "Crosstalk": each.crosstalk,
        "Efficiency": each.efficiency,
        "Window": each.window[0] if whole else each.window,
        "DoErrorEstimation": 0,
    }
    lines = [f"conf['{name}'] = {_literal(value)}" for name, value in settings.items()]
    # It takes only a bare yes as yes, and then fails on any other window.
    switch = ("yes" if whole else "'yes'") if counts.suggested_options.get("accidentals") else "0"
    lines.append(f"conf['DoAccidentalCorrection'] = {switch}")
    lines += [f"tomo_input = {_literal(rows)}", f"intensity = {_literal(each.intensity)}"]
    return "\n".join(lines) + "\n"


def json_text(counts: Counts) -> str:
    """Its newer form."""
    each, n_qubits = _restated(counts), counts.n_qubits
    # Version 1.2.0 fails on a JSON file with intensities, and drops the fractions of counts.
    for what, present in (
        ("two detectors a qubit", counts.detectors == 2),
        ("unequal times or intensities", np.ptp(each.intensity) > 1e-6 * each.intensity.max()),
        ("fractional counts", (counts.counts % 1).any()),
        ("a request for accidental correction", counts.suggested_options.get("accidentals")),
    ):
        if present:
            raise InputError(f"counts with {what} go to Quantum-Tomography as .txt, not as .json")
    names: dict[tuple[complex, ...], str] = {}
    data = []
    for row, kets in enumerate(each.kets.tolist()):
        basis = [names.setdefault(tuple(ket), f"s{len(names) + 1}") for ket in kets]
        # Between the singles and the last entry stand the coincidences of fewer qubits.
        lower = [*each.singles[row].round(), *[0] * 2**n_qubits][: 2**n_qubits - 2]
        data.append(
            {
                "basis": basis,
                "integration_time": each.time,
                "counts": [int(value) for value in (*lower, counts.counts[row, 0])],
            }
        )
    contents = {
        "n_qubits": n_qubits,
        "n_detectors_per_qubit": 1,
        "n_measurements_per_qubit": round(len(counts) ** (1 / n_qubits)),
        "coincidence_window": each.window.tolist(),
        "crosstalk": each.crosstalk.tolist(),
        "measurement_states": {name: list(map(_literal, ket)) for ket, name in names.items()},
        "data": data,
    }
    return json.dumps(contents) + "\n"


def _restated(counts: Counts) -> _Restated:
    size, outcomes = counts.counts.shape
    n_qubits, time = counts.n_qubits, float(np.median(counts.times))
    # Its answer depends on a ket's phase, and is right when the H amplitude is real.
    alpha, beta = np.moveaxis(counts.projectors, -1, 0)
    beta = np.where(abs(alpha) > 1e-14, beta * np.exp(-1j * np.angle(alpha)), abs(beta))
    kets = np.stack([abs(alpha), beta], axis=-1).round(14) + 0.0

    crosstalk = np.eye(2**n_qubits) if counts.crosstalk is None else counts.crosstalk
    if crosstalk.ndim == 3:
        crosstalk = reduce(np.kron, crosstalk)
    # It ignores the times, and scales the crosstalk's rows to 1: both go into the weights.
    passed = crosstalk.sum(axis=1)
    weights = np.outer(counts.times / time, passed[:outcomes] / passed[0])
    if counts.intensity is not None:
        weights = weights * counts.intensity[:, None]
    if counts.efficiency is not None:
        weights = weights * counts.efficiency
    efficiency = _same_in_every_row("relative efficiencies", weights / weights[:, :1])

    window = np.zeros((1, outcomes)) if counts.window is None else counts.window
    if counts.pulse_rate is not None:
        window = np.full((1, outcomes), 1 / counts.pulse_rate)
    singles: Real = np.zeros((size, n_qubits * counts.detectors))
    if counts.singles is not None:
        # With one time for all rows, this keeps the accidentals as they were.
        scale = (time / counts.times) ** (1 - 1 / n_qubits)
        singles = counts.singles.swapaxes(1, 2).reshape(size, -1) * scale[:, None]
    window = (_same_in_every_row("windows", window) / NANOSECOND).round(9)
    return _Restated(
        kets, time, singles, weights[:, 0], efficiency, window, crosstalk / passed[:, None]
    )


def _same_in_every_row(name: str, values: Real) -> Real:
    if not np.allclose(values, values[0], rtol=1e-9, atol=0):
        raise InputError(f"the {name} change from row to row, which Quantum-Tomography cannot hold")
    return values[0]


def _literal(value: Any) -> str:
    if np.ndim(value):
        return f"[{','.join(map(_literal, value))}]"
    number = complex(value)
    return repr(number).strip("()") if number.imag else repr(number.real).removesuffix(".0")
