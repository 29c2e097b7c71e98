"""The values that may be counts, among those of a script, of JSON or of a file of arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from bluesky_tomo.formats.parsing import Unread, is_basis, is_label, labelled_series
from bluesky_tomo.formats.tables import MAX_COLUMNS, Heading, cell_text
from bluesky_tomo.optics.states import MAX_QUBITS

Columns: TypeAlias = list[tuple[str, Any]]

# What a variable beside the counts may add to them, by the role that its name suggests.
_COMPANIONS = ("duration", "time", "singles", "intensity", "hwp", "qwp", "sample")
_NO_COUNTS = (*_COMPANIONS, "derived", "background", "efficiency", "window", "delay")
_CHANGED = "{} is changed later in the script. It was used as it is written out."
_MOST_NEIGHBOURS = 64


@dataclass(eq=False)
class Candidate:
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
    is_loose
        Whether it was only found in the text, as in a comment, and so must be asked for.
    line
        Where it is assigned, if its name is also given other values.
    """

    name: str
    key: str
    rows: Any
    labels: list[str] | None = None
    neighbours: Columns = field(default_factory=list)
    is_likely: bool = True
    is_loose: bool = False
    doubts: list[str] = field(default_factory=list)
    line: int | None = None

    def __str__(self) -> str:
        if isinstance(self.rows, np.ndarray):
            size = " x ".join(map(str, self.rows.shape))
        else:
            size = f"{len(self.rows)} {'labels' if self.labels else 'rows'}"
        size += f", line {self.line}" * bool(self.line)
        first = self.is_loose and ", ".join(f"{each:.10g}" for each in islice(self.numbers, 3))
        return f"{self.name} ({size}: {first}, ...)" if first else f"{self.name} ({size})"

    @property
    def numbers(self) -> Iterator[float]:
        return _numbers_in(self.rows)

    @property
    def is_whole(self) -> bool:
        """Whether it has labels, or as many counts as some usual order."""
        if not isinstance(self.rows, np.ndarray):
            return True
        return any(
            size in (6, 24, 216) or size % 16 == 0 or size % 36 == 0
            for size in (self.rows.size, len(self.rows))
        )

    @property
    def has_settings(self) -> bool:
        return not isinstance(self.rows, np.ndarray) or any(
            are_labels(values) or are_kets(values) or _role(key) == "hwp"
            for key, values in self.neighbours
        )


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


def candidates_in(path: str, values: Mapping[str, Any]) -> Iterator[Candidate]:
    """Those among the values at this path, and in the dictionaries among them."""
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
        value, name = _in_order(values[key]), f"{path}/{key}".strip("/")
        if isinstance(value, dict) and not key:
            yield from candidates_in(name, value)
        elif isinstance(value, dict):
            found += candidates_in(name, value)
        elif (array := as_array(value)) is not None:
            lists += [(key, array)] * (array.ndim == 1 or are_kets(array))
            if array.size >= 4:
                found.append(Candidate(name or "list", key, array, is_likely=_like_counts(array)))
        elif isinstance(value, list) and len(value) > 1:
            if all(isinstance(each, str) for each in value):
                lists.append((key, value))
            elif _are_rows(value):
                found.append(Candidate(name or "list", key, value))
            else:
                found += candidates_in(name, {str(index): x for index, x in enumerate(value)})
    _introduce([x for x in found if x.name.rpartition("/")[0] == path], lists, values)
    yield from found


def loose_candidates(
    loose: Mapping[str, Any], values: Mapping[str, Any], named: list[Candidate]
) -> list[Candidate]:
    """Those among loose values. One that only repeats a `named` candidate is not likely."""
    if not loose:
        return []
    lists = {key: each for key, each in values.items() if isinstance(each, list)}
    # Together, the keys H and V of an outer dictionary would be taken for a further qubit's.
    plain = {key: each for key, each in loose.items() if "/" not in key}
    groups = [lists | plain, *({key: x} for key, x in loose.items() if key not in plain)]
    found = [each for group in groups for each in candidates_in("", group) if each.name in loose]
    known = [{*each.numbers} for each in named if each.is_likely or each.is_whole][
        :_MOST_NEIGHBOURS
    ]
    for each in found:
        numbers = {*each.numbers}
        is_new = len(numbers) > 1 and all(
            len(numbers - other) > len(numbers) / 4 for other in known
        )
        each.is_loose, each.is_likely = True, each.is_likely and each.is_whole and is_new
    return found


def _in_order(value: Any) -> Any:
    """A dictionary of numbers whose keys count from 0 or from 1, as a list."""
    if isinstance(value, dict) and len(value) > 3:
        first = int("0" not in value)
        listed = [value.get(str(first + index)) for index in range(len(value))]
        if all(isinstance(each, int | float) for each in listed):
            return listed
    return value


def _from_series(
    path: str, pattern: str, labels: dict[str, str], values: Mapping[str, Any]
) -> tuple[Candidate | None, dict[str, str]]:
    """Values whose names differ only in a label, unless they are plainly no counts."""
    rows = [_unquoted(without_arrays(values[key])) for key in labels]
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
    likely = any(each > 4 for each in _numbers_in(numbers))
    # A dictionary of labels goes by its own name.
    is_whole = pattern == "*" and bool(path)
    name, key = (
        (path, path.rpartition("/")[2]) if is_whole else (f"{path}/{pattern}".strip("/"), pattern)
    )
    found = Candidate(name, key, rows, list(labels.values()), is_likely=likely)
    again = [values.get(f"{each}#2") for each in labels]
    changed = [each for each, x in zip(labels, again, strict=True) if isinstance(x, Unread)]
    found.doubts += [_CHANGED.format(each) for each in changed[:1]]
    # If all are set again, that is a second measurement.
    if any(each is None for each in again):
        for index, each in enumerate(again):
            if not isinstance(each, Unread | None) and each != rows[index]:
                rows[index] = Unread("it is set twice, to different values")
    return found, labels


def _introduce(own: list[Candidate], lists: Columns, values: Mapping[str, Any]) -> None:
    """Give each candidate the labels, times and singles that stand beside it."""
    unknown = [x for x in lists if _role(x[0]) is None and _like_times(x[1])]
    lists = [x for x in lists if are_labels(x[1]) or are_kets(x[1]) or _role(x[0]) in _COMPANIONS]
    series = [x for x in own if x.labels and _role(x.key) in _COMPANIONS]
    changed = {key.partition("[")[0] for key in values if "[" in key}
    changed |= {
        key.partition("#")[0] for key, x in values.items() if "#" in key and isinstance(x, Unread)
    }
    for each in own:
        each.is_likely &= _role(each.key) not in _NO_COUNTS
        if each.key.partition("#")[0] in changed:
            each.doubts.append(_CHANGED.format(each.key))
        if isinstance(each.rows, np.ndarray):
            each.neighbours = [
                (key, beside)
                for key, beside in (lists + unknown * (each.rows.ndim == 1))[:_MOST_NEIGHBOURS]
                if key != each.key and len(beside) in each.rows.shape
            ]
        elif each.labels:
            for other in series[:_MOST_NEIGHBOURS]:
                by_label = dict(zip(other.labels or (), other.rows, strict=True))
                if other is not each and by_label.keys() >= set(each.labels):
                    each.neighbours.append((other.key, [by_label[x] for x in each.labels]))
            for key, beside in lists[:_MOST_NEIGHBOURS]:
                is_time = _role(key) in ("duration", "time")
                if is_time and len(beside) == len(each.labels):
                    each.neighbours.append((key, without_arrays(beside)))
                    each.doubts.append(f"{key} was taken to be in the order of {each.name}.")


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


def unread_in(values: Mapping[str, Any], path: str = "") -> list[tuple[str, Unread]]:
    """Those that were not read, by name."""
    found = []
    for key, value in values.items():
        name = f"{path}/{key}".strip("/")
        if isinstance(value, Unread):
            found.append((name, value))
        elif isinstance(value, dict):
            found += unread_in(value, name)
        elif isinstance(value, list) and count_numbers(value) > 3 and as_array(value) is None:
            found += [(name, Unread("the rows differ in length"))] * (not _are_rows(value))
    return found


def _are_rows(values: list[Any]) -> bool:
    """Whether a list is a table's rows, each with a label or as a dictionary."""
    if all(isinstance(each, dict) for each in values):
        cells = [as_cell(each) for each in values[0].values()]
        named = any(_role(key) in ("counts", "hwp") for key in values[0])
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


def are_labels(values: Any) -> bool:
    """Whether a value is a list of projections or of bases."""
    texts = isinstance(values, list) and all(isinstance(each, str) for each in values)
    return texts and all(is_label(x) or is_basis(x) or x in ("+45", "-45") for x in values)


def are_kets(values: Any) -> bool:
    """Whether a value has a row for each setting, with each qubit's H and V amplitudes."""
    if not isinstance(values, np.ndarray) or values.ndim != 2 or values.shape[1] % 2:
        return False
    if len(values) < 3 or not 0 < values.shape[1] <= 2 * MAX_QUBITS or not (abs(values) < 2).all():
        return False
    return bool((abs(np.linalg.norm(values.reshape(-1, 2), axis=1) - 1) < 0.02).all())


def _numbers_in(value: Any) -> Iterator[float]:
    value = without_arrays(value)
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _numbers_in(each)
    elif isinstance(value, int | float):
        yield value


def _like_times(values: Any) -> bool:
    """Whether a list is positive and, unlike counts, takes few values or nearly one."""
    if not isinstance(values, np.ndarray) or values.ndim != 1 or values.dtype.kind == "c":
        return False
    if len(values) < 16 or not 0 < values.min() < values.max():
        return False
    return bool(len(np.unique(values)) <= 3 or values.max() < 1.3 * values.min())


def _like_counts(array: Any) -> bool:
    """Unlike a ket, a matrix of Pauli's or a rising list of angles."""
    real = array.real[np.isfinite(array)].astype(float)
    is_range = array.ndim == 1 and len(real) > 3 and np.ptp(np.diff(real)) < 1e-9
    is_range |= array.ndim == 1 and len(real) > 9 and bool((np.diff(real) > 0).all())
    return real.size > 0 and real.max() > 4 and not is_range and (array.ndim > 1 or real.min() >= 0)


def without_arrays(value: Any) -> Any:
    """With a list in place of an array."""
    return value.squeeze().tolist() if isinstance(value, np.ndarray) else value


def _unquoted(value: Any) -> Any:
    """A whole number that was stored as text."""
    return (
        float(value) if isinstance(value, str) and value.isascii() and value.isdecimal() else value
    )


def as_cell(value: Any) -> str:
    """A value as the cell of a table. A list of letters is one label."""
    if isinstance(value, list) and value and all(isinstance(each, str) for each in value):
        return cell_text(
            " ".join(value) if are_labels(value) and not is_basis(value[0]) else "".join(value)
        )
    if isinstance(value, list) and len(value) == 1:
        return as_cell(value[0])
    return cell_text(value.reason if isinstance(value, Unread) else value)


def _role(key: str) -> str | None:
    """What a name suggests, whichever of its assignments this is."""
    return Heading(key.partition("#")[0]).role
