"""Plate angles as projections, and whether they agree with the labels beside them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.parsing import labels_of, parse_geometry
from bluesky_tomo.formats.tables.sides import Analyzers
from bluesky_tomo.formats.tables.table import Table
from bluesky_tomo.optics import Geometry, Plate
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.routing import plain_angles
from bluesky_tomo.optics.states import polarization

# Degrees on the Poincare sphere, where a half-wave plate's angle counts four times. The first
# allows for the scatter of readbacks, and the second for angles that were tuned to real plates.
_SAME, _SIMILAR = 2.0, 20.0
_ROWS_SEARCHED = 500
_USUAL_GEOMETRIES = [
    parse_geometry(",".join(entries), 1)[0]
    for entries in product(
        ("", "sense=-1", "hwp_sense=-1", "qwp_sense=-1"),
        ("", "zero=horizontal"),
        ("", "port=H"),
        ("", "order=hwp-qwp"),
    )
]


def counts_at_readings(
    table: Table, readings: Real, labels: list[str] | None, side: Analyzers, **measured: Any
) -> Counts:
    """Counts whose projections follow from the motors' readings (settings, n, 2), if R is H-iV."""
    geometry = side.geometries(readings.shape[1])
    if side.stated is None:
        table.warn("assumed_geometry", side.assumption(geometry))
    angles = readings if table.has_true_angles else _angles(readings, geometry)
    counts = Counts.from_angles(angles, geometry=geometry, **measured)
    if labels is None or table.has_true_angles:
        names = labels or labels_of(side.as_projectors(counts.projectors), "H-iV")
        return replace(counts, labels=tuple(names))
    kets = side.projectors(labels)
    wrong = _apart(counts.projectors, kets).max(axis=1) > _SIMILAR
    mirror_agrees = _apart(counts.projectors.conj(), kets).max() <= _SIMILAR
    if wrong.any() and mirror_agrees and side.options.handedness == "H+iV":
        # The angles already give this R, so the change of handedness must leave them as they are.
        counts = replace(counts.with_handedness("H+iV"), handedness="H-iV")
    elif wrong.any():
        other, agreeing = _best_options(readings, kets, side)
        message = (
            f"Under the geometry {side.text(geometry)}, the {side.angles_name} contradict the "
            f"labels {_rows(table, labels, wrong)}. The angles were used. "
        ) + (
            f"They agree with every label under {agreeing}."
            if _misses(readings, other, kets).max() <= _SIMILAR
            else f"Without {side.flag} and --angle-columns, the labels are used."
        )
        table.warn("labels_disagree", message)
    return replace(counts, labels=tuple(labels))


def with_readings(table: Table, counts: Counts, readings: Real, side: Analyzers) -> Counts:
    """Labelled counts with the angles beside them, if some geometry makes the two agree."""
    geometry, agreeing = _best_options(readings, counts.projectors, side)
    misses = _misses(readings, geometry, counts.projectors)
    if misses.max() <= _SAME:
        if geometry != side.usual(counts.n_qubits):
            message = (
                f"The labels were used. The {side.angles_name} agree with them under {agreeing}. "
                f"If that describes your {side.device}s, give it to confirm."
            )
            table.warn("assumed_geometry", message)
        return replace(counts, angles=_angles(readings, geometry), geometry=tuple(geometry))
    if not (wrong := misses > _SIMILAR).any():
        fault = (
            f"differ from them by up to {misses.max():.0f} degrees on the Poincare sphere. "
            f"To use the angles instead, give {agreeing}"
        )
    elif wrong.mean() < 0.25:
        fault = (
            f"contradict them {_rows(table, counts.labels or (), wrong)}. The other rows agree. "
            f"If the angles are right, give {agreeing}"
        )
    else:
        fault = (
            "agree with them under no usual geometry. If they are motor readings, state each "
            f"plate's offset, as in {side.flag} hwp1_offset=12.5,qwp1_offset=-3"
        )
    table.warn("labels_disagree", f"The labels were used, but the {side.angles_name} {fault}.")
    return counts


def through_real_plates(table: Table, counts: Counts, side: Analyzers) -> Counts:
    """Labelled counts with no angles, if the plates were set as for perfect ones."""
    geometry = side.geometries(counts.n_qubits)
    plates = [plate for each in geometry for plate in (each.hwp, each.qwp)]
    if geometry == side.usual(len(geometry)) or any(x.offset or x.sense < 0 for x in plates):
        raise InputError(
            f"{side.flag} was given, but there are no columns of {side.angles_name}: "
            f"{side.naming_angles}"
        )
    perfect = [replace(each, hwp=Plate(180.0), qwp=Plate(90.0)) for each in geometry]
    angles = plain_angles(counts.projectors, perfect)
    pairs = {letter: perfect[0].angles(side.projectors([letter])[0, 0]) for letter in "HVDARL"}
    listed = ", ".join(f"{letter} ({hwp:g}, {qwp:g})" for letter, (hwp, qwp) in pairs.items())
    message = (
        f"There are no {side.angles_name}, so the usual ones for each label were assumed. As "
        f"(hwp, qwp), the first {side.device}'s are {listed}. If yours differ, add them as columns "
        f"{side.heading_prefix}hwp1, {side.heading_prefix}qwp1, ..."
    )
    table.warn("assumed_angles", message)
    kets = _passed(angles, geometry)
    return replace(counts, projectors=kets, angles=angles, geometry=tuple(geometry))


def _best_options(readings: Real, kets: Complex, side: Analyzers) -> tuple[list[Geometry], str]:
    """The likeliest geometry, and the shortest options that state it."""
    usual = side.usual(kets.shape[1])
    geometry = _likeliest_geometry(readings, kets, usual)
    mirror = _likeliest_geometry(readings, kets.conj(), usual)
    text, mirror_text = (f"{side.flag} {side.text(each)}" for each in (geometry, mirror))
    if len(mirror_text) >= len(text) or _misses(readings, mirror, kets.conj()).max() > _SIMILAR:
        return geometry, text
    if side.options.handedness == "H+iV":
        return [each.mirrored() for each in mirror], mirror_text
    return geometry, f"{text} if R is H-iV, or {mirror_text} --handedness H+iV if R is H+iV"


def _likeliest_geometry(readings: Real, kets: Complex, usual: list[Geometry]) -> list[Geometry]:
    """The one under which most labels agree; alike for all analyzers, if that does as well."""
    rows = np.random.default_rng(0).permutation(len(kets))[:_ROWS_SEARCHED]
    readings, kets = readings[rows], kets[rows]
    choices = [usual, *([each] * kets.shape[1] for each in _USUAL_GEOMETRIES)]
    choices += [_with_offsets(each, readings, kets) for each in _USUAL_GEOMETRIES]
    apart = np.array([_apart(_passed(_angles(readings, each), each), kets) for each in choices])
    faults = (apart > _SIMILAR).sum(axis=1) + (apart > _SAME).any(axis=1) / 2
    # Of equally good choices the first is the simplest. One with offsets must be plainly better.
    faults[-len(_USUAL_GEOMETRIES) :] += 0.25
    shared = faults.sum(axis=1).argmin()
    return [
        choices[shared if column[shared] == column.min() else column.argmin()][qubit]
        for qubit, column in enumerate(faults.T)
    ]


def _with_offsets(geometry: Geometry, readings: Real, kets: Complex) -> list[Geometry]:
    """With both plates at zero, an analyzer passes what its polarizer does."""
    rows = _apart(kets, polarization(geometry.port)).argmin(axis=0)
    return [
        replace(
            geometry, hwp=replace(geometry.hwp, offset=hwp), qwp=replace(geometry.qwp, offset=qwp)
        )
        for hwp, qwp in readings[rows, np.arange(len(rows))].round(2).tolist()
    ]


def _angles(readings: Real, geometry: Sequence[Geometry]) -> Real:
    by_analyzer = [
        np.transpose([each.hwp.angle(hwp), each.qwp.angle(qwp)])
        for each, (hwp, qwp) in zip(geometry, readings.transpose(1, 2, 0), strict=True)
    ]
    return np.stack(by_analyzer, axis=1)


def _passed(angles: Real, geometry: Sequence[Geometry]) -> Complex:
    kets = [each.projection(*angles[:, qubit].T) for qubit, each in enumerate(geometry)]
    return np.stack(kets, axis=1)


def _misses(readings: Real, geometry: Sequence[Geometry], kets: Complex) -> Real:
    return _apart(_passed(_angles(readings, geometry), geometry), kets).max(axis=1)


def _apart(kets: Complex, others: Complex) -> Real:
    return 2 * np.degrees(np.arccos(abs((kets * others.conj()).sum(axis=-1)).clip(0, 1)))


def _rows(table: Table, labels: Sequence[str], wrong: np.ndarray) -> str:
    first = ", ".join(f"{labels[row]} ({table.where(row)})" for row in np.flatnonzero(wrong)[:3])
    return f"in {wrong.sum()} of {len(wrong)} rows, such as {first}"
