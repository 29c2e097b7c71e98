"""Choosing the counts among named values, and making a table of them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import islice, product
from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.layouts.candidates import (
    Candidate,
    Columns,
    are_kets,
    are_labels,
    as_array,
    as_cell,
    candidates_in,
    count_numbers,
    loose_candidates,
    unread_in,
    without_arrays,
)
from bluesky_tomo.formats.layouts.reassigned import Reassigned
from bluesky_tomo.formats.options import ReadOptions, Refusal, option_text
from bluesky_tomo.formats.parsing import in_letters, is_label, loose_values, ports_of
from bluesky_tomo.formats.tables import (
    MAX_COLUMNS,
    Heading,
    Table,
    block_sizes,
    check_cells,
    find_table,
    named_headings,
    ordered_labels,
)

_SEVERAL_NUMBERS = re.compile(r"\d\d\D{1,9}\d\d|differ")


def chosen_tables(
    values: Mapping[str, Any],
    options: ReadOptions,
    script: str | None = None,
    lines: Mapping[str, int] | None = None,
) -> list[Table]:
    """The tables that --array names or, without it, the only one that may hold counts.

    `script` is the text that the values came from, whose loose counts are offered too, and
    `lines` says where in it each value stands.
    """
    candidates, in_script = list(candidates_in("", values)), script is not None
    loose = loose_candidates(loose_values(script or ""), values, candidates)
    reassigned = Reassigned(values, lines or {})
    reassigned.number(candidates)
    if options.array is not None:
        found = _named(candidates + loose, str(options.array), values)
        if len(found) == 1 and "#" not in str(options.array):
            reassigned.check_counts(found[0], candidates)
        for each in found:
            reassigned.settle_neighbours(each, options)
        return [_table(each, options, in_script) for each in found]
    loose = [each for each in loose if each.is_likely]
    likely = [each for each in candidates if each.is_likely or len(candidates) == 1]
    sizes = block_sizes(options)
    arrays = [each for each in likely if isinstance(each.rows, np.ndarray)]
    fitting = [x for x in arrays if {x.rows.size, *x.rows.shape} & set(sizes[1:] or sizes)]
    found = fitting or [each for each in likely if each.has_settings] or likely
    if loose and not any(each.is_whole and not _is_anonymous(each) for each in found):
        raise _choice(found + loose)
    if not found and (reading := _one_reading(values)):
        return [Table.of(reading)]
    found = found or [each for each in candidates if _like_shares(each.rows)]
    if not found:
        # Most of a script is calculated, so only what has several numbers is worth naming.
        faults = [
            x for x in unread_in(values) if not in_script or _SEVERAL_NUMBERS.search(x[1].reason)
        ]
        unread = "".join(f". Of {name or 'the value'}, {x.reason}" for name, x in faults[:3])
        elsewhere = ". If it loads them from another file, give that file" * in_script
        raise Refusal(f"no counts are written out in it{unread or elsewhere}")
    if len(found) > 1:
        raise _choice(found)
    reassigned.check_counts(found[0], candidates)
    reassigned.settle_neighbours(found[0], options)
    if others := [each for each in likely + loose if each is not found[0]]:
        found[0].doubts.append(
            f"{found[0]} was taken as the counts, and not {_listed(others)}. "
            "--array confirms or changes that."
        )
    elif in_script and len(values) > 1 and _is_anonymous(found[0]):
        found[0].doubts.append(
            f"{found[0]} was taken as the counts, though nothing calls it so. "
            "--array confirms or changes that."
        )
    return [_table(found[0], options, in_script)]


def offer_loose_counts(text: str) -> None:
    """Refuse a text that is no table by naming the counts that stand in it, if there are any."""
    if found := [each for each in loose_candidates(loose_values(text), {}, []) if each.is_likely]:
        raise _choice(found)


def _choice(found: list[Candidate]) -> Refusal:
    def promise(each: Candidate) -> tuple[int, ...]:
        first = list(islice(each.numbers, 64))
        is_whole, is_large = each.is_whole and len(first) >= 16, max(first, default=0) > 100
        is_named = Heading(each.key).role == "counts"
        return is_whole, is_named, is_large, not each.is_loose, each.has_settings, each.line or 0

    option = option_text("array", max(found, key=promise).name)
    if len(found) == 1:
        message = f"{found[0]} may hold the counts, but it is no table and no plain variable"
        return Refusal(message, option, "To take these numbers as they are written")
    return Refusal(
        f"{_listed(found)} could each hold the counts: choose with --array NAME. A * in the "
        "name stands for any text, and gives a result for each that matches",
        option,
    )


def _is_anonymous(found: Candidate) -> bool:
    """Whether neither its name nor any settings beside it say that it holds counts."""
    return not found.has_settings and Heading(found.key).role != "counts"


def _one_reading(values: Mapping[str, Any]) -> Columns:
    """The few numbers in the file of one setting."""
    only = next(iter(values.values())) if len(values) == 1 else None
    if isinstance(only, dict):
        return _one_reading(only)
    if (array := as_array(only)) is not None and 0 < array.size < 4:
        return [("counts", array.ravel().tolist())]
    numbers = [
        (key, [x])
        for key, each in values.items()
        if isinstance(x := without_arrays(each), int | float)
    ]
    are_outcomes = len(numbers) > 1 and all(map(ports_of, values))
    return numbers * (are_outcomes or any(Heading(key).role == "counts" for key, _ in numbers))


def _table(found: Candidate, options: ReadOptions, in_script: bool) -> Table:
    doubts = found.doubts
    if isinstance(found.rows, np.ndarray):
        _settle_labels(found, options, in_script)
        table = Table.of(_ket_columns(found, options) or _array_columns(found))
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
        rows = ((number, list(map(as_cell, row))) for number, row in enumerate(found.rows, 1))
        table = find_table((row for row in rows if any(row[1])), None, named_headings(options))
    if found.name not in ("*", "list"):
        table.metadata["array"] = found.name
    for each in doubts:
        table.warn("assumed_array", each)
    return table


def _settle_labels(found: Candidate, options: ReadOptions, in_script: bool) -> None:
    """A list of labels beside an array may be another array's, or a figure's."""
    lists = {key: values for key, values in found.neighbours if are_labels(values)}
    if options.label_columns is not None or not lists:
        return
    whole = {tuple(values) for values in lists.values() if len(values[0]) > 1}
    if options.given("scheme", "projectors"):
        _compare_labels(found, lists, options)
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


def _compare_labels(found: Candidate, lists: dict[str, list[str]], options: ReadOptions) -> None:
    """The order that the options give is used, but the file may know better."""
    given = ordered_labels(options, found.rows.size)
    written = {
        key: in_letters("\n".join(each)).split("\n")
        for key, each in lists.items()
        if given and (len(each), len(in_letters(each[0]))) == (len(given), len(given[0]))
    }
    if given and written and given not in written.values():
        key, labels = next(iter(written.items()))
        row = next(row for row, each in enumerate(labels) if each != given[row])
        found.doubts.append(
            f"Count {row + 1} was taken as {given[row]}, as the options say, but {key} calls it "
            f"{labels[row]}. Without --scheme and --projectors, the file's labels are used."
        )


def _ket_columns(found: Candidate, options: ReadOptions) -> Columns:
    """The counts with the one array of kets beside them; empty if there are other settings."""
    array = found.rows
    beside = [each for each in found.neighbours if len(each[1]) == len(array)]
    kets = [each for each in beside if are_kets(each[1])]
    labelled = any(are_labels(values) for _, values in found.neighbours)
    if len(kets) != 1 or labelled or options.given("scheme", "projectors"):
        return []
    (name, amplitudes), counts = kets[0], array.reshape(len(array), -1)
    n_qubits = amplitudes.shape[1] // 2
    if counts.shape[1] not in (1, 2**n_qubits):
        return []
    headings = [f"counts_{''.join(each)}" for each in product("TR", repeat=n_qubits)]
    headings = headings if array.ndim > 1 else [_heading(found.key)]
    outcomes = ", whose columns were taken as outcomes in an order like ++, +-, -+, --"
    found.doubts.append(
        f"{name} was taken as each qubit's H and V amplitudes for {found.name}"
        f"{outcomes * (array.ndim > 1)}. --projectors gives other settings."
    )
    parts = [f"{part}_{qubit + 1}" for qubit in range(n_qubits) for part in ("alpha", "beta")]
    return [
        *zip(parts, amplitudes.T.tolist(), strict=True),
        *zip(headings, counts.T.tolist(), strict=True),
        *((key, without_arrays(values)) for key, values in beside if key != name),
    ]


def _array_columns(found: Candidate) -> Columns:
    array = found.rows
    found.neighbours = [each for each in found.neighbours if not are_kets(each[1])]
    stacked = [x for x in found.neighbours if array.ndim == 3 and len(x[1]) == array.shape[1]]
    if labelled := [(key, values * len(array)) for key, values in stacked if are_labels(values)]:
        blocks = [f"block {block + 1}" for block in range(len(array)) for _ in array[0]]
        numbers = array.reshape(-1, array.shape[-1]).T.tolist()
        return [*labelled, ("sample", blocks), *(("", each) for each in numbers)]
    if array.ndim > 2:
        # The last axis is a table's columns, unless it is a qubit's or a port's as the others are.
        is_grid = array.shape[-1] == array.shape[-2] or max(array.shape[-2:]) < 4
        array = array.ravel() if is_grid else array.reshape(-1, array.shape[-1])
    lengths = [len(values) for _, values in found.neighbours if are_labels(values)]
    if array.ndim == 2 and len(array) not in lengths and array.shape[1] in lengths:
        array = array.T
    if array.ndim == 2 and array.shape[1] > MAX_COLUMNS:
        array = array.ravel()
    beside = [
        (key, without_arrays(each)) for key, each in found.neighbours if len(each) == len(array)
    ]
    if array.ndim == 1:
        return [*beside, (_heading(found.key), array.tolist())]
    labels = [values for _, values in beside if are_labels(values)]
    is_grid = len(labels) == 1 and len(array) == array.shape[1] and len(labels[0][0]) == 1
    headings = labels[0] if is_grid else [""] * array.shape[1]
    return [*(beside if labels else []), *zip(headings, array.T.tolist(), strict=True)]


def _labelled_columns(found: Candidate) -> tuple[Columns, list[str]]:
    labels, rows = found.labels or [], found.rows
    for label, row in zip(labels, rows, strict=True):
        for _, fault in unread_in({"": row})[:1]:
            raise Refusal(f"of {label} in {found.name}, {fault.reason}")
    while all(map(_nests_labels, rows)):
        labels = [a + in_letters(b) for a, row in zip(labels, rows, strict=True) for b in row]
        rows = [inner for row in rows for inner in row.values()]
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
        (key, [as_cell(values[i]) for i in kept]) for key, values in columns + found.neighbours
    ]
    return columns, [label for label, row in zip(labels, rows, strict=True) if len(row) != width][
        :20
    ]


def _nests_labels(row: Any) -> bool:
    """Whether it has a dictionary for each of a further qubit's states."""
    if not isinstance(row, dict) or not row:
        return False
    return all(is_label(key) and isinstance(each, dict) for key, each in row.items())


def _record_columns(records: Sequence[dict[str, Any]], name: str) -> Columns:
    """A column for each key, or for each element where a key holds a list of numbers."""
    cells: list[dict[str, Any]] = []
    for record in records:
        cells.append({})
        for key, value in record.items():
            if isinstance(value := without_arrays(value), list) and count_numbers(value) > 1:
                cells[-1] |= {f"{key} {number}": each for number, each in enumerate(value, 1)}
            else:
                cells[-1] |= value if isinstance(value, dict) and key not in value else {key: value}
    keys = list(dict.fromkeys(key for each in cells for key in each))
    if not 0 < len(keys) <= MAX_COLUMNS:
        raise InputError(f"{name} has no keys, or more than the limit of {MAX_COLUMNS}")
    if len(keys) * len(cells) > 10 * sum(map(len, cells)):
        raise Refusal(f"the entries of {name} have too few keys in common to make a table")
    return [(key, [as_cell(each.get(key)) for each in cells]) for key in keys]


def _named(candidates: list[Candidate], wanted: str, values: Mapping[str, Any]) -> list[Candidate]:
    wanted, pattern = wanted.strip("/"), wanted.strip("/").replace("[", "[[]")
    for matches in (
        lambda each: each.name == wanted,
        lambda each: each.name.replace("#1", "") == wanted,
        lambda each: wanted.lower().strip("_") in (each.key.lower().strip("*_"), each.name.lower()),
        lambda each: each.is_likely and fnmatchcase(each.name, pattern),
    ):
        if found := list(filter(matches, candidates)):
            return found
    for _, fault in (each for each in unread_in(values) if each[0] == wanted):
        raise Refusal(f"of {wanted}, {fault.reason}")
    candidates = [each for each in candidates if each.is_likely or not each.is_loose]
    raise InputError(
        f"--array: nothing is called {wanted!r}; there are {_listed(candidates) or 'none'}"
    )


def _like_shares(rows: Any) -> bool:
    """Whether an array may hold probabilities in place of counts."""
    is_real = isinstance(rows, np.ndarray) and rows.dtype.kind == "f" and rows.size >= 16
    return is_real and rows.min() >= 0 and len(np.unique(rows)) > 4 and rows.max() <= 1


def _heading(key: str) -> str:
    """A name as a heading if it says what the counts are, such as "rates"."""
    return key if Heading(key).role == "counts" else "counts"


def _listed(candidates: Sequence[Candidate]) -> str:
    return ", ".join([*map(str, candidates[:20]), *["..."] * (len(candidates) > 20)])
