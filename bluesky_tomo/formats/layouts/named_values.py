"""The counts among the named values of a script, of JSON or of a file of arrays."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, TypeAlias

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import ReadOptions, Refusal, option_text
from bluesky_tomo.formats.parsing import Unread, is_basis, is_label, labelled_series
from bluesky_tomo.formats.tables import (
    MAX_COLUMNS,
    Heading,
    Table,
    block_sizes,
    cell_text,
    check_cells,
    find_table,
    named_headings,
)

Columns: TypeAlias = list[tuple[str, Any]]

# What a variable beside the counts may add to them, by the role that its name suggests.
_COMPANIONS = ("duration", "time", "singles", "intensity", "hwp", "qwp", "sample")
_NO_COUNTS = (*_COMPANIONS, "derived", "background", "efficiency", "window", "delay")
_SEVERAL_NUMBERS = re.compile(r"\d\d\D{1,9}\d\d|differ")
_CHANGED = "{} is changed later in the script. Its first value was used."
_MOST_NEIGHBOURS = 64


@dataclass(eq=False)
class _Candidate:
    """Values that may be counts.

    Attributes
    ----------
    key
        The last part of its `name`.
    rows
        An array; or for each label a number, a list or a dictionary; or the rows of a table.
    labels
        The label of each row, where it stands in the values' own names.
    neighbours
        Other values beside it, with their keys.
    is_likely
        Whether it is offered without being asked for.
    """

    name: str
    key: str
    rows: Any
    labels: list[str] | None = None
    neighbours: Columns = field(default_factory=list)
    is_likely: bool = True
    doubts: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if isinstance(self.rows, np.ndarray):
            return f"{self.name} ({' x '.join(map(str, self.rows.shape))})"
        return f"{self.name} ({len(self.rows)} {'labels' if self.labels else 'rows'})"

    @property
    def has_settings(self) -> bool:
        return not isinstance(self.rows, np.ndarray) or any(
            _are_labels(values) or Heading(key).role == "hwp" for key, values in self.neighbours
        )


def chosen_tables(
    values: Mapping[str, Any], options: ReadOptions, in_script: bool = False
) -> list[Table]:
    """The tables that --array names or, without it, the only one that may hold counts."""
    candidates = list(_candidates("", values))
    if options.array is not None:
        found = _named(candidates, str(options.array), values)
        return [_table(each, options, in_script) for each in found]
    likely = [each for each in candidates if each.is_likely or len(candidates) == 1]
    sizes = block_sizes(options)
    arrays = [each for each in likely if isinstance(each.rows, np.ndarray)]
    fitting = [x for x in arrays if {x.rows.size, *x.rows.shape} & set(sizes[1:] or sizes)]
    found = fitting or [each for each in likely if each.has_settings] or likely
    if not found and (reading := _one_reading(values)):
        return [Table.of(reading)]
    found = found or [each for each in candidates if _like_shares(each.rows)]
    if not found:
        # Most of a script is calculated, so only what has several numbers is worth naming.
        faults = [
            x for x in _unread(values) if not in_script or _SEVERAL_NUMBERS.search(x[1].reason)
        ]
        unread = "".join(f". Of {name or 'the value'}, {x.reason}" for name, x in faults[:3])
        raise Refusal(f"no counts are written out in it{unread}")
    if len(found) > 1:
        best = max(found, key=lambda each: Heading(each.key).role == "counts")
        raise Refusal(
            f"{_listed(found)} could each hold the counts: choose with --array NAME. A * in the "
            "name stands for any text, and gives a result for each that matches",
            option_text("array", best.name),
        )
    if others := [each for each in likely if each is not found[0]]:
        found[0].doubts.append(
            f"{found[0]} was taken as the counts, and not {_listed(others)}. "
            "--array confirms or changes that."
        )
    return [_table(found[0], options, in_script)]


def count_numbers(value: Any) -> int:
    """How many numbers a value holds."""
    if isinstance(value, dict | list):
        return sum(map(count_numbers, value.values() if isinstance(value, dict) else value))
    return int(isinstance(value, int | float | complex) and not isinstance(value, bool))


def as_array(value: Any) -> Any:
    """Numbers as an array with no idle axes; None for anything else."""
    if isinstance(value, list):
        try:
            value = np.array(value)
        except (ValueError, OverflowError):
            return None
    is_numeric = isinstance(value, np.ndarray) and value.dtype.kind in "iufc"
    return value.squeeze() if is_numeric else None


def _one_reading(values: Mapping[str, Any]) -> Columns:
    """The few numbers in the file of one setting."""
    only = next(iter(values.values())) if len(values) == 1 else None
    if isinstance(only, dict):
        return _one_reading(only)
    if (array := as_array(only)) is not None and 0 < array.size < 4:
        return [("counts", array.ravel().tolist())]
    numbers = [
        (key, [x]) for key, each in values.items() if isinstance(x := _plain(each), int | float)
    ]
    return numbers * any(Heading(key).role == "counts" for key, _ in numbers)


def _candidates(path: str, values: Mapping[str, Any]) -> Iterator[_Candidate]:
    values = _merged(values)
    keys = list(values)
    series = [
        _from_series(path, pattern, {keys[index]: x for index, x in members.items()}, values)
        for pattern, members in labelled_series(keys).items()
    ]
    found = [each for each, _ in series if each is not None]
    rest = values.keys() - {key for each, members in series if each is not None for key in members}
    lists: Columns = []
    for key in (key for key in keys if key in rest):
        value, name = values[key], f"{path}/{key}".strip("/")
        if isinstance(value, dict) and not key:
            yield from _candidates(name, value)
        elif isinstance(value, dict):
            found += _candidates(name, value)
        elif (array := as_array(value)) is not None:
            lists += [(key, array)] * (array.ndim == 1)
            if array.size >= 4:
                found.append(_Candidate(name or "list", key, array, is_likely=_like_counts(array)))
        elif isinstance(value, list) and len(value) > 1:
            if all(isinstance(each, str) for each in value):
                lists.append((key, value))
            elif _are_rows(value):
                found.append(_Candidate(name or "list", key, value))
            else:
                found += _candidates(name, {str(index): x for index, x in enumerate(value)})
    _introduce([x for x in found if x.name.rpartition("/")[0] == path], lists, values)
    yield from found


def _from_series(
    path: str, pattern: str, labels: dict[str, str], values: Mapping[str, Any]
) -> tuple[_Candidate | None, dict[str, str]]:
    """Values whose names differ only in a label, unless they are plainly no counts."""
    rows = [_unquoted(_plain(values[key])) for key in labels]
    numbers = [each for each in rows if count_numbers(each)]
    if len(numbers) < max(len(rows) / 2, 3):
        return None, labels
    letters = set("".join(labels.values()))
    bases = is_basis("".join(letters))
    # A script has its a, d and m, its x, y and z, and its kets H and V.
    if bases and not all(count_numbers(each) >= 2 for each in numbers):
        return None, labels
    if not (bases or {"H", "V"} <= letters or len(next(iter(labels.values()))) > 1):
        return None, labels
    likely = _largest(numbers) > 4
    # A dictionary of labels goes by its own name.
    is_whole = pattern == "*" and bool(path)
    name, key = (
        (path, path.rpartition("/")[2]) if is_whole else (f"{path}/{pattern}".strip("/"), pattern)
    )
    found = _Candidate(name, key, rows, list(labels.values()), is_likely=likely)
    again = [values.get(f"{each}#2") for each in labels]
    changed = [each for each, x in zip(labels, again, strict=True) if isinstance(x, Unread)]
    found.doubts += [_CHANGED.format(each) for each in changed[:1]]
    # If all are set again, that is a second measurement.
    if any(each is None for each in again):
        for index, each in enumerate(again):
            if not isinstance(each, Unread | None) and each != rows[index]:
                rows[index] = Unread("it is set twice, to different values")
    return found, labels


def _introduce(own: list[_Candidate], lists: Columns, values: Mapping[str, Any]) -> None:
    """Give each candidate the labels, times and singles that stand beside it."""
    lists = [x for x in lists if _are_labels(x[1]) or Heading(x[0]).role in _COMPANIONS]
    series = [x for x in own if x.labels and Heading(x.key).role in _COMPANIONS]
    changed = {key.partition("[")[0] for key in values if "[" in key}
    changed |= {
        key.partition("#")[0] for key, x in values.items() if "#" in key and isinstance(x, Unread)
    }
    for each in own:
        each.is_likely &= Heading(each.key).role not in _NO_COUNTS
        if each.key in changed:
            each.doubts.append(_CHANGED.format(each.key))
        if isinstance(each.rows, np.ndarray):
            each.neighbours = [
                (key, beside)
                for key, beside in lists[:_MOST_NEIGHBOURS]
                if key != each.key and len(beside) in each.rows.shape
            ]
        elif each.labels:
            for other in series[:_MOST_NEIGHBOURS]:
                by_label = dict(zip(other.labels or (), other.rows, strict=True))
                if other is not each and by_label.keys() >= set(each.labels):
                    each.neighbours.append((other.key, [by_label[x] for x in each.labels]))


def _merged(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """Dictionaries that each hold other labels, such as one for each basis, as one."""
    parts = {
        key: each
        for key, each in values.items()
        if isinstance(each, dict) and each and all(map(is_label, each))
    }
    merged = {label: x for each in parts.values() for label, x in each.items()}
    if (
        len(parts) < 2
        or len(merged) < sum(map(len, parts.values()))
        or len(set(map(len, merged))) > 1
    ):
        return values
    return {key: x for key, x in values.items() if key not in parts} | merged


def _table(found: _Candidate, options: ReadOptions, in_script: bool) -> Table:
    doubts = found.doubts
    if isinstance(found.rows, np.ndarray):
        _settle_labels(found, options, in_script)
        table = Table.of(_array_columns(found))
    elif found.labels:
        columns, left_out = _labelled_columns(found)
        table = Table.of(columns)
        if left_out:
            message = f"Left out, since each has another number of values: {', '.join(left_out)}."
            table.warn("unused_rows", message)
    elif isinstance(found.rows[0], dict):
        table = Table.of(_record_columns(found.rows, found.name))
    else:
        check_cells(sum(map(len, found.rows)))
        rows = ((number, list(map(_cell, row))) for number, row in enumerate(found.rows, 1))
        table = find_table((row for row in rows if any(row[1])), None, named_headings(options))
    if found.name not in ("*", "list"):
        table.metadata["array"] = found.name
    for each in doubts:
        table.warn("assumed_array", each)
    return table


def _settle_labels(found: _Candidate, options: ReadOptions, in_script: bool) -> None:
    """A list of labels beside an array may be another array's, or a figure's."""
    lists = {key: values for key, values in found.neighbours if _are_labels(values)}
    if options.label_columns is not None or not lists:
        return
    whole = {tuple(values) for values in lists.values() if len(values[0]) > 1}
    if options.given("scheme", "projectors"):
        found.neighbours = [each for each in found.neighbours if each[0] not in lists]
    elif len(whole) > 1:
        listed = "; ".join(f"{key} is {', '.join(each[:6])}, ..." for key, each in lists.items())
        raise Refusal(
            f"several lists could be the labels of {found.name}: {listed}. Choose with "
            "--label-columns",
            option_text("label_columns", list(lists)[-1]),
        )
    elif in_script:
        found.doubts.append(
            f"The labels of {found.name} were taken from {', '.join(lists)}. --label-columns "
            "confirms that, and --projectors gives others."
        )


def _array_columns(found: _Candidate) -> Columns:
    array = found.rows
    stacked = [x for x in found.neighbours if array.ndim == 3 and len(x[1]) == array.shape[1]]
    if labelled := [(key, values * len(array)) for key, values in stacked if _are_labels(values)]:
        blocks = [f"block {block + 1}" for block in range(len(array)) for _ in array[0]]
        numbers = array.reshape(-1, array.shape[-1]).T.tolist()
        return [*labelled, ("sample", blocks), *(("", each) for each in numbers)]
    if array.ndim > 2:
        # The last axis is a table's columns, unless it is a qubit's or a port's as the others are.
        is_grid = array.shape[-1] == array.shape[-2] or array.shape[-1] < 3
        array = array.ravel() if is_grid else array.reshape(-1, array.shape[-1])
    lengths = [len(values) for _, values in found.neighbours if _are_labels(values)]
    if array.ndim == 2 and len(array) not in lengths and array.shape[1] in lengths:
        array = array.T
    if array.ndim == 2 and array.shape[1] > MAX_COLUMNS:
        array = array.ravel()
    beside = [(key, _plain(each)) for key, each in found.neighbours if len(each) == len(array)]
    if array.ndim == 1:
        return [*beside, (_heading(found.key), array.tolist())]
    labels = [values for _, values in beside if _are_labels(values)]
    is_grid = len(labels) == 1 and len(array) == array.shape[1] and len(labels[0][0]) == 1
    headings = labels[0] if is_grid else [""] * array.shape[1]
    return [*(beside if labels else []), *zip(headings, array.T.tolist(), strict=True)]


def _labelled_columns(found: _Candidate) -> tuple[Columns, list[str]]:
    labels, rows = found.labels or [], found.rows
    for label, row in zip(labels, rows, strict=True):
        for _, fault in _unread({"": row})[:1]:
            raise Refusal(f"of {label} in {found.name}, {fault.reason}")
    if all(isinstance(each, dict) for each in rows):
        return [("projection", labels), *_record_columns(rows, found.name)], []
    rows = [each if isinstance(each, list) else [each] for each in rows]
    width, alike = Counter(map(len, rows)).most_common(1)[0]
    if alike < 0.85 * len(rows) or not 0 < width <= MAX_COLUMNS:
        raise Refusal(
            f"the labels in {found.name} have lists of different lengths, or too long ones"
        )
    kept = [index for index, row in enumerate(rows) if len(row) == width]
    headings = [_heading(found.key)] if width == 1 else [""] * width
    columns = [
        ("projection", labels),
        *zip(headings, zip(*(row + [0] * width for row in rows), strict=False), strict=False),
    ]
    columns = [
        (key, [_cell(values[i]) for i in kept]) for key, values in columns + found.neighbours
    ]
    return columns, [label for label, row in zip(labels, rows, strict=True) if len(row) != width][
        :20
    ]


def _record_columns(records: Sequence[dict[str, Any]], name: str) -> Columns:
    """A column for each key, or for each element where a key holds a list of numbers."""
    cells: list[dict[str, Any]] = []
    for record in records:
        cells.append({})
        for key, value in record.items():
            if isinstance(value := _plain(value), list) and count_numbers(value) > 1:
                cells[-1] |= {f"{key} {number}": each for number, each in enumerate(value, 1)}
            else:
                cells[-1] |= value if isinstance(value, dict) and key not in value else {key: value}
    keys = list(dict.fromkeys(key for each in cells for key in each))
    if not 0 < len(keys) <= MAX_COLUMNS:
        raise InputError(f"{name} has no keys, or more than the limit of {MAX_COLUMNS}")
    if len(keys) * len(cells) > 10 * sum(map(len, cells)):
        raise Refusal(f"the entries of {name} have too few keys in common to make a table")
    return [(key, [_cell(each.get(key)) for each in cells]) for key in keys]


def _named(
    candidates: list[_Candidate], wanted: str, values: Mapping[str, Any]
) -> list[_Candidate]:
    wanted, pattern = wanted.strip("/"), wanted.strip("/").replace("[", "[[]")
    for matches in (
        lambda each: each.name == wanted,
        lambda each: wanted.lower().strip("_") in (each.key.lower().strip("*_"), each.name.lower()),
        lambda each: each.is_likely and fnmatchcase(each.name, pattern),
    ):
        if found := list(filter(matches, candidates)):
            return found
    for _, fault in (each for each in _unread(values) if each[0] == wanted):
        raise Refusal(f"of {wanted}, {fault.reason}")
    raise InputError(
        f"--array: nothing is called {wanted!r}; there are {_listed(candidates) or 'none'}"
    )


def _unread(values: Mapping[str, Any], path: str = "") -> list[tuple[str, Unread]]:
    """Those that were not read, by name."""
    found = []
    for key, value in values.items():
        name = f"{path}/{key}".strip("/")
        if isinstance(value, Unread):
            found.append((name, value))
        elif isinstance(value, dict):
            found += _unread(value, name)
        elif isinstance(value, list) and count_numbers(value) > 3 and as_array(value) is None:
            found += [(name, Unread("the rows differ in length"))] * (not _are_rows(value))
    return found


def _are_rows(values: list[Any]) -> bool:
    """Whether a list is a table's rows, each with a label or as a dictionary."""
    if all(isinstance(each, dict) for each in values):
        cells = [_cell(each) for each in values[0].values()]
        named = any(Heading(key).role in ("counts", "hwp") for key in values[0])
        flat = not any(isinstance(x, dict) and len(x) > 15 for x in values[0].values())
        return (
            len(values) > 2
            and flat
            and (named or any(is_label(x) or is_basis(x) for x in cells))
            and not _is_whole(values[0])
        )
    rows = all(isinstance(each, list) and len(each) <= MAX_COLUMNS for each in values)
    return (
        rows and any(isinstance(cell, str) for cell in values[0]) and count_numbers(values[-1]) > 0
    )


def _is_whole(record: dict[str, Any]) -> bool:
    return any(isinstance(each, list) and len(each) >= 16 for each in record.values())


def _are_labels(values: Any) -> bool:
    texts = isinstance(values, list) and all(isinstance(each, str) for each in values)
    return texts and all(is_label(x) or is_basis(x) or x in ("+45", "-45") for x in values)


def _largest(value: Any) -> float:
    if isinstance(value, dict | list):
        return max(map(_largest, value.values() if isinstance(value, dict) else value), default=0)
    return value if isinstance(value, int | float) else 0


def _like_counts(array: Any) -> bool:
    """Unlike a ket, a matrix of Pauli's or a range."""
    real = array.real[np.isfinite(array)].astype(float)
    is_range = array.ndim == 1 and len(real) > 3 and np.ptp(np.diff(real)) < 1e-9
    return real.size > 0 and real.max() > 4 and not is_range and (array.ndim > 1 or real.min() >= 0)


def _like_shares(rows: Any) -> bool:
    """Whether an array may hold probabilities in place of counts."""
    is_real = isinstance(rows, np.ndarray) and rows.dtype.kind == "f" and rows.size >= 16
    return is_real and rows.min() >= 0 and len(np.unique(rows)) > 4 and rows.max() <= 1


def _heading(key: str) -> str:
    """A name as a heading if it says what the counts are, such as "rates"."""
    return key if Heading(key).role == "counts" else "counts"


def _plain(value: Any) -> Any:
    """With a list in place of an array."""
    return value.squeeze().tolist() if isinstance(value, np.ndarray) else value


def _unquoted(value: Any) -> Any:
    """A whole number that was stored as text."""
    return (
        float(value) if isinstance(value, str) and value.isascii() and value.isdecimal() else value
    )


def _cell(value: Any) -> str:
    if isinstance(value, list) and value and all(isinstance(each, str) for each in value):
        return cell_text(
            " ".join(value) if _are_labels(value) and not is_basis(value[0]) else "".join(value)
        )
    if isinstance(value, list) and len(value) == 1:
        return _cell(value[0])
    return cell_text(value.reason if isinstance(value, Unread) else value)


def _listed(candidates: Sequence[_Candidate]) -> str:
    return ", ".join([*map(str, candidates[:20]), *["..."] * (len(candidates) > 20)])
