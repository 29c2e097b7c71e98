"""Text as rows of cells, and which rows look like measurements."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import TypeAlias

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import SEPARATORS
from bluesky_tomo.formats.parsing import is_label, is_quantity, numerals

Row: TypeAlias = tuple[int, list[str]]
"""A line's number and its cells, trimmed. In a comment's row the number is negative."""

# A table must begin within so many rows that are neither empty nor comments.
HEAD_ROWS = 400
MAX_COLUMNS = 2048
_LONGEST_LINE = 2**17
# A spreadsheet's error values begin with # too, and must not vanish as comments.
COMMENT = re.compile(r"[ \t]*+(?!#(?:N/A|[A-Z/0]{3,6}[!?]))(?:#++|%++|//|```)")
_TRAILING_COMMENT = re.compile(r"(?<=\d)[ \t]++[#%] ?[^\W\d].*")
_WORD = re.compile(
    r'"([^"]*+)"|([^ \t]++(?: [(\[](?:1/)?[^\d()\[\]]++[)\]]|'
    rf"(?<=\d)(?: (?:\xb1|\+/-) [\d.,]++)?(?: {numerals.UNIT}(?![^ \t]))?)?)"
)
_DECLARED = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)


def text_rows(text: str, separator: str) -> Iterator[Row]:
    """The rows that are not empty."""
    comments: list[Row] = []
    number, first = 0, 0

    def lines() -> Iterator[str]:
        # Comments are kept from the CSV parser, where a stray quote would swallow what follows.
        nonlocal number, first
        for number, match in enumerate(re.finditer(r"[^\n]*+\n?", text), 1):
            line = "\n" if number == 1 and _DECLARED.match(text) else match[0]
            if len(line) > _LONGEST_LINE:
                raise InputError(f"line {number} is over the limit of {_LONGEST_LINE} characters")
            if "#" in line or "%" in line or "//" in line or "`" in line:
                if not first and (marker := COMMENT.match(line)):
                    comments.append((-number, _split(line[marker.end() :].strip("\n"), separator)))
                    yield "\n"
                    continue
                if '"' not in line:
                    line = _TRAILING_COMMENT.sub("", line)
            first = first or number
            yield line

    records = (
        (_split(line.strip(), separator) for line in lines())
        if separator == " "
        else csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    )
    try:
        for record in records:
            if comments:
                yield comments.pop()
            if first and first != number and _swallows_rows(record, separator):
                raise InputError(f"line {first}: a quotation mark is opened and not closed")
            if any(cells := [cell.strip() for cell in record]):
                yield as_row(first, cells)
            first = 0
    except csv.Error:
        raise InputError(f"line {first}: a quotation mark is opened and not closed") from None


def as_row(number: int, cells: list[str]) -> Row:
    """A row of trimmed cells, marked as a comment if its first cell begins like one."""
    if len(cells) > MAX_COLUMNS:
        raise InputError(f"row {number} has more than the limit of {MAX_COLUMNS} columns")
    if cells[0][:1] in "#%" and (marker := COMMENT.match(cells[0])):
        return -number, [cells[0][marker.end() :].strip(), *cells[1:]]
    return number, cells


def find_separator(text: str) -> str:
    """The column separator. A comma or a space may be part of a number, so they come last."""
    if (declared := _DECLARED.match(text)) and declared[1] in SEPARATORS.values():
        return declared[1]
    scores = {}
    for separator in SEPARATORS.values():
        rows: list[Row] = []
        if separator in text or separator == " ":
            with suppress(InputError):
                rows.extend(islice(measured(text_rows(text, separator)), HEAD_ROWS))
        rows = [row for row in rows if sum(map(bool, row[1])) > 1]
        rows = [row for row in rows if not row[1][0].endswith((",", ";"))]
        scores[separator] = len(found := data_rows(rows))
        if (
            separator == "\t"
            and found
            and _only_aligned(rows[max(found[0] - 1, 0) : found[-1] + 1])
        ):
            scores[separator] = 0
    best = max(scores.values())
    if not best:
        return next((each for each in "\t;," if each in text), " ")
    return next(separator for separator, score in scores.items() if score > 0.6 * best)


def measured(rows: Iterator[Row]) -> Iterator[Row]:
    """The rows that are no comments."""
    return (row for row in rows if row[0] > 0)


def number_places(cells: Sequence[str]) -> tuple[int, ...]:
    """Which cells are numbers."""
    return tuple(place for place, cell in enumerate(cells) if cell and is_quantity(cell))


def are_numbered_headings(cells: Sequence[str]) -> bool:
    """Whether these are headings such as 00, 01, 10 and 11, which only look like counts."""
    named = cells[cells[0].lower() == "input" :]
    if len(named) > 2 and named[0].lower() in ("basis", "projection", "state"):
        first = int(named[1] != "0")
        if list(named[1:]) == [str(first + each) for each in range(len(named) - 1)]:
            return True
    size = max((len(cell) for cell in cells if not cell.strip("0")), default=0)
    return size > 1 and len({x for x in cells if len(x) == size and not x.strip("01")}) == 2**size


def data_rows(rows: Sequence[Row]) -> list[int]:
    """The indices of the rows that have the commonest pattern among those like a measurement."""
    patterns = {}
    for index, (number, cells) in enumerate(rows):
        places = number_places(cells) if number > 0 and not are_numbered_headings(cells) else ()
        only_numbers = len(places) == sum(map(bool, cells))
        if places and (len(places) > 1 or only_numbers or any(map(is_label, cells))):
            # Where spaces part the cells, a blank label moves the numbers to the left.
            labelled = places[0] and all(is_label(cell) or not cell for cell in cells[: places[0]])
            patterns[index] = tuple(each - places[0] - 1 for each in places) if labelled else places
    tally = Counter(patterns.values())
    commonest = max(tally, key=lambda places: (tally[places], len(places)), default=None)
    return [index for index, places in patterns.items() if places == commonest]


def _only_aligned(rows: Sequence[Row]) -> bool:
    """Whether runs of tabs just line up rows that each have as many cells."""
    filled = [tuple(place for place, cell in enumerate(cells) if cell) for _, cells in rows]
    spaced = any(" " in cell for _, cells in rows[1:] for cell in cells)
    lengths = {len(cells) for _, cells in rows}
    return (
        not spaced and len(set(map(len, filled))) == 1 and min(len(lengths), len(set(filled))) > 1
    )


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or word for quoted, word in _WORD.findall(line)] or [""]
    return [cell.strip().strip('"') for cell in line.split(separator)]


def _swallows_rows(record: Sequence[str], separator: str) -> bool:
    """Whether a quoted cell's further lines look like rows of the table."""
    further = (line for cell in record for line in cell.split("\n")[1:])
    return any(
        number_places([each.strip('" ') for each in line.split(separator)]) for line in further
    )
