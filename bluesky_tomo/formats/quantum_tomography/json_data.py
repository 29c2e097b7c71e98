"""The Quantum-Tomography package's JSON data, as `Counts`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import ReadOptions
from bluesky_tomo.formats.parsing import SUBTRACTED, complex_array, real_array, shown
from bluesky_tomo.formats.quantum_tomography.matrix import NANOSECOND, with_settings
from bluesky_tomo.formats.quantum_tomography.settings import Settings, whole_number
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.states import MAX_QUBITS, Handedness, letter_of, orthogonal, polarization
from bluesky_tomo.optics.stokes import stokes_vectors

_ENTRY_KEYS = {"basis", "counts", "integration_time", "relative_intensity", "detectors_used"}


@dataclass(frozen=True)
class _Entry:
    """One projection. `singles` and `detectors` have one member a qubit."""

    kets: list[Complex]
    count: float
    singles: Real
    time: float
    intensity: float | None
    detectors: tuple[int, ...] | None


def counts_from_json(settings: Settings, options: ReadOptions) -> Counts:
    """The counts in the entries of a JSON file and of its configuration."""
    for name in ("n_qubits", "measurement_states", "data"):
        if name not in settings:
            raise InputError(f"this JSON is not Quantum-Tomography's data: it has no {name!r}")
    n_qubits = whole_number("n_qubits", settings.take("n_qubits"), MAX_QUBITS)
    name = "n_detectors_per_qubit"
    detectors = whole_number(name, settings.take(name), 2) if name in settings else 1
    states, data = _states(settings.take("measurement_states")), settings.take("data")
    if not isinstance(data, list) or not data:
        raise InputError("'data' must be a list with one entry a projection")
    entries = []
    for number, each in enumerate(data, 1):
        try:
            entries.append(_entry(each, states, n_qubits, detectors))
        except InputError as error:
            raise InputError(f"entry {number} of 'data': {error}") from None
    counts = _one_row_each(entries, settings, detectors)
    if unknown := sorted({key for each in data for key in each} - _ENTRY_KEYS):
        message = f"Keys of 'data' not acted on: {', '.join(map(shown, unknown[:20]))}."
        counts = replace(counts, warnings=(Caveat("ignored_setting", message),))
    if detectors == 2:
        grouped = _in_settings(counts, entries)
        if grouped is None and "crosstalk" in settings:
            raise InputError(
                f"crosstalk needs all {2**n_qubits} outcomes of each setting, counted at once"
            )
        counts = counts if grouped is None else grouped
    mirrored = "R" in states and letter_of(states["R"]) == "L"
    handedness: Handedness = "H+iV" if mirrored else "H-iV"
    return with_settings(counts, settings, options, handedness)


def _states(given: Any) -> dict[str, Complex]:
    if not isinstance(given, dict):
        raise InputError("'measurement_states' must give a ket for each name")
    states = {}
    for name, amplitudes in given.items():
        ket = complex_array(f"the state {shown(name)}", amplitudes)
        if ket.shape != (2,) or not ket.any():
            raise InputError(f"the state {shown(name)} must be two amplitudes, not both zero")
        states[name] = polarization(ket)
    return states


def _entry(given: Any, states: dict[str, Complex], n_qubits: int, detectors: int) -> _Entry:
    if not isinstance(given, dict) or not {"basis", "counts"} <= given.keys():
        raise InputError("it needs 'basis' and 'counts'")
    basis = given["basis"]
    if not isinstance(basis, list | str) or len(basis) != n_qubits:
        raise InputError(f"'basis' must name a state for each of {n_qubits} qubit(s)")
    for name in basis:
        if str(name) not in states:
            raise InputError(f"{shown(name)} is not among the 'measurement_states'")
    counts = real_array("'counts'", given["counts"]).ravel()
    if len(counts) not in (1, 2**n_qubits - 1):
        raise InputError(
            f"'counts' needs {2**n_qubits - 1} numbers, the singles first and the coincidences "
            f"of all qubits last; it has {len(counts)}"
        )
    if (counts < 0).any():
        raise InputError(f"{counts.min():g} is negative. {SUBTRACTED}")
    used = None
    if "detectors_used" in given:
        indices = real_array("'detectors_used'", given["detectors_used"])
        if indices.shape != (n_qubits,) or not set(indices) <= set(range(n_qubits * detectors)):
            raise InputError(
                f"'detectors_used' needs a number from 0 to {n_qubits * detectors - 1} a qubit"
            )
        used = tuple(map(int, indices))
    singles = counts[:n_qubits] if len(counts) > 1 else np.zeros(n_qubits)
    time, intensity = (_positive(given, key) for key in ("integration_time", "relative_intensity"))
    kets = [states[str(name)] for name in basis]
    return _Entry(kets, counts[-1], singles, time or 1.0, intensity, used)


def _positive(given: dict[str, Any], key: str) -> float | None:
    if key not in given:
        return None
    value = real_array(repr(key), given[key])
    if value.ndim or value <= 0:
        raise InputError(f"{key!r} must be a positive number")
    return float(value)


def _one_row_each(entries: list[_Entry], settings: Settings, detectors: int) -> Counts:
    others: dict[str, Any] = {}
    intensities = [each.intensity for each in entries]
    if any(intensities):
        if None in intensities:
            number = intensities.index(None) + 1
            raise InputError(f"entry {number} of 'data' lacks the 'relative_intensity' of the rest")
        others["intensity"] = intensities
    if (singles := np.array([each.singles for each in entries])).any():
        others["singles"] = singles
    if (window := _by_detectors(entries, settings, "coincidence_window")) is not None:
        others["window"] = window * NANOSECOND
    if detectors == 2:
        others["efficiency"] = _by_detectors(entries, settings, "relative_efficiency")
    kets, counts, times = (
        np.array([getattr(each, name) for each in entries]) for name in ("kets", "count", "time")
    )
    return Counts(kets, counts, times, **others)


def _by_detectors(entries: list[_Entry], settings: Settings, name: str) -> Real | None:
    """(entries, 1): from an array with one axis a qubit, indexed by the detectors used."""
    given = settings.take(name)
    values = real_array(name, [] if given is None else given)
    if values.size == 0:
        return None
    if np.ptp(values) == 0:
        return np.full((len(entries), 1), values.flat[0])
    for number, each in enumerate(entries, 1):
        used = each.detectors
        if used is None:
            raise InputError(f"entry {number} of 'data' needs 'detectors_used', for {name!r}")
        if values.ndim != len(used) or (np.array(used) >= values.shape).any():
            raise InputError(f"{name!r} has no element for the detectors {list(used)}")
    return np.array([[values[each.detectors]] for each in entries])


def _in_settings(rows: Counts, entries: list[_Entry]) -> Counts | None:
    """The rows gathered into settings of 2^n outcomes; None if they do not make whole ones."""
    ports, n_qubits = _ports(rows, entries), rows.n_qubits
    passed = np.where(ports[..., None], orthogonal(rows.projectors), rows.projectors)
    directions = stokes_vectors(passed).round(3) + 0.0
    outcomes = ports @ 2 ** np.arange(n_qubits)[::-1]
    groups: dict[object, dict[int, int]] = {}
    repeats: dict[object, int] = {}
    for row, (entry, outcome) in enumerate(zip(entries, outcomes, strict=True)):
        setting = directions[row].tobytes(), entry.time, entry.intensity
        repeats[setting, outcome] = repeat = repeats.get((setting, outcome), 0) + 1
        groups.setdefault((setting, repeat), {})[outcome] = row
    if any(len(group) != 2**n_qubits for group in groups.values()):
        return None
    index = np.array([[group[outcome] for outcome in sorted(group)] for group in groups.values()])
    first, last = index[:, 0], index[:, -1]
    changes: dict[str, Any] = {"projectors": rows.projectors[first]}
    for name in ("counts", "window", "efficiency", "times", "intensity"):
        if (values := getattr(rows, name)) is not None:
            changes[name] = values[index, 0] if values.ndim == 2 else values[first]
    if rows.singles is not None:
        changes["singles"] = np.concatenate([rows.singles[first], rows.singles[last]], axis=2)
    return replace(rows, **changes)


def _ports(rows: Counts, entries: list[_Entry]) -> np.ndarray:
    """(entries, n): True where a qubit left by its second port."""
    if all(each.detectors for each in entries):
        used = np.array([each.detectors for each in entries])
        return used > used.min(axis=0)
    # Of two opposite states, the one that is listed first was transmitted.
    directions = stokes_vectors(rows.projectors)[..., 1:].round(3) + 0.0
    ports = np.zeros(directions.shape[:2], bool)
    transmitted = set()
    for row, qubit in np.ndindex(ports.shape):
        ports[row, qubit] = (qubit, *-directions[row, qubit]) in transmitted
        if not ports[row, qubit]:
            transmitted.add((qubit, *directions[row, qubit]))
    return ports
