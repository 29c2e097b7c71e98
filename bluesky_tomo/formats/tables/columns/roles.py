"""The columns of settings, times, singles and brightness."""

import re
from copy import copy
from itertools import groupby

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import COLUMNS, SPLITS, ReadOptions, Refusal, option_text
from bluesky_tomo.formats.parsing import in_letters, numerals
from bluesky_tomo.formats.tables.columns.naming import ambiguous, listed, named_by, only
from bluesky_tomo.formats.tables.table import Column, Table
from bluesky_tomo.optics.arrays import Real

_DETECTOR = re.compile(r"(?:counts?|rate) (?:\d|[a-d])")
_OF_SETTINGS = ("hwp", "qwp", "alpha", "beta")
_BRIGHTNESS = re.compile(r"\b(?:monitor|power|brightness)\b")


class Columns:
    """A table's columns by role. A column that an option names has no other role."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options = table, options
        self._wants_singles = options.given("window", "pulse_rate") or any(
            each.heading.role == "window" for each in table.columns
        )
        self.named = {
            option: named_by(table, option, getattr(options, option)) for option in COLUMNS
        }
        split_by = None if options.split_by in SPLITS else options.split_by
        self.named["split_by"] = named_by(table, "split_by", split_by)
        taken = [column for columns in self.named.values() for column in columns]
        for column in taken:
            if taken.count(column) > 1:
                raise InputError(f"the options name column {column} twice")
        self.free = [column for column in table.columns if column not in taken]

    def with_role(self, *roles: str) -> list[Column]:
        """The columns whose headings suggest one of these roles, and which hold something."""
        return [each for each in self.free if each.role in roles and each.sample]

    def inputs(self) -> list[Column]:
        """The columns that say what was prepared, if others say what was measured."""
        settings = [x for x in self.free if x.labelled or x.heading.role in _OF_SETTINGS]
        named = self.named["label_columns"] or self.named["angle_columns"]
        if not named and all(each.heading.is_input for each in settings):
            return []
        found = (each for each in self.free if each.heading.is_input and each.sample)
        return [each for each in found if each in settings or not each.numeric]

    def of_inputs(self) -> "Columns":
        """Only the `inputs`, whose `labels`, `angles` and `kets` are then the preparers'."""
        preparers = copy(self)
        preparers.free, preparers.named = self.inputs(), {option: [] for option in self.named}
        return preparers

    def labels(self) -> list[Column]:
        """One column of labels, or one a qubit in the qubits' order; empty if there are none."""
        if self.named["label_columns"]:
            return self.named["label_columns"]
        inputs = self.inputs()
        found = [each for each in self.free if each.labelled and each not in inputs]
        found = [each for each in found if each.role != "sample"] or found
        headed = [each for each in found if each.heading.role == "label"]
        # A column that never changes is a remark, such as the pump's polarization.
        found = [each for each in found if each in headed or each.varies]
        whole = [each for each in found if len(in_letters(each.sample[0])) > 1]
        found = [each for each in whole if each in headed] or found
        if len(found) > 1:
            found = [each for each in found if not _is_remark(each)] or found
        if len(found) > 1 and any(each in whole for each in found):
            if len({in_letters(each.text) for each in found}) > 1:
                if found[0].heading.text and found[0].heading == found[1].heading:
                    raise Refusal(
                        f"several columns are headed {found[0]}, so tables seem to stand side by "
                        "side. Move them under each other, or keep one"
                    )
                raise ambiguous(found, "the projections", "label_columns")
            return found[:1]
        kinds = {each.heading.words.rstrip("s"): each for each in found if each in headed}
        if len(found) == len(kinds) == 2 and "state" in kinds:
            raise Refusal(
                f"column {kinds['state']} may say what was prepared. If it is an analyzer's, name "
                "the qubits' columns in order with --label-columns. If this is process "
                "tomography, head the column `input`",
                option_text("split_by", kinds["state"].heading.text),
            )
        trailing = any(each.numeric for each in self.free if found and each.place < found[0].place)
        if len(found) > 1 and trailing and not any(each.heading.text for each in found):
            message = (
                f"The columns {listed(found)} were taken as the qubits, from left to right. "
                "--label-columns confirms or changes that order."
            )
            self.table.warn("assumed_column", message)
        return _like_inputs(by_owner(found), [each for each in inputs if each.labelled])

    def angles(self) -> list[Column]:
        """The half- and the quarter-wave plate of each qubit in turn; empty if there are none."""
        if named := self.named["angle_columns"]:
            if len(named) % 2:
                raise InputError("--angle-columns takes a half- and a quarter-wave plate a qubit")
            return named
        inputs = self.inputs()
        halves, quarters = (
            by_owner([x for x in self.free if x.heading.role == role and x not in inputs])
            for role in ("hwp", "qwp")
        )
        partners = {each.heading.analyzer: each for each in quarters}
        # A half-wave plate that has no partner and stands still is no analyzer's.
        halves = [each for each in halves if each.heading.analyzer in partners or each.varies]
        halves = _like_inputs(by_owner(halves), [x for x in inputs if x.heading.role == "hwp"])
        analyzers = [each.heading.analyzer for each in halves]
        if sorted(analyzers) != sorted(partners) or len(partners) != len(quarters):
            raise Refusal(
                f"the plates' columns ({listed(halves + quarters)}) do not pair up. Name each "
                "qubit's half- and quarter-wave plate with --angle-columns HWP1,QWP1,HWP2,QWP2. "
                "If the polarizers were turned instead, write out what each setting passed"
            )
        return [each for half in halves for each in (half, partners[half.heading.analyzer])]

    def kets(self) -> list[Column]:
        """The H and the V amplitude of each qubit in turn; empty if there are none."""
        inputs = self.inputs()
        alphas, betas = (
            by_owner([each for each in self.with_role(role) if each not in inputs])
            for role in ("alpha", "beta")
        )
        if len(alphas) != len(betas):
            return []
        return [each for pair in zip(alphas, betas, strict=True) for each in pair]

    def time(self) -> Column | None:
        """The counting times."""
        clockless = [each for each in self.with_role("time") if not self._is_clock(each)]
        found = self.named["time_column"] or self.with_role("duration") or clockless
        for each in [] if found or self.table.is_log else self.with_role("time"):
            # A clock does not come back to a value that it has left.
            if len(list(groupby(each.sample))) > len(set(each.sample)):
                message = (
                    f"Column {each} was taken as a clock, and all rows as counted equally long. "
                    "If it holds the counting times, write them in seconds."
                )
                self.table.warn("unused_column", message)
        return only(found, "the counting time", "time_column")

    def singles(self, n_qubits: int, detectors: int) -> list[Column]:
        """By qubit, the transmitted port first; empty unless every detector has a column."""
        needed = n_qubits * detectors
        if named := self.named["singles_columns"]:
            if len(named) != needed:
                raise InputError(f"--singles-columns needs {needed} columns, not {len(named)}")
            return named
        found = self.with_role("singles") or self.detectors()
        keys = {(each.heading.owner or 0, each.heading.outcome == "r"): each for each in found}
        if len(found) == len(keys) == needed and sum(port for _, port in keys) == needed - n_qubits:
            return [keys[key] for key in sorted(keys)]
        if found and self._wants_singles:
            message = (
                f"The singles in {listed(found)} were not used: they are not plainly one column "
                f"for each of {needed} detector(s). --singles-columns names them in order."
            )
            self.table.warn("unused_column", message)
        return []

    def intensity(self) -> Column | None:
        """The source's relative brightness."""
        found = self.named["intensity_column"] or self.with_role("intensity")
        return only(found, "the intensity", "intensity_column")

    def note_unused(self) -> None:
        """Once all is read, name the columns left over that may be times or brightness."""
        roles, options = self.table.roles, self.options
        left = [x for x in self.unknown_numbers(None, "other") if x.place not in roles and x.varies]
        monitors = [each for each in left if _BRIGHTNESS.search(each.heading.words)]
        for each in [] if "intensity" in roles.values() else monitors:
            message = (
                f"Column {each} was not used, and the source was taken as steady. If it is "
                "proportional to the source's brightness, name it with --intensity-column."
            )
            self.table.warn("unused_column", message)
        left = [each for each in left if each not in monitors and self._may_be_exposure(each)]
        if not left or options.given("time", "time_column"):
            return
        timed = "time" in roles.values()
        confirming = "Naming the times with --time-column" if timed else "--time"
        message = (
            f"Column(s) {listed(left)} change from row to row, and were not used"
            f"{'' if timed else '; all rows were taken as counted equally long'}. If one holds the "
            "counting times or the source's brightness, name it with --time-column or "
            f"--intensity-column. {confirming} confirms that none does."
        )
        self.table.warn("unused_column", message)

    def detectors(self) -> list[Column]:
        """Such as "counts 1" and "counts 2", which beside coincidences are singles."""
        found = self.with_role("counts")
        if not any(each.heading.names_coincidences for each in found):
            return []
        return [each for each in found if _DETECTOR.fullmatch(each.heading.words)]

    def unknown_numbers(self, *roles: str | None) -> list[Column]:
        """The numeric columns of these roles; by default, of none."""
        unknown = (each for each in self.free if each.role in (roles or [None]))
        return [each for each in unknown if each.numeric and not is_index(each)]

    def _may_be_exposure(self, column: Column) -> bool:
        """Unless it sums up others, has zeros, or keeps rising as a clock does."""
        if column.heading.words in ("mean", "average", "total", "sum"):
            return False
        values = rough_values(column)
        files = self.table.files or [""] * len(values)
        steps = np.diff(values[: files.count(files[0])])
        return values.min() > 0 and not (len(steps) > 2 and steps.min() > 0.5 * steps.max() > 0)

    def _is_clock(self, column: Column) -> bool:
        if re.search(r"\d[:/-]\d", column.sample[0]) and not column.numeric:
            return True
        files = self.table.files or [""]
        first = rough_values(column)[: files.count(files[0]) * self.table.is_log]
        # A clock gains about a step with each reading of a log, which a duration does not.
        steps = np.diff(first)
        return bool(len(steps) and steps.min() > max(0.5 * steps.max(), 0.3 * min(first[0], 1)))


def by_owner(columns: list[Column]) -> list[Column]:
    """In the order that their headings give, such as Alice and Bob; else from left to right."""
    owners = {each.heading.owner for each in columns}
    if None in owners or len(owners) != len(columns):
        return columns
    return sorted(columns, key=lambda each: each.heading.owner or 0)


def _like_inputs(outputs: list[Column], inputs: list[Column]) -> list[Column]:
    """In the order of the inputs, if their headings name the same photons."""
    photons = [each.heading.photon for each in by_owner(inputs)]
    if sorted(photons) != sorted({each.heading.photon for each in outputs}):
        return outputs
    return sorted(outputs, key=lambda each: photons.index(each.heading.photon))


def is_index(column: Column) -> bool:
    """Whether it only numbers the rows."""
    counting = ([str(row + first) for row in range(len(column.sample))] for first in (0, 1))
    named = column.heading.words in ("counts", "coincidences")
    return not named and len(column.sample) > 3 and column.sample in counting


def rough_values(column: Column) -> Real:
    """The first values, for a guess; they have not been checked."""
    cells = numerals.without_units("\n".join(column.sample))[0].split("\n")
    found = (numerals.to_complex(each.replace(",", ".")) for each in cells)
    return np.clip([each.real for each in found if each is not None] or [0.0], -1e18, 1e18)


def _is_remark(column: Column) -> bool:
    ticks = set(column.sample) <= {"-", "+"} and column.heading.owner is None
    return (
        column.heading.is_note
        or column.heading.role == "other"
        or (ticks and bool(column.heading.text))
    )
