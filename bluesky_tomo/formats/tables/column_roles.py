"""Which column is which: as the options say, or by their headings and contents."""

import re
from collections.abc import Sequence

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import COLUMNS, ReadOptions, flag
from bluesky_tomo.formats.parsing import in_letters
from bluesky_tomo.formats.tables.headings import SECONDS, Heading
from bluesky_tomo.formats.tables.table import Column, Table

_DETECTOR = re.compile(r"(?:counts?|rate) (?:\d|[a-d])")
_BRIGHTNESS = re.compile(r"\b(?:monitor|power|brightness)\b")


def named_headings(options: ReadOptions) -> list[str]:
    """Every heading that the options may be naming."""
    given = [name for option in COLUMNS for name in _names(getattr(options, option))]
    return [part.strip() for name in given for part in (name, *name.split(","))]


class Columns:
    """A table's columns by role. A column that an option names has no other role."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table = table
        self._wants_singles = options.given("window", "pulse_rate") or any(
            each.heading.role == "window" for each in table.columns
        )
        self.named = {option: self._find(option, getattr(options, option)) for option in COLUMNS}
        taken = [column for columns in self.named.values() for column in columns]
        for column in taken:
            if taken.count(column) > 1:
                raise InputError(f"the options name column {column} twice")
        self._free = [column for column in table.columns if column not in taken]

    def with_role(self, *roles: str) -> list[Column]:
        """The columns whose headings suggest one of these roles, and which hold something."""
        return [each for each in self._free if each.heading.role in roles and each.sample]

    def labels(self) -> list[Column]:
        """One column of labels, or one a qubit in the qubits' order; empty if there are none."""
        if self.named["label_columns"]:
            return self.named["label_columns"]
        found = [each for each in self._free if each.labelled]
        headed = [each for each in found if each.heading.role == "label"]
        # A column that never changes is a remark, such as the pump's polarization.
        found = [each for each in found if each in headed or _varies(each)]
        whole = [each for each in found if len(in_letters(each.sample[0])) > 1]
        found = [each for each in whole if each in headed] or found
        if len(found) > 1:
            found = [each for each in found if not _is_remark(each)] or found
        if len(found) > 1 and any(each in whole for each in found):
            if len({in_letters(each.text) for each in found}) > 1:
                raise _ambiguous(found, "the projections", "label_columns")
            return found[:1]
        trailing = any(each.numeric for each in self._free if found and each.place < found[0].place)
        if len(found) > 1 and trailing and not any(each.heading.text for each in found):
            message = (
                f"The columns {_listed(found)} were taken as the qubits, from left to right. "
                "--label-columns confirms or changes that order."
            )
            self._table.warn("assumed_column", message)
        return _by_owner(found)

    def angles(self) -> list[Column]:
        """The half- and the quarter-wave plate of each qubit in turn; empty if there are none."""
        if named := self.named["angle_columns"]:
            if len(named) % 2:
                raise InputError("--angle-columns takes a half- and a quarter-wave plate a qubit")
            return named
        halves, quarters = (
            _by_owner([each for each in self._free if each.heading.role == role])
            for role in ("hwp", "qwp")
        )
        partners = {each.heading.analyzer: each for each in quarters}
        # A half-wave plate that has no partner and stands still is no analyzer's.
        halves = [each for each in halves if each.heading.analyzer in partners or _varies(each)]
        halves = _by_owner(halves)
        analyzers = [each.heading.analyzer for each in halves]
        if sorted(analyzers) != sorted(partners) or len(partners) != len(quarters):
            raise InputError(
                f"the plates' columns ({_listed(halves + quarters)}) do not pair up. Name each "
                "qubit's half- and quarter-wave plate with --angle-columns HWP1,QWP1,HWP2,QWP2"
            )
        return [each for half in halves for each in (half, partners[half.heading.analyzer])]

    def kets(self) -> list[Column]:
        """The H and the V amplitude of each qubit in turn; empty if there are none."""
        alphas, betas = (_by_owner(self.with_role(role)) for role in ("alpha", "beta"))
        if len(alphas) != len(betas):
            return []
        return [each for pair in zip(alphas, betas, strict=True) for each in pair]

    def counts(self, n_qubits: int) -> list[Column]:
        """The coincidences: one column, or one an outcome."""
        if named := self.named["counts_column"] or self.named["rate_column"]:
            if len(named) not in (1, 2**n_qubits):
                raise InputError(
                    f"{n_qubits} qubit(s) have one column of counts, or {2**n_qubits} with two "
                    f"detectors a qubit, but {len(named)} were named"
                )
            return named
        found = [each for each in self.with_role("counts") if not each.labelled]
        bare = [each for each in self._free if each.heading.words == "r" * n_qubits]
        if outcomes := by_outcome(found + bare, n_qubits):
            return outcomes
        singles = set(self._detectors())
        found = [each for each in found if each not in singles]
        # A column headed N that runs 1, 2, 3, ... numbers the rows.
        found = [each for each in found if not _is_index(each)]
        found = [each for each in found if not _is_rate_of_another(each, found)] or found
        empty = [each for each in self._free if each.heading.role == "counts" and not each.sample]
        found = found or empty[:1] or self._unknown_numbers()
        if len(found) > 1:
            raise _ambiguous(found, "the coincidences", "counts_column")
        if not found:
            raise InputError(
                f"no column holds counts; there are only {_listed(self._table.columns)}. "
                "Name it with --counts-column"
            )
        if found[0].heading.text and found[0].heading.role is None:
            message = f"Column {found[0]} was taken as the counts; --counts-column confirms that."
            self._table.warn("assumed_column", message)
        return found

    def time(self) -> Column | None:
        """The counting times."""
        clockless = [each for each in self.with_role("time") if not _is_clock(each)]
        found = self.named["time_column"] or self.with_role("duration") or clockless
        for each in [] if found else self._unknown_numbers():
            timelike = "time" in each.heading.words or SECONDS.get(each.heading.unit or "?")
            # Whatever its heading, a column of a few positive values may well be exposures.
            timelike = timelike or (len(set(each.sample)) <= 3 and _is_positive(each))
            if timelike and 1 < len(set(each.sample)) < len(each.sample):
                message = (
                    f"Column {each} was not used, and all rows were taken as counted equally "
                    "long. If it holds the counting times, name it with --time-column."
                )
                self._table.warn("unused_column", message)
        return _only(found, "the counting time", "time_column")

    def singles(self, n_qubits: int, detectors: int) -> list[Column]:
        """By qubit, the transmitted port first; empty unless every detector has a column."""
        needed = n_qubits * detectors
        if named := self.named["singles_columns"]:
            if len(named) != needed:
                raise InputError(f"--singles-columns needs {needed} columns, not {len(named)}")
            return named
        found = self.with_role("singles") or self._detectors()
        keys = {(each.heading.owner or 0, each.heading.outcome == "r"): each for each in found}
        if len(found) == len(keys) == needed and sum(port for _, port in keys) == needed - n_qubits:
            return [keys[key] for key in sorted(keys)]
        if found and self._wants_singles:
            message = (
                f"The singles in {_listed(found)} were not used: they are not plainly one column "
                f"for each of {needed} detector(s). --singles-columns names them in order."
            )
            self._table.warn("unused_column", message)
        return []

    def intensity(self) -> Column | None:
        """The source's relative brightness."""
        found = self.named["intensity_column"] or self.with_role("intensity")
        for each in [] if found else self._free:
            if each.numeric and _BRIGHTNESS.search(each.heading.words) and _varies(each):
                message = (
                    f"Column {each} was not used, and the source was taken as steady. If it is "
                    "proportional to the source's brightness, name it with --intensity-column."
                )
                self._table.warn("unused_column", message)
        return _only(found, "the intensity", "intensity_column")

    def _detectors(self) -> list[Column]:
        """Such as "counts 1" and "counts 2", which beside coincidences are singles."""
        found = self.with_role("counts")
        if not any(each.heading.names_coincidences for each in found):
            return []
        return [each for each in found if _DETECTOR.fullmatch(each.heading.words)]

    def _unknown_numbers(self) -> list[Column]:
        unknown = (each for each in self._free if each.heading.role is None)
        return [each for each in unknown if each.numeric and not _is_index(each)]

    def _find(self, option: str, given: object) -> list[Column]:
        found = []
        for name in _names(given):
            parts = [name] if self._matching(name) else name.split(",")
            for part in parts:
                if len(matches := self._matching(part)) != 1:
                    raise InputError(
                        f"{flag(option)}: {'several columns are' if matches else 'no column is'} "
                        f"called {part!r}. Give a heading, or a column's number from 1; the "
                        f"columns are {_listed(self._table.columns)}"
                    )
                found += matches
        return found

    def _matching(self, name: str) -> list[Column]:
        columns, name = self._table.columns, " ".join(name.split())
        words = Heading(name).words
        return (
            [each for each in columns if name and each.heading.text == name]
            or [each for each in columns if name and each.heading.text.lower() == name.lower()]
            or [each for each in columns if str(each.place) == name]
            or [each for each in columns if words and each.heading.words == words]
        )


def by_outcome(columns: Sequence[Column], n_qubits: int) -> list[Column]:
    """Columns such as counts_TR in the order TT, TR, RT, RR; empty unless all are there."""
    found = [each for each in columns if len(each.heading.outcome or "") == n_qubits]
    if not len(found) == len({each.heading.outcome for each in found}) == 2**n_qubits:
        return []
    return sorted(found, key=lambda each: each.heading.outcome or "", reverse=True)


def _by_owner(columns: list[Column]) -> list[Column]:
    """In the order that their headings give, such as Alice and Bob; else from left to right."""
    owners = {each.heading.owner for each in columns}
    if None in owners or len(owners) != len(columns):
        return columns
    return sorted(columns, key=lambda each: each.heading.owner or 0)


def _names(given: object) -> list[str]:
    if given is None:
        return []
    return [str(each) for each in (given if isinstance(given, list | tuple) else [given])]


def _varies(column: Column) -> bool:
    return bool(column.text.replace(column.sample[0], "").strip())


def _is_positive(column: Column) -> bool:
    return all(cell.strip("0.,") and not cell.startswith("-") for cell in column.sample)


def _is_remark(column: Column) -> bool:
    ticks = set(column.sample) <= {"-", "+"} and column.heading.owner is None
    return (
        column.heading.is_note
        or column.heading.role == "other"
        or (ticks and bool(column.heading.text))
    )


def _is_index(column: Column) -> bool:
    counting = ([str(row + first) for row in range(len(column.sample))] for first in (0, 1))
    named = column.heading.words in ("counts", "coincidences")
    return not named and len(column.sample) > 3 and column.sample in counting


def _is_rate_of_another(column: Column, columns: Sequence[Column]) -> bool:
    """Such as "rate" beside "counts", or "coincidence rate" beside "coincidences"."""
    if column.heading.words == "coincidence rate":
        return any(each.heading.words == "coincidences" for each in columns)
    return column.heading.words in ("rate", "count rate")


def _is_clock(column: Column) -> bool:
    return bool(re.search(r"\d[:/-]\d", column.sample[0]))


def _only(columns: list[Column], what: str, option: str) -> Column | None:
    if len(columns) > 1:
        raise _ambiguous(columns, what, option)
    return columns[0] if columns else None


def _ambiguous(columns: Sequence[Column], what: str, option: str) -> InputError:
    return InputError(
        f"the columns {_listed(columns)} could each hold {what}: choose with {flag(option)}"
    )


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join([*map(str, columns[:40]), *["..."] * (len(columns) > 40)])
