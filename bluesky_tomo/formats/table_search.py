"""Finding the table among a file's rows: past titles, units, totals and footnotes."""

import re
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.headings import Heading
from bluesky_tomo.formats.labels import is_label
from bluesky_tomo.formats.numerals import is_number
from bluesky_tomo.formats.rows import HEAD_ROWS, Row, data_rows, measured, number_places
from bluesky_tomo.formats.table import Column, Table, line_name
from bluesky_tomo.formats.text import plain, shown

MAX_CELLS = 200_000_000
_CHUNK_CELLS = 50_000
_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|mean|average)\b", re.IGNORECASE)
_RULE = re.compile(r"[-=:+_ ]*")


def find_table(rows: Iterator[Row], separator: str | None, names: Sequence[str] = ()) -> Table:
    """The table in a file's rows. `names` are headings that the user has given."""
    head = _head(rows)
    found = data_rows(head)
    if not found:
        raise InputError(_why_no_table(head, separator))
    first = found[0]
    model = head[first][1]
    header = _header_index(head[:first], model, {name.casefold() for name in names})
    headings: list[str] = []
    if header is None:
        start = first
        while start and _resembles(head[start - 1], model):
            start -= 1
        width = max(_extent(head[index][1]) for index in found)
    else:
        start, headings = _headings(head, header, first, separator)
        width = len(headings)
    body = measured(chain(head[start:], rows))
    repeated = None if header is None else head[header][1]
    lines, texts = _gather(_regular(body, width, model, repeated, separator), width)
    if not lines:
        raise InputError("the table has no rows of counts")
    columns = [
        Column(Heading(headings[place] if headings else ""), place + 1, text)
        for place, text in enumerate(texts)
    ]
    return Table([each for each in columns if each.heading.text or each.sample], lines, separator)


def is_grid_heading(cells: Sequence[str]) -> bool:
    """Whether a row of headings is made of states."""
    return len({cell for cell in cells if is_label(cell)}) >= 4


def _head(rows: Iterator[Row]) -> list[Row]:
    """The first rows, with the last few of each block of comments, which may be the headings."""
    head: list[Row] = []
    comments: deque[Row] = deque(maxlen=3)
    taken = 0
    for row in rows:
        if row[0] < 0:
            comments.append(row)
            continue
        head += [*comments, row]
        comments.clear()
        if (taken := taken + 1) == HEAD_ROWS:
            break
    return head


def _header_index(above: Sequence[Row], model: list[str], names: set[str]) -> int | None:
    """Of the rows above the first measurement, the one that best names its columns."""
    scores, places = {}, number_places(model)
    for index, (number, cells) in enumerate(above):
        filled = [cell for cell in cells if cell]
        known = sum(cell.casefold() in names or bool(Heading(cell).role) for cell in filled)
        if len(number_places(cells)) > known or len(filled) < min(2, _extent(model)):
            continue
        if is_grid_heading(cells):
            known = len(filled)
        spans = places[-1] < _extent(cells) and not _resembles((number, cells), model)
        adjacent = not any(each > 0 for each, _ in above[index + 1 : index + 2])
        fits = len(cells) == len(model) or _extent(cells) == _extent(model)
        if number < 0 and not (known and (fits or is_grid_heading(cells))):
            continue
        if known > 1 or (known and (spans or adjacent)) or (spans and adjacent and fits):
            scores[index] = (known + fits, number > 0, index)
    return max(scores, key=scores.__getitem__, default=None)


def _headings(
    head: Sequence[Row], header: int, first: int, separator: str | None
) -> tuple[int, list[str]]:
    """Where the measurements begin, and the headings with their units."""
    headings, model = list(head[header][1]), head[first][1]
    start = header + 1
    below = head[start][1]
    if start < first and _is_units(below) and head[start][0] > 0:
        units = [cell.strip("()[]- ") for cell in below]
        if separator == " " and len(units) != len(headings):
            raise InputError(f"line {head[start][0]}: give each column a unit, or - for none")
        for place, unit in enumerate(units[: len(headings)]):
            headings[place] += f" ({unit})" if unit else ""
        start += 1
    if separator == " " and len(headings) != len(model):
        if is_grid_heading(headings) and len(headings) == len(model) - 1:
            headings.insert(0, "")
        elif is_number(model[-1]) and not (len(headings) > len(model) and _is_note(headings[-1])):
            raise InputError(
                f"line {abs(head[header][0])} has {len(headings)} headings, but line "
                f"{head[first][0]} has {len(model)} cells. Where spaces part the columns, a "
                "heading with spaces needs quotation marks and a number may have none"
            )
    if separator is None:
        # In a workbook a cell cannot slip into the next column, so one without a heading is fine.
        headings += [""] * (max(len(cells) for _, cells in head[start:]) - len(headings))
    return start, [" ".join(each.split()) for each in headings]


def _is_units(cells: Sequence[str]) -> bool:
    labelled = any(is_label(cell) for cell in cells if cell.strip("-"))
    return not number_places(cells) and not labelled


def _is_note(heading: str) -> bool:
    return Heading(heading).words.rstrip("s") in ("note", "comment", "remark")


def _resembles(row: Row, model: list[str]) -> bool:
    """Whether a row is a measurement with a fault, which must not be passed over as a title."""
    number, cells = row
    if number < 0 or is_grid_heading(cells):
        return False
    pairs = list(zip(cells, model, strict=False))
    if len(model) == 1:
        return len(cells) == 1 and (
            cells[0][:1].isdigit() and not re.search(r"\d[-/:]\d", cells[0])
        )
    labels = [is_label(cell) for cell, other in pairs if is_label(other)]
    numbers = [is_number(cell) for cell, other in pairs if is_number(other)]
    if labels and all(labels):
        return True
    return len(cells) == len(model) and sum(numbers) > len(numbers) / 2


def _regular(
    rows: Iterator[Row],
    width: int,
    model: list[str],
    header: list[str] | None,
    separator: str | None,
) -> Iterator[Row]:
    """The measurements, each with `width` cells."""
    last_number = number_places(model)[-1]
    probe = min(last_number, width - 1)
    footnote: Row | None = None
    for number, cells in rows:
        lead = cells[0] or next(filter(None, cells))
        if _SUMMARY.match(lead) and not any(is_label(cell) for cell in cells if cell.strip("-")):
            continue
        if len(cells) != width or not cells[probe][:1].isdigit():
            if cells == header or (_RULE.fullmatch("".join(cells)) and len(lead) > 2):
                continue
            if _is_prose(cells, separator):
                footnote = footnote or (number, cells)
                continue
            cells = _fitted((number, cells), width, model, last_number, separator)
        if footnote:
            raise InputError(
                f"{line_name(footnote[0], separator)}: {shown(' '.join(footnote[1]).strip())} is "
                "no measurement, yet more follow. If it is a remark, put # before it; if another "
                "table begins here, give that a file of its own"
            )
        yield number, cells


def _is_prose(cells: list[str], separator: str | None) -> bool:
    words = re.split(r"[\s,;]+", " ".join(cells).strip())
    if is_label(words[0]) or is_number(words[0]):
        return False
    if separator == " ":
        return len(words) > 1 and not is_number(words[1]) and not is_label(words[1])
    return sum(map(bool, cells)) == 1 and len(words) > 1


def _fitted(
    row: Row, width: int, model: list[str], last_number: int, separator: str | None
) -> list[str]:
    """A row's cells cut or padded to the table's width, where no cell can have slipped."""
    number, cells = row
    if separator == " ":
        # Labels that were left blank leave no cell at all.
        missing = _leading_labels(model) - _leading_labels(cells)
        if missing > 0 and len(cells) + missing == len(model):
            cells = [""] * missing + cells
    spilt = any(cell[:1].isdigit() for cell in cells[width : width + 1]) and separator is not None
    if spilt or (separator == " " and len(cells) <= last_number):
        hint = (
            ". A number with a comma in it needs quotation marks"
            if spilt and separator == ","
            else ""
        )
        raise InputError(
            f"line {number} has {_extent(cells)} cell(s), but the table has {width} columns{hint}"
        )
    return cells[:width] + [""] * (width - len(cells))


def _gather(rows: Iterator[Row], width: int) -> tuple[Sequence[int], list[str]]:
    lines = array("q")
    pieces: list[list[str]] = [[] for _ in range(width)]
    while chunk := list(islice(rows, _CHUNK_CELLS // width)):
        lines.extend(number for number, _ in chunk)
        if len(lines) * width > MAX_CELLS:
            raise InputError(f"the table has more than the limit of {MAX_CELLS:,} cells")
        for piece, cells in zip(pieces, zip(*(row[1] for row in chunk), strict=True), strict=True):
            text = "\n".join(cells)
            if text.count("\n") >= len(cells):
                text = "\n".join(cell.replace("\n", " ") for cell in cells)
            piece.append(plain(text))
    return lines, ["\n".join(piece) for piece in pieces]


def _why_no_table(head: Sequence[Row], separator: str | None) -> str:
    if not head:
        return "the file is empty, or holds only comments"
    number, cells = next((row for row in head if number_places(row[1])), head[-1])
    return (
        f"there is no table of counts: {line_name(abs(number), separator)}, for instance, is "
        f"{shown((separator or ' ').join(cells))}. A row needs a label, such as HV, and a count"
    )


def _leading_labels(cells: Sequence[str]) -> int:
    return next((place for place, cell in enumerate(cells) if not is_label(cell)), len(cells))


def _extent(cells: Sequence[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)
