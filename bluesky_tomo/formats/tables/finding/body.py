"""The rows under the headings: measurements, and the titles, totals and legends among them."""

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.parsing import (
    is_label,
    is_number,
    is_quantity,
    shown,
)
from bluesky_tomo.formats.tables.finding.heading_row import names_input
from bluesky_tomo.formats.tables.finding.rows import (
    Row,
    number_places,
)
from bluesky_tomo.formats.tables.table import Table, line_name

_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|mean|average)\b", re.IGNORECASE)
_WORDS = re.compile(r"[^\W\d_]{3}|=")
_NO_VALUE = re.compile(r"nan|inf|none|null|#.*", re.IGNORECASE)
_RULE = re.compile(r"[-=:+_ ]*")
_SPLIT_THOUSANDS = re.compile(r",\d{1,3},\d{3}(?:\.\d*)?,")


def regular_rows(
    rows: Iterator[Row],
    width: int,
    model: list[str],
    header: list[str] | None,
    separator: str | None,
    remarks: dict[int, Row],
) -> Iterator[Row]:
    """The measurements, each with `width` cells. `model` is a typical one.

    Totals, rules and repeated headings are passed over. Other text goes into `remarks`, under the
    number of the measurement's line that follows it; closing remarks, under minus their own.
    """
    last_number = number_places(model)[-1]
    probe = min(last_number, width - 1)
    # A short row of text may lack any of its cells, not just the last.
    least = last_number + 1 if separator == " " or (separator and header) else 0
    waiting: list[Row] = []
    previous = 0
    for number, cells in rows:
        set_apart, previous = bool(waiting) or 0 < previous < number - 1, number
        lead = cells[0] or next(filter(None, cells))
        if _SUMMARY.match(lead) and not any(is_label(cell) for cell in cells if cell.strip("-")):
            continue
        if cells == header:
            continue
        irregular = len(cells) != width or not cells[probe][:1].isdigit()
        if irregular and _RULE.fullmatch("".join(cells)) and len(lead) > 2:
            continue
        if irregular and header and len(cells) > 4 and cells[1:] == header[1:]:
            waiting.append((number, cells[:1]))
            continue
        if (irregular and _is_prose(cells, separator)) or (set_apart and _is_legend(cells, model)):
            waiting.append((number, cells))
            continue
        if irregular:
            if separator == " ":
                cells = _with_blank_labels(cells, model)
            cells = _fitted((number, cells), least, width, separator)
        if waiting:
            remarks[number] = waiting[0]
            waiting.clear()
        yield number, cells
    remarks.update((-row[0], row) for row in waiting)


def note_remarks(table: Table, remarks: dict[int, Row], model: list[str]) -> None:
    """Text between the rows names the blocks. Text under them is reported if it has numbers."""
    if any(line > 0 for line in remarks):
        titles, title, seen = [], " ".join(filter(None, table.above)) or "block 1", set()
        for line in table.lines:
            if line in remarks:
                seen.add(title)
                title = " ".join(filter(None, remarks[line][1]))
                title += f" ({line_name(line, table.separator)})" * (title in seen)
            titles.append(title)
        table.titles, table.title_line = titles, remarks[min(x for x in remarks if x > 0)][0]
    for line, (number, cells) in remarks.items():
        if line < 0 and set(number_places(cells)) & set(number_places(model)):
            message = (
                f"The text under the table was passed over, such as "
                f"{line_name(number, table.separator)}: {shown(' '.join(cells).strip())}."
            )
            table.warn("unused_rows", message)
            break


def _is_legend(cells: list[str], model: list[str]) -> bool:
    """Whether a row has words where a measurement has labels or numbers, and no proper labels."""
    pairs = list(zip_longest(cells, model, fillvalue=""))
    labels = [(cell, usual) for cell, usual in pairs if cell and is_label(usual)]
    if labels and all(is_label(cell) and len(cell) == len(usual) for cell, usual in labels):
        return False
    places = number_places(model)
    if not any(map(is_label, model)) and set(places) & set(number_places(cells)):
        return False
    return any(
        _WORDS.search(cell) and not is_quantity(cell) and not _NO_VALUE.fullmatch(cell)
        for cell, usual in pairs
        if not usual or is_label(usual) or is_quantity(usual) or not number_places(cells)
    ) and not (labels and all(is_label(cell) for cell, _ in labels) and number_places(cells))


def _is_prose(cells: list[str], separator: str | None) -> bool:
    words = re.split(r"[\s,;]+", " ".join(cells).strip())
    if names_input(cells):
        return True
    if is_label(words[0]) or is_number(words[0]):
        return False
    if len(words) == 1:
        return words[0].lower() in ("end", "done", "eof")
    if separator == " ":
        return not is_number(words[1]) and not is_label(words[1])
    return sum(map(bool, cells)) == 1


def _with_blank_labels(cells: list[str], model: list[str]) -> list[str]:
    """Between spaces, a label that was left blank leaves no cell at all."""
    missing = _leading_labels(model) - _leading_labels(cells)
    return [""] * missing + cells if len(cells) + missing == len(model) else cells


def _fitted(row: Row, least: int, width: int, separator: str | None) -> list[str]:
    """A row's cells cut or padded to the table's width, where no cell can have slipped."""
    number, cells = row
    extra = cells[width] if len(cells) > width and separator else ""
    split = separator == "," and extra and _SPLIT_THOUSANDS.search(f",{','.join(cells)},")
    if split or extra[:1].isdigit() or len(cells) < least:
        hint = ". A number with a comma needs quotation marks" if extra and separator == "," else ""
        raise InputError(
            f"line {number} has {len(cells)} cell(s), but the table has {width} columns{hint}"
        )
    return cells[:width] + [""] * (width - len(cells))


def _leading_labels(cells: Sequence[str]) -> int:
    return next((place for place, cell in enumerate(cells) if not is_label(cell)), len(cells))
