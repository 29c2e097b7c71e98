"""A column's cells as numbers, or as labels."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.parsing import SUBTRACTED, in_letters, numerals, shown
from bluesky_tomo.formats.tables.table import Column, Table
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.states import LETTERS, MAX_QUBITS

_MOST_COUNTS = 1e18
_MARKS = {"point": ".", "comma": ","}


def numbers(
    table: Table,
    column: Column,
    decimal: str | None,
    counted: bool = False,
    units: dict[str, float] | None = None,
) -> Real:
    """A column's real numbers. `counted` ones may be large enough for thousands separators.

    `units` gives the factor for each unit that may stand in the cells.
    """
    text, written = numerals.without_units(column.text)
    if text != column.text:
        factors = np.array([(units or {}).get(each, 0) if each else 0 for each in written or ()])
        known = ", ".join(each for each in units or () if 0 < len(each) <= 3)
        bare = numbers(table, replace(column, text=text), decimal, counted)
        fault = f"needs a unit like the other cells: {known}" if known else "must have no unit"
        refuse(table, column, factors == 0, fault)
        return bare * factors if written else bare
    if "i" in column.text or "j" in column.text:
        values = complex_numbers(table, column)
        refuse(table, column, values.imag != 0, "is complex")
        return values.real
    mark = _MARKS[decimal] if decimal else _decimal_mark(table, column, counted)
    if bad := numerals.first_unreadable(column.text, mark):
        hint = f" with a decimal {decimal}" if decimal and numerals.is_number(bad[0]) else ""
        raise InputError(f"{_at(table, column, bad)}: {_not_a_number(bad[0])}{hint}")
    reals = np.fromiter(numerals.to_floats(column.text, mark), float, len(table))
    refuse(table, column, ~np.isfinite(reals), "is too large")
    return reals


def complex_numbers(table: Table, column: Column) -> Complex:
    """A column's complex numbers. These have no thousands separators."""
    values = np.empty(len(table), complex)
    for row, cell in enumerate(column.text.split("\n")):
        if (value := numerals.to_complex(cell.replace(",", "."))) is None:
            raise InputError(f"{table.where(row, column)}: {_not_a_number(cell)}")
        values[row] = value
    return values


def counted(table: Table, column: Column, decimal: str | None) -> Real:
    """A column of counts, rates, or the readings of a meter."""
    if (unit := column.cell_unit or column.heading.unit) == "db":
        raise InputError(f"column {column} is in dB. Give linear readings, or powers in dBm")
    if unit == "dbm":
        return 10 ** (numbers(table, column, decimal, units={"dbm": 1.0}).clip(-300, 180) / 10)
    units = numerals.READINGS if unit in numerals.READINGS else numerals.COUNTS
    units = numerals.HERTZ if column.hertz else units
    values = numbers(table, column, decimal, counted=True, units=units)
    refuse(table, column, values > _MOST_COUNTS, "is too large for a count")
    if (values < 0).any():
        row = int((values < 0).argmax())
        raise InputError(f"{table.where(row, column)}: {values[row]:g} is negative. {SUBTRACTED}")
    return values


def in_units(table: Table, column: Column, decimal: str | None, units: dict[str, float]) -> Real:
    """A column of times or angles, by the unit in its cells or else in its heading."""
    if column.cell_unit:
        return numbers(table, column, decimal, units=units)
    if column.heading.unit not in units:
        known = ", ".join(each for each in units if 0 < len(each) <= 3)
        raise InputError(f"the unit of column {column} is none of {known}")
    return numbers(table, column, decimal) * units[column.heading.unit]


def check_unsplit(table: Table, column: Column) -> None:
    """Refuse 34,749 with no quotation marks, whose second half fell into an idle next column."""
    after = next((each for each in table.columns if each.place == column.place + 1), None)
    if table.separator != "," or after is None or re.search(r"(?m)^\d{4}", column.text):
        return
    idle = not after.heading.text or after.heading.is_note
    if idle and column.heading.text and (half := re.search(r"(?m)^\d{3}(?:\.\d*)?$", after.text)):
        raise InputError(
            f"{_at(table, after, half)}: {half[0]} may be the end of a count with a thousands "
            "comma. If so, put the count in quotation marks; if not, give --decimal point"
        )


def positive(table: Table, column: Column, decimal: str | None) -> Real:
    """A column of times or weights."""
    values = numbers(table, column, decimal)
    refuse(table, column, values <= 0, "must be positive")
    return values


def refuse(table: Table, column: Column, faulty: np.ndarray, fault: str) -> None:
    """Name the first of a column's faulty cells, if it has any."""
    if faulty.any():
        row = int(faulty.argmax())
        cell = column.text.split("\n", row + 1)[row]
        raise InputError(f"{table.where(row, column)}: {shown(cell)} {fault}")


def labels(table: Table, columns: Sequence[Column]) -> list[str]:
    """Each row's projection, from one column or one a qubit. A blank repeats the cell above."""
    parts, blank = [], np.ones(len(table), bool)
    for column in columns:
        text = in_letters(column.text)
        size = len(first[0]) if (first := re.search(r".+", text)) else 1
        pattern = re.compile(rf"^(?!(?:[{LETTERS}]{{{size}}})?$).*", re.MULTILINE)
        if bad := pattern.search(text):
            row = text.count("\n", 0, bad.start())
            fault = (
                f"names {len(bad[0])} qubit(s), but the first row names {size}"
                if set(bad[0]) <= set(LETTERS)
                else "is no projection: use H, V, D (or P, +, +45), A (or M, -, -45), R and L"
            )
            refuse(table, column, np.arange(len(table)) == row, fault)
        cells = text.split("\n")
        if not cells[0]:
            raise InputError(f"{table.where(0, column)}: the first row has no projection")
        blank &= np.fromiter((not cell for cell in cells), bool, len(cells))
        for row, cell in enumerate(cells):
            cells[row] = cell or cells[row - 1]
        parts.append("\n".join(cells) if len(columns) > 1 else cells)
    _check_unlabelled(table, blank)
    found = _joined(parts) if len(columns) > 1 else cells
    if len(found[0]) > MAX_QUBITS:
        raise InputError(
            f"{table.where(0)}: {shown(found[0])} has {len(found[0])} qubits; "
            f"the limit is {MAX_QUBITS}"
        )
    return found


def _joined(parts: Sequence[Sequence[str]]) -> list[str]:
    return list(map("".join, zip(*(str(each).split("\n") for each in parts), strict=True)))


def _check_unlabelled(table: Table, blank: np.ndarray) -> None:
    """Rows with no label at all are repeats if every setting has as many; else perhaps a total."""
    if blank.any() and len({len(list(run)) for _, run in groupby(np.cumsum(~blank))}) > 1:
        raise InputError(
            f"{table.where(int(blank.argmax()))} has no projection. If it repeats the one above, "
            "fill that in; if it is a total or a remark, put # before it"
        )


def _decimal_mark(table: Table, column: Column, counted: bool) -> str:
    """The mark that the column's own cells prove, or else the other columns'."""
    proven = numerals.decimal_evidence(column.text)
    if len(proven) == 2:
        point, comma = proven["."], proven[","]
        raise InputError(
            f"{_at(table, column, comma)}: {shown(comma[0])} has a decimal comma, but "
            f"{shown(point[0])} ({_at(table, column, point)}) has a decimal point: mend one"
        )
    if proven:
        return next(iter(proven))
    if not (doubt := numerals.first_ambiguous(column.text)):
        return "."
    if len(table.decimal_marks) == 1:
        return next(iter(table.decimal_marks))
    if "," not in column.text:
        # Nobody counts for 1.000 seconds and means a thousand.
        all_have_points = column.text.count(".") == len(table)
        if not counted or (table.separator == "," and all_have_points):
            return "."
    elif counted and table.separator == "," and not re.search(r"\d{4}|\.", column.text):
        message = (
            f"The commas in column {column}, as in {doubt[0]}, were read as thousands separators. "
            "--decimal point confirms that, and --decimal comma reads them as decimal marks."
        )
        table.warn("assumed_thousands", message)
        return "."
    as_fraction, as_thousands = ("comma", "point") if "," in doubt[0] else ("point", "comma")
    raise InputError(
        f"{_at(table, column, doubt)}: {shown(doubt[0])} is ambiguous. If it means "
        f"{re.sub('[.,]', '', doubt[0])}, give --decimal {as_thousands}; if it is a fraction, "
        f"give --decimal {as_fraction}"
    )


def _at(table: Table, column: Column, cell: re.Match[str]) -> str:
    return table.where(column.text.count("\n", 0, cell.start()), column)


def _not_a_number(cell: str) -> str:
    if cell:
        return f"{shown(cell)} is not a number"
    return "the cell is empty. Fill it in, or remove the row if it was not measured"
