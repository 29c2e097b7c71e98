"""The Quantum-Tomography package's matrix and settings, as `Counts`."""

from dataclasses import replace
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import ReadOptions, with_apparatus
from bluesky_tomo.formats.parsing import SUBTRACTED, labels_of, real_array
from bluesky_tomo.formats.quantum_tomography.settings import Settings, whole_number
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.states import MAX_QUBITS, Handedness

NANOSECOND = 1e-9
# The matrix's width tells (qubits, detectors a qubit): no two shapes share one.
SHAPES = {
    1 + n * detectors + detectors**n + 2 * n: (n, detectors)
    for n in range(1, MAX_QUBITS + 1)
    for detectors in (1, 2)
}


def counts_from_matrix(matrix: Complex, settings: Settings, options: ReadOptions) -> Counts:
    """The counts in `tomo_input`, whose rows hold a time, singles, coincidences and kets."""
    n_qubits, detectors = _shape(matrix, settings)
    outcomes, first_ket = detectors**n_qubits, matrix.shape[1] - 2 * n_qubits
    for faulty, fault in (
        (matrix[:, :first_ket].imag != 0, "a complex time or count"),
        (matrix[:, 1:first_ket].real < 0, f"a negative count. {SUBTRACTED}"),
    ):
        if faulty.any():
            raise InputError(f"row {faulty.any(axis=1).argmax() + 1} of tomo_input has {fault}")
    times, singles, coincidences = np.split(
        matrix[:, :first_ket].real, [1, 1 + n_qubits * detectors], axis=1
    )
    others: dict[str, Any] = {
        "intensity": _list_of(settings, "intensity", len(matrix), "row of tomo_input")
    }
    if (window := _list_of(settings, "Window", outcomes, "coincidence column")) is not None:
        others["window"] = window * NANOSECOND
    if detectors == 2:
        others["efficiency"] = _list_of(settings, "Efficiency", outcomes, "coincidence column")
    order = options.singles_order or _likelier_order(singles, n_qubits, detectors)
    if singles.any():
        others["singles"] = _by_qubit(singles, n_qubits, order)
    if not times.any():
        # That package uses times only for accidentals, so some files leave them out.
        times, others["singles"] = times + 1, None
    elif np.ptp(times) > 0 and others["intensity"] is not None:
        levels = others["intensity"] / times[:, 0].clip(1e-300)
        if np.ptp(levels) < 1e-3 * levels.mean():
            message = (
                "The intensities are in proportion to the times, which is how Quantum-Tomography "
                "is made to allow for them. The times were applied once, not twice."
            )
            others |= {"intensity": None, "warnings": [Caveat("ignored_setting", message)]}
    kets = matrix[:, first_ket:].reshape(len(matrix), n_qubits, 2)
    counts = Counts(kets, coincidences, times[:, 0], **others)
    counts = with_settings(counts, settings, options, "H-iV")
    in_doubt = detectors == 2 and n_qubits > 1 and options.singles_order is None
    if not in_doubt or _accidentals_lack(counts):
        return counts
    assumed = {
        "by-port": "1T, 2T, 1R, 2R, as Quantum-Tomography takes them",
        "by-qubit": "1T, 1R, 2T, 2R, which keeps each qubit's total steady, although "
        "Quantum-Tomography takes them as 1T, 2T, 1R, 2R",
    }[order]
    message = (
        f"For accidentals, the singles were taken in the order {assumed}. "
        "--singles-order by-port or by-qubit settles it."
    )
    return replace(counts, warnings=(*counts.warnings, Caveat("assumed_singles_order", message)))


def with_settings(
    counts: Counts, settings: Settings, options: ReadOptions, handedness: Handedness
) -> Counts:
    """Apply the settings that every dialect has, and report those that are left over."""
    handedness, warnings = options.handedness or handedness, []
    crosstalk = _crosstalk(settings.take("Crosstalk"), counts.n_qubits)
    counts = with_apparatus(replace(counts, crosstalk=crosstalk), options)
    accidentals = settings.switch("DoAccidentalCorrection")
    if accidentals and (lack := _accidentals_lack(counts)):
        message = f"The accidental correction that the file asks for was not made: it needs {lack}."
        warnings.append(Caveat("ignored_setting", message))
        accidentals = False
    settings.take("NMeasurementsPerQubit")
    efficiency = settings.peek("Efficiency")
    for name, already_so in (
        ("Method", str(settings.peek("Method")).upper() == "MLE"),
        ("Bellstate", counts.n_qubits == 2),
        ("DoDriftCorrection", counts.intensity is not None and np.ptp(counts.intensity) > 0),
        ("Efficiency", efficiency and len(np.unique(real_array("Efficiency", efficiency))) == 1),
    ):
        if already_so:
            settings.take(name)
    return replace(
        counts,
        labels=labels_of(counts.projectors, handedness),
        handedness=handedness,
        metadata={**counts.metadata, "projectors": "kets"},
        warnings=(*counts.warnings, *warnings, *settings.unused()),
        suggested_options={"accidentals": True} if accidentals else {},
    )


def _shape(matrix: Complex, settings: Settings) -> tuple[int, int]:
    if matrix.ndim != 2 or matrix.shape[1] not in SHAPES:
        raise InputError(
            f"tomo_input has the shape {matrix.shape}. For n qubits its rows need 3n + 2 numbers, "
            "or 2^n + 4n + 1 with two detectors a qubit"
        )
    shape = SHAPES[matrix.shape[1]]
    for name, found, most in zip(("NQubits", "NDetectors"), shape, (MAX_QUBITS, 2), strict=True):
        if name in settings and (stated := whole_number(name, settings.take(name), most)) != found:
            raise InputError(
                f"{name} is {stated}, but the {matrix.shape[1]} columns of tomo_input are those of "
                f"{shape[0]} qubit(s) with {shape[1]} detector(s) each. --conf names another "
                "configuration"
            )
    return shape


def _list_of(settings: Settings, name: str, size: int, per: str) -> Real | None:
    if (value := settings.take(name)) is None:
        return None
    values = real_array(name, value).ravel()
    # That package writes a lone 0 or -1 for what is not given.
    if values.size == 0 or (not isinstance(value, list) and values[0] in (0, -1)):
        return None
    if values.size != size and (np.ptp(values) > 0 or name == "intensity"):
        raise InputError(f"{name} needs {size} number(s), one for each {per}, not {values.size}")
    return np.resize(values, size)


def _crosstalk(value: Any, n_qubits: int) -> Real | None:
    matrix = real_array("Crosstalk", [] if value is None else value)
    if matrix.size == 0 or (matrix.ndim == 0 and matrix in (0, -1, 1)):
        return None
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2] or not (matrix.sum(-1) > 0).all():
        raise InputError("Crosstalk must be a square matrix, or one a qubit, with no empty row")
    # Its own examples have a 4 x 4 identity for any number of qubits.
    if (matrix == np.eye(matrix.shape[-1])).all():
        return None
    # That package scales each outcome's operator to a trace of 1.
    return matrix / matrix.sum(axis=-1, keepdims=True)


def _by_qubit(singles: Real, n_qubits: int, order: str) -> Real:
    if order == "by-qubit":
        return singles.reshape(len(singles), n_qubits, -1)
    return singles.reshape(len(singles), -1, n_qubits).swapaxes(1, 2)


def _likelier_order(singles: Real, n_qubits: int, detectors: int) -> str:
    """That package's order, unless the other plainly pairs each qubit's two ports.

    The two ports of a qubit share its light, so their sum keeps its share of all the singles.
    """
    if detectors == 1 or not singles.sum(axis=1).all():
        return "by-port"
    shares = singles / singles.sum(axis=1, keepdims=True)
    by_port, by_qubit = (
        _by_qubit(shares, n_qubits, order).sum(axis=2).std(axis=0).max()
        for order in ("by-port", "by-qubit")
    )
    return "by-qubit" if by_port > 5 * by_qubit + 1e-9 else "by-port"


def _accidentals_lack(counts: Counts) -> str | None:
    if counts.n_qubits == 1:
        return "two or more qubits"
    if counts.singles is None:
        return "singles"
    if counts.pulse_rate is None and (counts.window is None or not counts.window.any()):
        return "a window (--window SECONDS)"
    return None
