"""What was set in each row, from labels, plate angles or kets."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import ReadOptions
from bluesky_tomo.formats.parsing import DEGREES, is_label, labels_of
from bluesky_tomo.formats.tables import cell_values as cells
from bluesky_tomo.formats.tables import plates
from bluesky_tomo.formats.tables.columns.naming import listed
from bluesky_tomo.formats.tables.columns.roles import Columns
from bluesky_tomo.formats.tables.orders import needs_order
from bluesky_tomo.formats.tables.sides import Analyzers, Preparers
from bluesky_tomo.formats.tables.table import Column, Table
from bluesky_tomo.optics.arrays import Real


def read_settings(
    columns: Columns, side: Analyzers, measured_by: Callable[[int], dict[str, Any]]
) -> Counts:
    """The counts at one side's settings.

    `measured_by` gives the other arguments of `Counts`, once the number of qubits is known.
    """
    table, options = columns.table, columns.options
    handedness = options.handedness or "H-iV"
    label_columns, ket_columns = columns.labels(), columns.kets()
    table.use(label_columns, "projection")
    table.use(ket_columns, "ket")
    by_angles = columns.named["angle_columns"] or side.stated or not (label_columns or ket_columns)
    if by_angles and (angle_columns := columns.angles()):
        readings = plate_readings(table, angle_columns, options)
        measured = measured_by(readings.shape[1])
        names = cells.labels(table, label_columns) if label_columns else None
        if names and len(names[0]) != readings.shape[1]:
            raise InputError(
                f"the labels name {len(names[0])} qubit(s), but the {side.angles_name} are those "
                f"of {readings.shape[1]}: {side.naming_angles}"
            )
        if not (names or columns.named["angle_columns"] or side.heading_prefix):
            _note_unnamed_analyzers(columns, angle_columns[::2])
        counts = plates.counts_at_readings(table, readings, names, side, **measured)
        return counts.with_handedness(handedness)
    if ket_columns and not columns.named["label_columns"]:
        if side.stated is not None:
            raise InputError(f"{side.flag} is for plate angles, and this table spells out its kets")
        kets = np.transpose([cells.complex_numbers(table, each) for each in ket_columns])
        measured = measured_by(len(ket_columns) // 2)
        measured["metadata"]["projectors"] = "kets"
        projectors = side.as_projectors(kets.reshape(len(table), -1, 2))
        counts = Counts(projectors, handedness=handedness, **measured)
        return replace(counts, labels=labels_of(side.as_projectors(counts.projectors), handedness))
    if not label_columns:
        for column in (x for x in columns.with_role("label") if any(map(is_label, x.sample))):
            cells.labels(table, [column])
        width = sum(each.numeric for each in table.columns)
        raise needs_order(table, len(table), width if width > len(table) else 1)
    labels = cells.labels(table, label_columns)
    measured = measured_by(len(labels[0]))
    counts = Counts(side.projectors(labels), labels=tuple(labels), **measured)
    if side.stated is not None:
        return plates.through_real_plates(table, counts, side).with_handedness(handedness)
    try:
        angle_columns = columns.angles()
        if len(angle_columns) == 2 * counts.n_qubits:
            readings = plate_readings(table, angle_columns, options)
            counts = plates.with_readings(table, counts, readings, side)
    except InputError as error:
        if columns.with_role("hwp") and columns.with_role("qwp"):
            message = f"The labels were used, and not compared with the {side.angles_name}"
            table.warn("unused_column", f"{message}: {error}.")
    return counts.with_handedness(handedness)


def with_preparers(columns: Columns, seen: Counts) -> Counts:
    """The counts of a process, from those at its analyzers and the columns of its inputs."""
    table, options = columns.table, columns.options
    roles = dict(table.roles)
    analyzers = seen.geometry or Analyzers(options).geometries(seen.n_qubits)
    side = Preparers(options, analyzers)
    sent = read_settings(columns, side, lambda _: {"counts": np.ones(len(table)), "metadata": {}})
    # All plates of a bench obey one convention. Labels on one side settle it for the other.
    if _keeps_plates(seen, Analyzers(options)) and not columns.labels():
        sent = _with_plates_kept(sent, side)
    elif _keeps_plates(sent, side) and not Columns(table, options).labels():
        seen = _with_plates_kept(seen, Analyzers(options))
    for place in table.roles.keys() - roles.keys():
        table.roles[place] = f"input {table.roles[place]}".removesuffix(" projection")
    # Plates can be fitted or calibrated only if all of them are known.
    known: dict[str, Any] = {"angles": None, "geometry": None}
    if sent.angles is not None and seen.angles is not None:
        known["angles"] = np.concatenate([sent.angles, seen.angles], axis=1)
        known["geometry"] = (*(sent.geometry or ()), *(seen.geometry or ()))
    return replace(
        seen,
        projectors=np.concatenate([sent.projectors, seen.projectors], axis=1),
        labels=tuple(map("".join, zip(sent.labels or (), seen.labels or (), strict=True))),
        n_inputs=sent.n_qubits,
        **known,
    )


def _note_unnamed_analyzers(columns: Columns, halves: list[Column]) -> None:
    """A process at unlabelled angles fits an entangled state perfectly, so no fit would tell."""
    if len(halves) > 1 and not columns.inputs() and not all(x.heading.owner for x in halves):
        message = (
            f"The columns {listed(halves)} were taken as the half-wave plates of the analyzers, in "
            "the qubits' order. --angle-columns confirms or changes that. If the first "
            "plates prepare the light that is sent into a sample, give --process."
        )
        columns.table.warn("assumed_column", message)


def _keeps_plates(counts: Counts, side: Analyzers) -> bool:
    """Whether the labels showed that the plates, as they are stated, already give R = H+iV."""
    if counts.geometry is None or counts.handedness == "H-iV":
        return False
    stated = side.geometries(counts.n_qubits)[0]
    return counts.geometry[0].qwp.retardance * stated.qwp.retardance > 0


def _with_plates_kept(counts: Counts, side: Analyzers) -> Counts:
    """Counts at plate angles, with the mirroring for R = H+iV undone."""
    if counts.geometry is None:
        return counts
    kept = counts.with_handedness("H-iV")
    labels = labels_of(side.as_projectors(kept.projectors), "H+iV")
    return replace(kept, handedness="H+iV", labels=labels)


def plate_readings(table: Table, columns: list[Column], options: ReadOptions) -> Real:
    """Columns of half- and quarter-wave plates in turn, as degrees (rows, qubits, 2)."""
    angles = np.transpose(
        [cells.in_units(table, each, options.decimal, DEGREES) for each in columns]
    )
    if 0 < abs(angles).max() < 2 * np.pi and not any(
        x.heading.unit or x.cell_unit for x in columns
    ):
        raise InputError(
            f"no plate angle is above {abs(angles).max():.3g} degrees. If they are in radians, "
            "put (rad) after their headings"
        )
    table.use(columns, "plate angle")
    return angles.reshape(len(table), -1, 2)
