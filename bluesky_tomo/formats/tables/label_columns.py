"""Columns that name the projections in other ways than by letters: by bases, or inside names."""

import re
from dataclasses import replace

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import ReadOptions
from bluesky_tomo.formats.parsing import (
    in_basis,
    is_basis,
    labelled_series,
    ports_of,
    seconds_in,
    shown,
)
from bluesky_tomo.formats.tables.columns.roles import Columns, by_owner
from bluesky_tomo.formats.tables.table import Column, Table


def with_plain_labels(table: Table, options: ReadOptions) -> Table:
    """The table with labels such as HV in place of HV.csv, or of basis ZZ and outcome 01."""
    columns = Columns(table, options)
    named = columns.named["label_columns"]
    texts = [each for each in named or columns.free if each.sample and not each.numeric]
    texts = [each for each in texts if named or not each.heading.is_input]
    if not any(each.labelled or _names_bases(each) for each in texts):
        given, texts = texts, [_from_names(table, each) for each in texts]
        table = _with(table, texts)
        for each in (each for each in given if each not in texts):
            table.noted_times = list(map(seconds_in, each.cells))
    if not (bases := by_owner([each for each in texts if _names_bases(each)])):
        return table
    for each in bases:
        cells = each.cells
        if (row := next((i for i, x in enumerate(cells) if not is_basis(x)), None)) is not None:
            raise InputError(
                f"{table.where(row, each)}: {shown(cells[row])} is no basis: X, Y or Z"
            )
    names = ["".join(row) for row in zip(*(each.cells for each in bases), strict=True)]
    others = [each for each in table.columns if each not in bases]
    outcome = next((each for each in others if _names_outcomes(each, len(names[0]))), None)
    if any(each.labelled and each is not outcome for each in texts):
        return table
    note_bases(table, options)
    if outcome is None:
        changed = [replace(each, text="\n".join(map(in_basis, each.cells))) for each in bases]
        return replace(_with(table, changed), has_bases=True)
    ports = [ports_of(cell.zfill(len(names[0]))) or "" for cell in outcome.cells]
    labels = "\n".join(map(in_basis, names, ports))
    table.use([*bases, outcome], "projection")
    kept = [each for each in table.columns if each not in (*bases[1:], outcome)]
    return _with(replace(table, columns=kept), [replace(bases[0], text=labels)])


def note_bases(table: Table, options: ReadOptions) -> None:
    """Say how X, Y and Z were understood."""
    message = (
        "The first outcomes of the bases X, Y and Z were taken as D, R and H, with the first qubit "
        "on the left. If yours of Y is (H + iV)/sqrt(2), the +1 state of Pauli's Y, "
        "give --handedness H+iV; --handedness H-iV confirms the other."
    )
    if options.handedness is None:
        table.warn("assumed_bases", message)


def _names_bases(column: Column) -> bool:
    return sum(map(is_basis, column.sample)) > len(column.sample) / 2 and len(set(column.cells)) > 2


def _names_outcomes(column: Column, n_qubits: int) -> bool:
    if not all(ports_of(cell.zfill(n_qubits)) for cell in column.sample):
        return False
    ports = {ports_of(cell and cell.zfill(n_qubits)) or "" for cell in set(column.cells)}
    return len(ports) == 2**n_qubits and all(len(each) == n_qubits for each in ports)


def _from_names(table: Table, column: Column) -> Column:
    """The column with just the labels, if nearly all of its cells are names that hold one."""
    if not re.search("[A-Za-z]", column.sample[0]):
        return column
    cells = column.cells
    labels = next(iter(labelled_series(cells, any_digits=True).values()), {})
    if len(labels) < 0.75 * len(cells):
        return column
    if (row := next((row for row in range(len(cells)) if row not in labels), None)) is not None:
        raise InputError(
            f"{table.where(row, column)}: {shown(cells[row])} is not named like the others, such "
            f"as {shown(cells[min(labels)])}"
        )
    return replace(column, text="\n".join(labels[row] for row in range(len(cells))))


def _with(table: Table, changed: list[Column]) -> Table:
    by_place = {each.place: each for each in changed}
    return replace(table, columns=[by_place.get(each.place, each) for each in table.columns])
