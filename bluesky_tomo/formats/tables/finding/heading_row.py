"""The row of headings above a table, told apart from titles and from faulty measurements."""

import re
from collections.abc import Sequence

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.parsing import (
    is_label,
    is_number,
    is_quantity,
)
from bluesky_tomo.formats.tables.finding.rows import (
    Row,
    are_numbered_headings,
    number_places,
)
from bluesky_tomo.formats.tables.headings import Heading

_SECOND_WORD = re.compile(r"(?:counts?|time|rate|angle|\d|[AB])(?: .*)?", re.IGNORECASE)
_LABEL_OR_DIGIT = re.compile(r"(?<![a-z])[HVDARL]++|(?<![A-Za-z])[hvdarl]++(?![a-z])|\d")


def is_grid_heading(cells: Sequence[str]) -> bool:
    """Whether a row of headings is made of states."""
    return len({cell for cell in cells if is_label(cell)}) >= 4


def names_input(cells: Sequence[str]) -> bool:
    """Whether a row is the title of a block, such as "Input: H"."""
    words = [cell for cell in cells if cell]
    return len(words) == 2 and Heading(words[0]).is_input and is_label(words[1])


def header_index(
    above: Sequence[Row], model: list[str], names: set[str], separator: str | None
) -> int | None:
    """Of the rows above the first measurement, the one that best names its columns."""
    scores, places = {}, number_places(model)
    for index, (number, cells) in enumerate(above):
        filled = [cell for cell in cells if cell]
        if names_input(filled):
            continue
        known = sum(cell.casefold() in names or Heading(cell).is_known for cell in filled)
        known += len(filled) * are_numbered_headings(cells)
        if len(number_places(cells)) > known or len(filled) < min(2, extent(model)):
            continue
        if is_grid_heading(cells):
            known = len(filled)
        spans = places[-1] < extent(cells) and not resembles((number, cells), model)
        adjacent = not any(each > 0 for each, _ in above[index + 1 : index + 2])
        fits = len(cells) == len(model) or extent(cells) == extent(model)
        if number < 0 and not (known and (fits or is_grid_heading(cells))):
            continue
        if (
            separator == " "
            and not fits
            and not is_grid_heading(cells)
            and not _names_counts(cells)
        ):
            continue
        if known > 1 or (known and (spans or adjacent)) or (spans and adjacent and fits):
            scores[index] = (fits and known > 1, known + fits, number > 0, index)
    return max(scores, key=scores.__getitem__, default=None)


def read_headings(
    head: Sequence[Row], header: int, first: int, separator: str | None
) -> tuple[int, list[str]]:
    """Where the measurements begin, and the headings with their units."""
    headings, model = list(head[header][1]), head[first][1]
    if separator == " ":
        headings = _rejoined(headings, len(model))
    start = header + 1
    below = head[start][1]
    if start < first and _is_units(below, model) and head[start][0] > 0:
        units = [cell.strip("()[]- ") for cell in below]
        if separator == " " and len(units) != len(headings):
            raise InputError(f"line {head[start][0]}: give each column a unit, or - for none")
        for place, unit in enumerate(units[: len(headings)]):
            headings[place] += f" ({unit})" if unit else ""
        start += 1
    if separator == " " and len(headings) != len(model):
        # A grid's corner has no heading, and nor has the index that pandas prints.
        indexed = [cells[0] for _, cells in head[first : first + 3]] == ["0", "1", "2"]
        if (indexed or is_grid_heading(headings)) and len(headings) == len(model) - 1:
            headings.insert(0, "")
        elif is_number(model[-1]) and not (
            len(headings) > len(model) and Heading(headings[-1]).is_note
        ):
            raise InputError(
                f"line {abs(head[header][0])} has {len(headings)} headings, but line "
                f"{head[first][0]} has {len(model)} cells. Where spaces part the columns, a "
                "heading with spaces needs quotation marks and a number may have none"
            )
    if separator is None:
        # In a workbook a cell cannot slip into the next column, so one without a heading is fine.
        headings += [""] * (max(len(cells) for _, cells in head[start:]) - len(headings))
    return start, [" ".join(each.split()) for each in headings]


def resembles(row: Row, model: list[str]) -> bool:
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
    numbers = [is_quantity(cell) for cell, other in pairs if is_quantity(other)]
    if (labels and all(labels)) or any(map(_named_alike, cells, model)):
        return True
    return len(cells) == len(model) and sum(numbers) > len(numbers) / 2


def extent(cells: Sequence[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _names_counts(cells: Sequence[str]) -> bool:
    return any(Heading(cell).role == "counts" for cell in cells)


def _rejoined(words: list[str], width: int) -> list[str]:
    """Headings such as "integration time" made whole again, if that gives one a column."""
    headings = words[:1]
    for word in words[1:]:
        if _SECOND_WORD.fullmatch(word) and Heading(headings[-1]).role != "label":
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    return headings if len(headings) == width != len(words) else words


def _is_units(cells: Sequence[str], model: list[str]) -> bool:
    labelled = any(is_label(cell) for cell in cells if cell.strip("-"))
    return not (number_places(cells) or labelled or any(map(_named_alike, cells, model)))


def _named_alike(name: str, other: str) -> bool:
    """Such as HH.csv and HV.csv."""
    rests = {_LABEL_OR_DIGIT.sub("", each) for each in (name, other)}
    alike = name != other and len(rests) == 1 and not is_quantity(other)
    return alike and any(map(str.isalpha, rests.pop()))
