"""Which column is which: as the options say, or by their headings and contents."""

import re
from collections.abc import Sequence

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import COLUMNS, SPLITS, ReadOptions, Refusal, flag, option_text
from bluesky_tomo.formats.parsing import SECONDS, in_letters, numerals, ports_of
from bluesky_tomo.formats.tables.headings import Heading
from bluesky_tomo.formats.tables.table import Column, Table
from bluesky_tomo.optics.arrays import Real

_DETECTOR = re.compile(r"(?:counts?|rate) (?:\d|[a-d])")
# Words that name a part of one measurement, and not what was measured.
_OF_APPARATUS = re.compile(
    r"(?:det|chan|input|output|port|apd|spad|spcm|snspd|pmt|trans|refl|orth|alice|bob|signal|idler|"
    r"herald|trig|raw|net|corr|norm|total|sum|exp[et]|theor|prob|time|col|unnamed|value|min$|max$)"
)
_BRIGHTNESS = re.compile(r"\b(?:monitor|power|brightness)\b")


def named_headings(options: ReadOptions) -> list[str]:
    """Every heading that the options may be naming."""
    given = [name for option in (*COLUMNS, "split_by") for name in _names(getattr(options, option))]
    return [part.strip() for name in given for part in (name, *name.split(","))]


class Columns:
    """A table's columns by role. A column that an option names has no other role."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._wants_singles = options.given("window", "pulse_rate") or any(
            each.heading.role == "window" for each in table.columns
        )
        self.named = {option: self._find(option, getattr(options, option)) for option in COLUMNS}
        split_by = None if options.split_by in SPLITS else options.split_by
        self.named["split_by"] = self._find("split_by", split_by)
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
        settings = [x for x in self.free if x.labelled or x.heading.role in ("hwp", "qwp")]
        named = self.named["label_columns"] or self.named["angle_columns"]
        if not named and all(each.heading.is_input for each in settings):
            return []
        found = (each for each in self.free if each.heading.is_input and each.sample)
        return [each for each in found if each in settings or not each.numeric]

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
                raise _ambiguous(found, "the projections", "label_columns")
            return found[:1]
        kinds = {each.heading.words.rstrip("s"): each for each in found if each in headed}
        if len(found) == len(kinds) == 2 and "state" in kinds:
            raise Refusal(
                f"column {kinds['state']} may say what was prepared. If it is an analyzer's, name "
                "the qubits' columns in order with --label-columns",
                option_text("split_by", kinds["state"].heading.text),
            )
        trailing = any(each.numeric for each in self.free if found and each.place < found[0].place)
        if len(found) > 1 and trailing and not any(each.heading.text for each in found):
            message = (
                f"The columns {_listed(found)} were taken as the qubits, from left to right. "
                "--label-columns confirms or changes that order."
            )
            self._table.warn("assumed_column", message)
        return by_owner(found)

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
        halves = by_owner(halves)
        analyzers = [each.heading.analyzer for each in halves]
        if sorted(analyzers) != sorted(partners) or len(partners) != len(quarters):
            raise InputError(
                f"the plates' columns ({_listed(halves + quarters)}) do not pair up. Name each "
                "qubit's half- and quarter-wave plate with --angle-columns HWP1,QWP1,HWP2,QWP2"
            )
        return [each for half in halves for each in (half, partners[half.heading.analyzer])]

    def kets(self) -> list[Column]:
        """The H and the V amplitude of each qubit in turn; empty if there are none."""
        alphas, betas = (by_owner(self.with_role(role)) for role in ("alpha", "beta"))
        if len(alphas) != len(betas):
            return []
        return [each for pair in zip(alphas, betas, strict=True) for each in pair]

    def series(self) -> tuple[list[Column], bool]:
        """Columns that each hold all the counts, and whether they are repeats of each other."""
        named = self.named["counts_column"] or self.named["rate_column"]
        if self._options.split_by == "columns":
            if len(found := named or self._candidates(every_number=True)) < 2:
                raise InputError("--split-by columns needs several columns of counts")
            return found, False
        labels = self.labels()
        n_qubits = sum(len(in_letters(each.sample[0])) for each in labels if each.sample)
        n_qubits = n_qubits or len(self.kets() or self.angles()) // 2
        if not n_qubits or len(named) in (1, 2**n_qubits) or self._outcomes(n_qubits):
            return [], False
        repeats = [
            each
            for each in self.free
            if each.heading.is_numbered_repeat and each.role in (None, "counts", "other")
        ]
        if len(repeats) > 1 and not named:
            return repeats, True
        found = named or self._candidates()
        if len(found) < 2 or self._table.has_bases:
            return [], False
        if self._options.split_by == "none":
            return found, True
        if named or not _name_measurements(found):
            return [], False
        message = (
            f"The columns {_listed(found)} were each taken as a measurement. --split-by columns "
            "confirms that, --split-by none takes them as repeats, and --counts-column picks one."
        )
        self._table.warn("assumed_split", message)
        return found, False

    def counts(self, n_qubits: int) -> list[Column]:
        """The coincidences: one column, or one for each outcome."""
        named = self.named["counts_column"] or self.named["rate_column"]
        found = named or self._outcomes(n_qubits) or self._candidates()
        if self._table.has_bases:
            return self._of_bases(found, n_qubits)
        if named and len(named) not in (1, 2**n_qubits):
            raise Refusal(
                f"{n_qubits} qubit(s) have one column of counts, or {2**n_qubits} with two "
                f"detectors per qubit, but {len(named)} were named. If they are repeats, give "
                "--split-by none; if each is a measurement, --split-by columns",
                "--split-by columns",
            )
        if named or self._outcomes(n_qubits):
            return found
        if len(found) > 1:
            raise self._which_counts(found)
        if not found:
            raise Refusal(
                f"no column holds counts; there are only {_listed(self._table.columns)}. "
                "Name it with --counts-column"
            )
        if found[0].heading.text and found[0].heading.role is None:
            message = f"Column {found[0]} was taken as the counts; --counts-column confirms that."
            self._table.warn("assumed_column", message)
        return found

    def implied_time(self, column: Column) -> float | None:
        """How long a column's values were counted, if they are rates with errors beside them."""
        errors = [each for each in self.with_role("derived") if each.numeric and each.varies]
        errors = [each for each in errors if each.heading.subject == column.heading.subject]
        errors = [each for each in errors if not {"fit", "variance"} & set(each.heading.subject)]
        if not errors:
            return None
        values, spread = (_rough_values(each) for each in (column, errors[0]))
        if len(values) != len(spread) or not (used := (values > 0) & (spread > 0)).any():
            return None
        return float(np.median(values[used] / spread[used] ** 2))

    def time(self) -> Column | None:
        """The counting times."""
        clockless = [each for each in self.with_role("time") if not self._is_clock(each)]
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
        for each in [] if found else self.free:
            if each.numeric and _BRIGHTNESS.search(each.heading.words) and each.varies:
                message = (
                    f"Column {each} was not used, and the source was taken as steady. If it is "
                    "proportional to the source's brightness, name it with --intensity-column."
                )
                self._table.warn("unused_column", message)
        return _only(found, "the intensity", "intensity_column")

    def _outcomes(self, n_qubits: int) -> list[Column]:
        found = [each for each in self.free if each.numeric or not each.sample]
        found = [each for each in found if each.role == "counts" or ports_of(each.heading.text)]
        return by_outcome(found, n_qubits)

    def _candidates(self, every_number: bool = False) -> list[Column]:
        """The columns that may be the coincidences."""
        singles = set(self._detectors())
        found = [x for x in self.with_role("counts") if not x.labelled and x not in singles]
        # A column headed N that runs 1, 2, 3, ... numbers the rows.
        found = [each for each in found if not _is_index(each)]
        found = [each for each in found if not _is_rate_of_another(each, found)] or found
        empty = [each for each in self.free if each.heading.role == "counts" and not each.sample]
        found = found or empty[:1] or self._unknown_numbers(None, "other")
        if every_number and len(found) < 2:
            found = self._unknown_numbers(None, "other", "counts")
        found = [each for each in found if each.role != "other" or " " in each.heading.words]
        if not every_number and not _name_measurements(found):
            found = [each for each in found if each.role != "other"]
        if self._table.has_bases:
            return found
        # An idle channel counts nothing.
        return [each for each in found if each.text.strip("0.,\n")] or found

    def _of_bases(self, found: list[Column], n_qubits: int) -> list[Column]:
        size = 2**n_qubits
        if len(found) != size:
            first = [each.place for each in found[:size]]
            raise Refusal(
                f"each basis needs the counts of its {size} outcomes, but the columns that may "
                f"hold counts are {_listed(found)}. Name the outcomes with --counts-column, in the "
                "order ++, +-, -+, --",
                option_text("counts_column", first) if len(first) == size else "",
            )
        if not (self._options.given("counts_column", "rate_column") or self._outcomes(n_qubits)):
            message = (
                f"The columns {_listed(found)} were taken as the outcomes, in an order like "
                "++, +-, -+, --. --counts-column confirms or changes that."
            )
            self._table.warn("assumed_column", message)
        return found

    def _which_counts(self, found: list[Column]) -> Refusal:
        """The refusal that offers the column which changes most, as coincidences do."""
        values = {each: _rough_values(each) for each in found[:40]}
        likely = max(values, key=lambda x: values[x].std() / (abs(values[x].mean()) + 10))
        message = (
            f"the columns {_listed(found)} could each hold the coincidences: choose with "
            "--counts-column, or with --rate-column and --time if they are rates. If each is a "
            "measurement, give --split-by columns; if they are repeats, --split-by none"
        )
        unique = self._matching(likely.heading.text) == [likely]
        name = likely.heading.text if unique else likely.place
        if likely.hertz or (values[likely] % 1).any():
            time = "" if self._options.time or self.time() else " --time SECONDS"
            return Refusal(message, option_text("rate_column", name) + time)
        return Refusal(message, option_text("counts_column", name))

    def _is_clock(self, column: Column) -> bool:
        if re.search(r"\d[:/-]\d", column.sample[0]) and not column.numeric:
            return True
        files = self._table.files or [""]
        first = _rough_values(column)[: files.count(files[0]) * self._table.is_log]
        # A clock gains about a step with each reading of a log, which a duration does not.
        steps = np.diff(first)
        return bool(len(steps) and steps.min() > max(0.5 * steps.max(), 0.3 * min(first[0], 1)))

    def _detectors(self) -> list[Column]:
        """Such as "counts 1" and "counts 2", which beside coincidences are singles."""
        found = self.with_role("counts")
        if not any(each.heading.names_coincidences for each in found):
            return []
        return [each for each in found if _DETECTOR.fullmatch(each.heading.words)]

    def _unknown_numbers(self, *roles: str | None) -> list[Column]:
        unknown = (each for each in self.free if each.role in (roles or [None]))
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
            or [each for each in columns if f"#{each.place}" == name]
            or [each for each in columns if name and each.heading.text.lower() == name.lower()]
            or [each for each in columns if str(each.place) == name]
            or [each for each in columns if words and each.heading.words == words]
        )


def by_outcome(columns: Sequence[Column], n_qubits: int) -> list[Column]:
    """Columns such as counts_TR in the order TT, TR, RT, RR; empty unless all are there."""
    ports = {each: ports_of(each.heading.text) or each.heading.outcome or "" for each in columns}
    found = [each for each in columns if len(ports[each]) == n_qubits]
    if not len(found) == len({ports[each] for each in found}) == 2**n_qubits:
        return []
    return sorted(found, key=ports.__getitem__, reverse=True)


def by_owner(columns: list[Column]) -> list[Column]:
    """In the order that their headings give, such as Alice and Bob; else from left to right."""
    owners = {each.heading.owner for each in columns}
    if None in owners or len(owners) != len(columns):
        return columns
    return sorted(columns, key=lambda each: each.heading.owner or 0)


def _names(given: object) -> list[str]:
    if given is None:
        return []
    return [str(each) for each in (given if isinstance(given, list | tuple) else [given])]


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


def _name_measurements(columns: Sequence[Column]) -> bool:
    """Whether headings are all the same word for counts, or name states and not detectors."""
    if len(columns) < 2 or not all(each.heading.text for each in columns):
        return False
    if len({each.heading.text for each in columns}) == 1:
        return columns[0].role == "counts"
    subjects = [each.heading.subject for each in columns]
    worded = all(any(len(word) > 2 and word.isalpha() for word in each) for each in subjects)
    if not worded or any(_OF_APPARATUS.match(word) for each in subjects for word in each):
        return False
    values = [_rough_values(each) for each in columns]
    # Singles and the like hardly change from one projection to the next.
    return all(len(x) and not (x % 1).any() and 0 <= x.min() < 0.7 * x.max() for x in values)


def _rough_values(column: Column) -> Real:
    """The first values, for a guess; they have not been checked."""
    cells = numerals.without_units("\n".join(column.sample))[0].split("\n")
    found = (numerals.to_complex(each.replace(",", ".")) for each in cells)
    return np.clip([each.real for each in found if each is not None] or [0.0], -1e18, 1e18)


def _only(columns: list[Column], what: str, option: str) -> Column | None:
    if len(columns) > 1:
        raise _ambiguous(columns, what, option)
    return columns[0] if columns else None


def _ambiguous(columns: Sequence[Column], what: str, option: str) -> InputError:
    message = f"the columns {_listed(columns)} could each hold {what}: choose with {flag(option)}"
    return Refusal(message, option_text(option, columns[-1].place))


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join([*map(str, columns[:40]), *["..."] * (len(columns) > 40)])
