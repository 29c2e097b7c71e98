"""Where the table begins among a file's rows, and its cells as columns."""

from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from bluesky_tomo.formats.options import Refusal
from bluesky_tomo.formats.parsing import (
    defines_other_r,
    is_label,
    is_number,
    is_quantity,
    labelled_series,
    plain,
    shown,
)
from bluesky_tomo.formats.tables.finding.body import note_remarks, regular_rows
from bluesky_tomo.formats.tables.finding.heading_row import (
    extent,
    header_index,
    read_headings,
    resembles,
)
from bluesky_tomo.formats.tables.finding.rows import (
    HEAD_ROWS,
    Row,
    data_rows,
    measured,
    number_places,
)
from bluesky_tomo.formats.tables.headings import Heading
from bluesky_tomo.formats.tables.table import Column, Table, check_cells, line_name

_CHUNK_CELLS = 50_000
_PASTED = "[](){},; "


def find_table(rows: Iterator[Row], separator: str | None, names: Sequence[str] = ()) -> Table:
    """The table in a file's rows. `names` are headings that the user has given."""
    head = _past_preamble(_head(rows))
    found = _named_rows(head, data_rows(head))
    if not found:
        raise Refusal(_why_no_table(head, separator))
    first = found[0]
    model = head[first][1]
    header = header_index(head[:first], model, {name.casefold() for name in names}, separator)
    headings: list[str] = []
    if header is None:
        start = first
        while start and resembles(head[start - 1], model):
            start -= 1
        width = max(extent(head[index][1]) for index in found)
    else:
        start, headings = read_headings(head, header, first, separator)
        width = len(headings)
    body = measured(chain(head[start:], rows))
    repeated = None if header is None else head[header][1]
    remarks: dict[int, Row] = {}
    regular = regular_rows(body, width, model, repeated, separator, remarks)
    lines, texts = _gather(regular, width)
    if not lines:
        raise Refusal("the table has no rows of counts")
    columns = [
        Column(Heading(headings[place] if headings else ""), place + 1, _unbracketed(text))
        for place, text in enumerate(texts)
    ]
    table = Table([each for each in columns if each.heading.text or each.sample], lines, separator)
    if top := start if header is None else header:
        table.above = head[top - 1][1]
    note_remarks(table, remarks, model)
    texts = [" ".join(cells)[:200] for _, cells in (*head[:start], *remarks.values())]
    table.defines_other_r = any(map(defines_other_r, texts))
    return table


def holds_table(rows: Iterator[Row]) -> bool:
    """Whether the first rows look like measurements."""
    head = list(islice(rows, HEAD_ROWS))
    return len(data_rows(head)) >= 3 or any(sum(map(is_label, cells)) >= 4 for _, cells in head)


def _named_rows(head: list[Row], found: list[int]) -> list[int]:
    """The measurements, also where a row is just a name, such as HV.csv, and a count."""
    if len(found) > len(head) / 2:
        return found
    names = {
        index: next(cell for cell in cells if cell and not is_quantity(cell))
        for index, (number, cells) in enumerate(head)
        if number > 0 and len(number_places(cells)) == 1 < sum(map(bool, cells))
    }
    indices = list(names)
    members = next(iter(labelled_series(list(names.values()), any_digits=True).values()), {})
    if len(members) > len(found):
        return sorted(indices[each] for each in members)
    return found or indices * (len(indices) > max(len(head) / 2, 3))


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


def _past_preamble(head: list[Row]) -> list[Row]:
    """From unmistakable headings on, so that a long list of settings is not taken for the table."""
    like_data = 0
    for index, (number, cells) in enumerate(head):
        if number < 0:
            continue
        if number_places(cells):
            like_data += all(is_number(cell) or is_label(cell) or not cell for cell in cells)
        elif like_data < 2 and {"label", "counts"} <= {Heading(cell).role for cell in cells}:
            titled = index > 0 and not number_places(head[index - 1][1])
            return head[index - titled :] if data_rows(head[index:]) else head
    return head


def _gather(rows: Iterator[Row], width: int) -> tuple[Sequence[int], list[str]]:
    lines = array("q")
    pieces: list[list[str]] = [[] for _ in range(width)]
    while chunk := list(islice(rows, _CHUNK_CELLS // width)):
        lines.extend(number for number, _ in chunk)
        check_cells(len(lines) * width)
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
        f"{shown((separator or ' ').join(cells))}. A row needs a label and a count"
    )


def _unbracketed(text: str) -> str:
    """A column without the brackets and commas of a pasted list, as in "[12," and "34],"."""
    first = text[:80].partition("\n")[0]
    if first == first.strip(_PASTED) or is_number(first) or not is_number(first.strip(_PASTED)):
        return text
    return "\n".join(cell.strip(_PASTED) for cell in text.split("\n"))
