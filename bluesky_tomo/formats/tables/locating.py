"""Finding the table among a file's rows: its headings, where it begins and where it ends."""

import re
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice, zip_longest

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import Refusal
from bluesky_tomo.formats.parsing import (
    is_label,
    is_number,
    is_quantity,
    labelled_series,
    plain,
    shown,
)
from bluesky_tomo.formats.tables.headings import Heading
from bluesky_tomo.formats.tables.rows import (
    HEAD_ROWS,
    Row,
    are_numbered_headings,
    data_rows,
    measured,
    number_places,
)
from bluesky_tomo.formats.tables.table import Column, Table, check_cells, line_name

_CHUNK_CELLS = 50_000
_SECOND_WORD = re.compile(r"(?:counts?|time|rate|angle|\d|[AB])(?: .*)?", re.IGNORECASE)
_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|mean|average)\b", re.IGNORECASE)
_WORDS = re.compile(r"[^\W\d_]{3}|=")
_NO_VALUE = re.compile(r"nan|inf|none|null|#.*", re.IGNORECASE)
_LABEL_OR_DIGIT = re.compile(r"(?<![a-z])[HVDARL]++|(?<![A-Za-z])[hvdarl]++(?![a-z])|\d")
_OTHER_R = re.compile(r"\bR\b[^=HV]{0,9}(?:=|means|is)[^HV]{0,20}H\W{0,3}\+ ?1?[ij]\W{0,3}V")
_PASTED = "[](){},; "
_RULE = re.compile(r"[-=:+_ ]*")
_SPLIT_THOUSANDS = re.compile(r",\d{1,3},\d{3}(?:\.\d*)?,")


def find_table(rows: Iterator[Row], separator: str | None, names: Sequence[str] = ()) -> Table:
    """The table in a file's rows. `names` are headings that the user has given."""
    head = _past_preamble(_head(rows))
    found = _named_rows(head, data_rows(head))
    if not found:
        raise Refusal(_why_no_table(head, separator))
    first = found[0]
    model = head[first][1]
    header = _header_index(head[:first], model, {name.casefold() for name in names}, separator)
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
    remarks: dict[int, Row] = {}
    regular = _regular_rows(body, width, model, repeated, separator, remarks)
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
    _note_remarks(table, remarks, model)
    texts = [" ".join(cells)[:200] for _, cells in (*head[:start], *remarks.values())]
    table.defines_other_r = any(map(_OTHER_R.search, texts))
    return table


def holds_table(rows: Iterator[Row]) -> bool:
    """Whether the first rows look like measurements."""
    head = list(islice(rows, HEAD_ROWS))
    return len(data_rows(head)) >= 3 or any(sum(map(is_label, cells)) >= 4 for _, cells in head)


def is_grid_heading(cells: Sequence[str]) -> bool:
    """Whether a row of headings is made of states."""
    return len({cell for cell in cells if is_label(cell)}) >= 4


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


def _header_index(
    above: Sequence[Row], model: list[str], names: set[str], separator: str | None
) -> int | None:
    """Of the rows above the first measurement, the one that best names its columns."""
    scores, places = {}, number_places(model)
    for index, (number, cells) in enumerate(above):
        filled = [cell for cell in cells if cell]
        known = sum(cell.casefold() in names or bool(Heading(cell).role) for cell in filled)
        known += len(filled) * are_numbered_headings(cells)
        if len(number_places(cells)) > known or len(filled) < min(2, _extent(model)):
            continue
        if is_grid_heading(cells):
            known = len(filled)
        spans = places[-1] < _extent(cells) and not _resembles((number, cells), model)
        adjacent = not any(each > 0 for each, _ in above[index + 1 : index + 2])
        fits = len(cells) == len(model) or _extent(cells) == _extent(model)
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


def _headings(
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
    numbers = [is_quantity(cell) for cell, other in pairs if is_quantity(other)]
    if (labels and all(labels)) or any(map(_named_alike, cells, model)):
        return True
    return len(cells) == len(model) and sum(numbers) > len(numbers) / 2


def _named_alike(name: str, other: str) -> bool:
    """Such as HH.csv and HV.csv."""
    rests = {_LABEL_OR_DIGIT.sub("", each) for each in (name, other)}
    alike = name != other and len(rests) == 1 and not is_quantity(other)
    return alike and any(map(str.isalpha, rests.pop()))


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


def _extent(cells: Sequence[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _regular_rows(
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


def _note_remarks(table: Table, remarks: dict[int, Row], model: list[str]) -> None:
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


def _unbracketed(text: str) -> str:
    """A column without the brackets and commas of a pasted list, as in "[12," and "34],"."""
    first = text[:80].partition("\n")[0]
    if first == first.strip(_PASTED) or is_number(first) or not is_number(first.strip(_PASTED)):
        return text
    return "\n".join(cell.strip(_PASTED) for cell in text.split("\n"))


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
