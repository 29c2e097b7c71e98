"""A table's rows below its headings: which are measurements, and whether their cells line up."""

import re
from collections.abc import Iterator, Sequence

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.labels import is_label
from bluesky_tomo.formats.numerals import is_number
from bluesky_tomo.formats.rows import Row, number_places
from bluesky_tomo.formats.table import line_name
from bluesky_tomo.formats.text import shown

_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|mean|average)\b", re.IGNORECASE)
_RULE = re.compile(r"[-=:+_ ]*")
_SPLIT_THOUSANDS = re.compile(r",\d{1,3},\d{3}(?:\.\d*)?,")


def regular_rows(
    rows: Iterator[Row],
    width: int,
    model: list[str],
    header: list[str] | None,
    separator: str | None,
) -> Iterator[Row]:
    """The measurements, each with `width` cells. `model` is a typical one.

    Totals, rules, repeated headings and closing remarks are passed over.
    """
    last_number = number_places(model)[-1]
    probe = min(last_number, width - 1)
    # A short row of text may lack any of its cells, not just the last.
    least = last_number + 1 if separator == " " or (separator and header) else 0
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
            if separator == " ":
                cells = _with_blank_labels(cells, model)
            cells = _fitted((number, cells), least, width, separator)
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
