"""A table's shape: one row for each setting, a grid of states, or bare numbers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import COLUMNS, ReadOptions, with_apparatus
from bluesky_tomo.formats.parsing import SUBTRACTED, in_letters, is_label
from bluesky_tomo.formats.quantum_tomography import SHAPES, Settings, counts_from_matrix, read_conf
from bluesky_tomo.formats.tables import cell_values as cells
from bluesky_tomo.formats.tables.column_roles import named_headings
from bluesky_tomo.formats.tables.locating import find_table, is_grid_heading
from bluesky_tomo.formats.tables.row_per_setting import counts_from_rows, scheme_labels
from bluesky_tomo.formats.tables.rows import Row
from bluesky_tomo.formats.tables.table import Column, Table
from bluesky_tomo.optics.arrays import Real


def read_rows(
    rows: Iterator[Row], separator: str | None, options: ReadOptions, true_angles: bool = False
) -> Counts:
    """The counts of the table among these rows. A workbook's have no `separator`."""
    table = find_table(rows, separator, named_headings(options))
    table.has_true_angles = true_angles
    counts = _by_shape(table, options, read_conf(options.conf))
    is_matrix = not table.has_headings and counts.metadata.get("projectors") == "kets"
    if options.conf is not None and not is_matrix:
        raise InputError("--conf is for Quantum-Tomography's data, and this is a table")
    if table.warnings:
        counts = replace(counts, warnings=(*table.warnings, *counts.warnings))
    return with_apparatus(counts, options)


def _by_shape(table: Table, options: ReadOptions, settings: Settings) -> Counts:
    if not options.given(*COLUMNS):
        if is_grid_heading([each.heading.text for each in table.columns]):
            return _grid(table, options)
        if not table.has_headings and all(each.numeric for each in table.columns):
            return _bare(table, options, settings)
    return counts_from_rows(table, options)


def counts_from_list(values: Real, options: ReadOptions) -> Counts:
    """Counts in the order of a named scheme."""
    if options.scheme is None:
        raise InputError(
            f"these {len(values)} numbers have no labels. If they are counts, give their order: "
            "--scheme james16 for the 16 of James et al., or --scheme stokes or pauli"
        )
    if (values < 0).any():
        raise InputError(f"count {(values < 0).argmax() + 1} is negative. {SUBTRACTED}")
    labels = scheme_labels(options.scheme, len(values))
    return Counts.from_labels(
        labels, values, options.time or 1.0, handedness=options.handedness or "H-iV"
    )


def _bare(table: Table, options: ReadOptions, settings: Settings) -> Counts:
    width = len(table.columns)
    if options.scheme and 1 < width < 4 and len(table) > 8:
        return counts_from_rows(table, options)
    if options.scheme or 1 in (width, len(table)):
        values, filled = _block(table, table.columns, options)
        return counts_from_list(values[filled], options)
    remedy = (
        "Give the columns headings, or name them by number with --angle-columns and "
        "--counts-column, or give the order of bare counts with --scheme"
    )
    if width not in SHAPES:
        raise InputError(
            f"{width} columns of numbers with no headings are no matrix of "
            f"Quantum-Tomography's. {remedy}"
        )
    first_ket = width - 2 * SHAPES[width][0]
    kets = np.transpose([cells.complex_numbers(table, each) for each in table.columns[first_ket:]])
    if abs(kets).max() > 1.5:
        raise InputError(
            f"{table.where(int(abs(kets).max(axis=1).argmax()))} does not end in kets, as a row "
            f"of Quantum-Tomography's matrix does. {remedy}"
        )
    times = cells.positive(table, table.columns[0], options.decimal)
    counted = [cells.counted(table, each, options.decimal) for each in table.columns[1:first_ket]]
    return counts_from_matrix(np.column_stack([times, *counted, kets]), settings, options)


def _grid(table: Table, options: ReadOptions) -> Counts:
    """States across the top; and down the side, unless those across are whole projections."""
    side = [each for each in table.columns if each.labelled]
    body = [each for each in table.columns if each not in side and is_label(each.heading.text)]
    for column in table.columns:
        if column not in side + body and column.heading.words not in ("total", "sum"):
            if column.numeric:
                raise InputError(f"column {column} of the grid is not headed by a state")
            if not side and column.place < body[0].place:
                cells.labels(table, [column])
    across = in_letters("\n".join(each.heading.text for each in body)).split("\n")
    down = cells.labels(table, side) if side else [""] * len(table)
    values, filled = _block(table, body, options)
    if not filled.all():
        message = (
            f"The grid's {(~filled).sum()} empty cell(s) were taken as not measured, not as 0."
        )
        table.warn("empty_cells", message)
    if side and options.grid_rows is None:
        message = (
            "The states down the side of the grid were taken as the first qubit's. "
            "--grid-rows first confirms that, and --grid-rows second swaps the qubits."
        )
        table.warn("assumed_grid_order", message)
    labels = [
        across[column] + down[row] if options.grid_rows == "second" else down[row] + across[column]
        for row, column in np.argwhere(filled)
    ]
    return Counts.from_labels(
        labels, values[filled], options.time or 1.0, handedness=options.handedness or "H-iV"
    )


def _block(table: Table, columns: list[Column], options: ReadOptions) -> tuple[Real, np.ndarray]:
    """Columns of counts as (rows, columns), and which of the cells are not empty."""
    values = np.zeros((len(table), len(columns)))
    filled = np.zeros(values.shape, bool)
    for index, column in enumerate(columns):
        texts = column.text.split("\n")
        filled[:, index] = [bool(each) for each in texts]
        whole = Column(column.heading, column.place, "\n".join(each or "0" for each in texts))
        values[:, index] = cells.counted(table, whole, options.decimal)
    return values, filled
