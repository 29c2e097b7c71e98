"""A table's columns, as text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.formats.parsing import decimal_evidence, is_label, is_number, shown
from bluesky_tomo.formats.tables.headings import Heading


@dataclass(frozen=True, eq=False)
class Column:
    """A column's heading and cells.

    Attributes
    ----------
    place
        Its number, from 1.
    text
        The cells, one a line: a string each would take ten times the memory.
    """

    heading: Heading
    place: int
    text: str

    def __str__(self) -> str:
        return shown(self.heading.text) if self.heading.text else str(self.place)

    @cached_property
    def sample(self) -> list[str]:
        """The first cells that are not empty."""
        return [each[0] for each in islice(re.finditer(r".+", self.text), 64)]

    @cached_property
    def numeric(self) -> bool:
        """Whether it holds mostly numbers."""
        return sum(map(is_number, self.sample)) > len(self.sample) / 2

    @cached_property
    def labelled(self) -> bool:
        """Whether it holds mostly labels."""
        return sum(map(is_label, self.sample)) > len(self.sample) / 2


@dataclass(eq=False)
class Table:
    """Columns of equal length.

    Attributes
    ----------
    lines
        For each row, its line in the file.
    separator
        What parted the cells; None in a workbook.
    warnings
        What was assumed in reading it.
    has_true_angles
        Whether the plates' offsets and senses are already allowed for, as in the table that we
        write. Otherwise its angles are the motors' readings.
    """

    columns: list[Column]
    lines: Sequence[int]
    separator: str | None
    warnings: list[Caveat] = field(default_factory=list)
    has_true_angles: bool = False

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
        return set(decimal_evidence("\n".join(cells)))

    def where(self, row: int, column: Column | None = None) -> str:
        """A row or a cell, for a message."""
        place = line_name(self.lines[row], self.separator)
        return place if column is None else f"{place}, column {column}"

    def warn(self, code: str, message: str) -> None:
        """Note an assumption, once."""
        if Caveat(code, message) not in self.warnings:
            self.warnings.append(Caveat(code, message))


def line_name(number: int, separator: str | None) -> str:
    """A text file has lines, and a workbook rows."""
    return f"{'row' if separator is None else 'line'} {number}"
