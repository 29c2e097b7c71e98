"""The table in which every layout ends: columns of cells, as text."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from itertools import islice
from math import isfinite
from typing import Any, Self

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.parsing import is_label, is_quantity, numerals, plain, shown
from bluesky_tomo.formats.tables.headings import Heading

MAX_CELLS = 200_000_000
_LONGEST_CELL = 256
_DIAGONALS = {"45", "+45", "-45", "135"}


@dataclass(frozen=True, eq=False)
class Column:
    """A column's heading and cells.

    Attributes
    ----------
    place
        Its number, from 1.
    text
        The cells, one on each line: a string for each would take ten times the memory.
    origins
        Where several columns were stacked into this one, the name of each row's.
    """

    heading: Heading
    place: int
    text: str
    origins: Sequence[str] | None = None

    def __str__(self) -> str:
        return shown(self.heading.text) if self.heading.text else str(self.place)

    @property
    def cells(self) -> list[str]:
        """One for each row."""
        return self.text.split("\n")

    @property
    def filled(self) -> list[str]:
        """The cells, where a blank repeats the one above."""
        cells = self.cells
        for row in range(1, len(cells)):
            cells[row] = cells[row] or cells[row - 1]
        return cells

    @cached_property
    def sample(self) -> list[str]:
        """The first cells that are not empty."""
        return [each[0] for each in islice(re.finditer(r".+", self.text), 64)]

    @cached_property
    def numeric(self) -> bool:
        """Whether it holds mostly numbers."""
        return sum(map(is_quantity, self.sample)) > len(self.sample) / 2 and not self.labelled

    @cached_property
    def labelled(self) -> bool:
        """Whether it holds mostly labels. Beside letters, +45 and -45 are labels too."""
        others = [cell for cell in self.sample if cell.rstrip("°") not in _DIAGONALS]
        return sum(map(is_label, others)) > len(others) / 2

    @cached_property
    def varies(self) -> bool:
        """Whether its filled cells differ."""
        return bool(self.sample and self.text.replace(self.sample[0], "").strip())

    @cached_property
    def cell_unit(self) -> str:
        """The first unit that follows a number in its cells; else empty."""
        return next(filter(None, numerals.without_units("\n".join(self.sample))[1] or ()), "")

    @property
    def role(self) -> str | None:
        """What its heading suggests, or else the unit in its cells."""
        return self.heading.role or (
            "time" if numerals.SECONDS.get(self.cell_unit or "?") else None
        )

    @property
    def hertz(self) -> float | None:
        """What turns its values into counts per second; None if nothing calls them rates."""
        if self.cell_unit:
            return 1.0 if self.cell_unit in numerals.HERTZ else None
        return self.heading.hertz


@dataclass(eq=False)
class Table:
    """Columns of equal length.

    Attributes
    ----------
    lines
        For each row, its line in the file.
    separator
        The column separator; None if the cells did not come from text.
    warnings
        What was assumed in reading it.
    files
        For each row its file, if there are several.
    titles
        For each row the name of its block, if there are several.
    noted_times
        For each row, the seconds that its name or a remark in its file gives.
    above
        The cells above the headings.
    metadata
        Where in its file it was found, such as the sheet.
    stated, suggested
        The reading options and the analysis options that the file itself gives.
    roles
        What each column was used for, by its place.
    is_log
        Whether the rows of a file are readings of one setting, which add up.
    title_line
        If the titles are lines of text between the rows, the number of the first.
    defines_other_r
        Whether a remark says that R is H + iV.
    listed_labels
        The runs of labels elsewhere in its file, which may be the order of its counts.
    has_bases
        Whether a label stands for a basis, and needs a count for each outcome.
    has_true_angles
        Whether the plates' offsets and senses are already allowed for, as in the table that we
        write. Otherwise its angles are the motors' readings.
    """

    columns: list[Column]
    lines: Sequence[int]
    separator: str | None = None
    warnings: list[Caveat] = field(default_factory=list)
    files: Sequence[str] | None = None
    titles: Sequence[str] | None = None
    noted_times: Sequence[float | None] | None = None
    above: Sequence[str] = ()
    metadata: dict[str, Any] = field(default_factory=dict)
    stated: dict[str, Any] = field(default_factory=dict)
    suggested: dict[str, Any] = field(default_factory=dict)
    roles: dict[int, str] = field(default_factory=dict)
    is_log: bool = False
    title_line: int = 0
    defines_other_r: bool = False
    listed_labels: Sequence[list[str]] = ()
    has_bases: bool = False
    has_true_angles: bool = False

    @classmethod
    def of(cls, columns: Sequence[tuple[str, Sequence[Any]]]) -> Self:
        """A table of (heading, values) pairs."""
        made = [
            Column(Heading(heading), place, plain("\n".join(map(cell_text, values))))
            for place, (heading, values) in enumerate(columns, 1)
        ]
        return cls(made, range(1, len(columns[0][1]) + 1))

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def has_headings(self) -> bool:
        """Whether a row names the columns."""
        return any(each.heading.text for each in self.columns)

    @cached_property
    def decimal_marks(self) -> set[str]:
        """Those that the first rows of the numeric columns are proof of."""
        cells = (cell for each in self.columns if each.numeric for cell in each.sample)
        return set(numerals.decimal_evidence("\n".join(cells)))

    def where(self, row: int, column: Column | None = None) -> str:
        """A row or a cell, for a message."""
        place = line_name(self.lines[row], self.separator)
        if self.files:
            place = f"{self.files[row]}, {place}"
        if column is None:
            return place
        return f"{place}, column {column.origins[row] if column.origins else column}"

    def warn(self, code: str, message: str) -> None:
        """Note an assumption, once."""
        if Caveat(code, message) not in self.warnings:
            self.warnings.append(Caveat(code, message))

    def use(self, columns: Iterable[Column], role: str) -> None:
        """Note what columns were used for."""
        for each in columns:
            self.roles.setdefault(each.place, role)

    def with_column(self, heading: str, cells: Iterable[str]) -> Self:
        """The table with one more column, on the right."""
        place = max([0, *self.roles, *(each.place for each in self.columns)]) + 1
        column = Column(Heading(heading), place, "\n".join(cells))
        return replace(self, columns=[*self.columns, column])

    def take(self, rows: Sequence[int]) -> Self:
        """These rows, which may repeat."""
        check_cells(len(rows) * len(self.columns))

        def taken(values: Sequence[Any] | None) -> Any:
            return values and [values[row] for row in rows]

        columns = [
            replace(each, text="\n".join(taken(each.cells)), origins=taken(each.origins))
            for each in self.columns
        ]
        by_row = ("lines", "files", "titles", "noted_times")
        return replace(self, columns=columns, **{x: taken(getattr(self, x)) for x in by_row})


def check_cells(cells: int) -> None:
    """Refuse a table that is over the limit."""
    if cells > MAX_CELLS:
        raise InputError(f"the table has more than the limit of {MAX_CELLS:,} cells")


def cell_text(value: object) -> str:
    """A value of a workbook or an array, as a cell."""
    if isinstance(value, complex):
        return repr(complex(value)) if value.imag else cell_text(value.real)
    if isinstance(value, float) and isfinite(value):
        if value.is_integer():
            return str(int(value))
        # With no decimal mark, a true number cannot be taken for text in some locale.
        sign, digits, exponent = Decimal(repr(float(value))).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    # A workbook stores a text once, however many cells repeat it.
    return "" if value is None else str(value)[:_LONGEST_CELL].strip().replace("\n", " ")


def line_name(number: int, separator: str | None) -> str:
    """A text file has lines, and a workbook rows."""
    return f"{'row' if separator is None else 'line'} {number}"
