"""A table with one row a setting, as `Counts`."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import LONGEST_WINDOW, ReadOptions
from bluesky_tomo.formats.parsing import SUBTRACTED, labels_of
from bluesky_tomo.formats.tables import cell_values as cells
from bluesky_tomo.formats.tables import plates
from bluesky_tomo.formats.tables.column_roles import Columns, by_outcome
from bluesky_tomo.formats.tables.headings import DEGREES, SECONDS
from bluesky_tomo.formats.tables.table import Column, Table
from bluesky_tomo.optics import make_scheme
from bluesky_tomo.optics.arrays import Real
from bluesky_tomo.optics.states import MAX_QUBITS

_EPOCH = 1e8


def counts_from_rows(table: Table, options: ReadOptions) -> Counts:
    """The counts of a table whose settings are labels, plate angles, kets or a named scheme."""
    columns, handedness = Columns(table, options), options.handedness or "H-iV"
    label_columns, ket_columns = columns.labels(), columns.kets()
    by_angles = options.given("angle_columns", "geometry") or not (label_columns or ket_columns)
    if by_angles and (angle_columns := columns.angles()):
        readings = _angles(table, angle_columns, options)
        measured = _measured(table, columns, readings.shape[1], options)
        names = cells.labels(table, label_columns) if label_columns else None
        if names and len(names[0]) != readings.shape[1]:
            raise InputError(
                f"the labels name {len(names[0])} qubit(s), but the plate angles are those of "
                f"{readings.shape[1]}: name them all with --angle-columns HWP1,QWP1,HWP2,QWP2"
            )
        counts = plates.counts_at_readings(table, readings, names, options, **measured)
        return counts.with_handedness(handedness)
    if ket_columns and not options.label_columns:
        if options.geometry is not None:
            raise InputError("--geometry is for plate angles, and this table spells out its kets")
        kets = np.transpose([cells.complex_numbers(table, each) for each in ket_columns])
        measured = _measured(table, columns, len(ket_columns) // 2, options)
        measured["metadata"]["projectors"] = "kets"
        counts = Counts(kets.reshape(len(table), -1, 2), handedness=handedness, **measured)
        return replace(counts, labels=labels_of(counts.projectors, handedness))
    if label_columns:
        labels = cells.labels(table, label_columns)
    elif options.scheme:
        labels = scheme_labels(options.scheme, len(table))
    else:
        for column in columns.with_role("label")[:1]:
            cells.labels(table, [column])
        raise InputError(
            "no column holds projections (such as HV) or plate angles. Name them with "
            "--label-columns or --angle-columns, or give the rows' order with --scheme"
        )
    measured = _measured(table, columns, len(labels[0]), options)
    counts = Counts.from_labels(labels, **measured)
    if options.geometry is not None:
        return plates.through_real_plates(table, counts, options).with_handedness(handedness)
    try:
        angle_columns = columns.angles()
        if len(angle_columns) == 2 * counts.n_qubits:
            readings = _angles(table, angle_columns, options)
            counts = plates.with_readings(table, counts, readings, options)
    except InputError as error:
        if columns.with_role("hwp") and columns.with_role("qwp"):
            message = f"The labels were used, and not compared with the plate angles: {error}."
            table.warn("unused_column", message)
    return counts.with_handedness(handedness)


def scheme_labels(scheme: str, size: int) -> list[str]:
    """The labels of the scheme that has so many settings."""
    a_qubit = 6 if scheme == "pauli" else 4
    choices = [2] if scheme == "james16" else range(1, MAX_QUBITS + 1)
    for n_qubits in choices:
        if a_qubit**n_qubits == size:
            return list(make_scheme(scheme, n_qubits).labels)
    sizes = "16" if scheme == "james16" else f"{a_qubit}, {a_qubit**2}, {a_qubit**3}, ..."
    raise InputError(f"the scheme {scheme} has {sizes} settings, but there are {size} counts")


def _measured(
    table: Table, columns: Columns, n_qubits: int, options: ReadOptions
) -> dict[str, Any]:
    """The arguments for `Counts`, other than the projectors."""
    if n_qubits > MAX_QUBITS:
        raise InputError(f"the table has {n_qubits} qubits; the limit is {MAX_QUBITS}")
    decimal = options.decimal
    time_column = None if options.time else columns.time()
    times = _times(table, time_column, options) if time_column else options.time

    def in_counts(column: Column, rate: bool = False) -> Real:
        if decimal is None:
            cells.check_unsplit(table, column)
        values = cells.counted(table, column, decimal)
        if not (hertz := column.heading.hertz or float(rate)):
            return values
        if times is None:
            raise InputError(
                f"column {column} holds rates, and their errors depend on how long each was "
                "counted: give --time SECONDS or --time-column"
            )
        return values * hertz * times

    coincidences = columns.counts(n_qubits)
    singles = columns.singles(n_qubits, min(len(coincidences), 2))
    rates = options.rate_column is not None
    used = {
        "counts": coincidences,
        "time": [time_column] if time_column else [],
        "singles": singles,
    }
    measured: dict[str, Any] = {
        "counts": np.transpose([in_counts(each, rates) for each in coincidences]),
        "times": 1.0 if times is None else times,
    }
    if singles:
        stacked = np.transpose([in_counts(each) for each in singles])
        measured["singles"] = stacked.reshape(len(table), n_qubits, -1)
        if (rates or coincidences[0].heading.hertz) and not singles[0].heading.hertz:
            message = (
                "The coincidences are rates, but the singles were taken as counts. If they are "
                "rates too, put (1/s) after their headings."
            )
            table.warn("assumed_column", message)
    if intensity := columns.intensity():
        used["intensity"] = [intensity]
        measured["intensity"] = cells.positive(table, intensity, decimal)
        for column in columns.with_role("intensity_std")[:1]:
            measured["intensity_std"] = cells.numbers(table, column, decimal)
    for role, read in (("efficiency", cells.positive), ("window", _window)):
        found = columns.with_role(role)
        if found and not options.given(role):
            used[role] = found if len(found) == 1 else by_outcome(found, n_qubits)
            if len(used[role]) not in (1, len(coincidences)):
                raise InputError(f"give one column of {role}, or one for each outcome")
            values = [read(table, each, decimal) for each in used[role]]
            measured[role] = np.transpose(values)
    if re.search(
        r"\b(?:net|corr|corrected|subtracted)\b",
        coincidences[0].heading.text.lower().replace("_", " "),
    ):
        message = f"Column {coincidences[0]} seems to be corrected already. {SUBTRACTED}."
        table.warn("corrected_counts", message)
    for column in columns.with_role("background"):
        message = (
            f"Column {column} was not subtracted. With singles and a window, --accidentals "
            "allows for accidental coincidences in the fit."
        )
        table.warn("unused_column", message)
    names = {role: [each.heading.text or str(each) for each in used[role]] for role in used}
    return measured | {
        "metadata": {"columns": {role: each for role, each in names.items() if each}}
    }


def _times(table: Table, column: Column, options: ReadOptions) -> Real:
    remedy = "--time SECONDS gives the counting time instead, and --time-column names its column"
    times = cells.numbers(table, column, options.decimal) * _unit(column, SECONDS)
    cells.refuse(table, column, (times <= 0) | (times > _EPOCH), f"is no counting time; {remedy}")
    unconfirmed = options.time_column is None and column.heading.role == "time"
    if unconfirmed and column.heading.text == "T" and np.ptp(times) > 0:
        message = f"Column 'T' was taken as the counting time. If it is a temperature, {remedy}."
        table.warn("assumed_column", message)
    elif unconfirmed and len(times) > 3 and (np.diff(times) > 0).all():
        message = (
            f"Column {column} was taken as the counting time, but it rises from row to row like a "
            f"clock. If it is one, this state is wrong: {remedy}."
        )
        table.warn("assumed_column", message)
    return times


def _window(table: Table, column: Column, decimal: str | None) -> Real:
    window = cells.numbers(table, column, decimal) * _unit(column, SECONDS)
    fault = "is no window in seconds: put its unit, such as (ns), in the heading, or give --window"
    cells.refuse(table, column, (window < 0) | (window >= LONGEST_WINDOW), fault)
    return window


def _angles(table: Table, columns: list[Column], options: ReadOptions) -> Real:
    angles = np.transpose(
        [cells.numbers(table, each, options.decimal) * _unit(each, DEGREES) for each in columns]
    )
    if 0 < abs(angles).max() < 2 * np.pi and not any(each.heading.unit for each in columns):
        raise InputError(
            f"no plate angle is above {abs(angles).max():.3g} degrees. If they are in radians, "
            "put (rad) after their headings"
        )
    return angles.reshape(len(table), -1, 2)


def _unit(column: Column, units: dict[str, float]) -> float:
    if column.heading.unit not in units:
        known = ", ".join(each for each in units if 0 < len(each) <= 3)
        raise InputError(f"the unit of column {column} is none of {known}")
    return units[column.heading.unit]
