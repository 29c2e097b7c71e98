"""The columns of coincidences: one, one for each outcome, or one for each series."""

import re
from collections.abc import Sequence

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import Refusal, option_text
from bluesky_tomo.formats.parsing import in_letters, labelled_series, ports_of
from bluesky_tomo.formats.tables.columns.naming import listed, matching
from bluesky_tomo.formats.tables.columns.roles import Columns, is_index, rough_values
from bluesky_tomo.formats.tables.table import Column

# Words that name a part of one measurement, and not what was measured.
_OF_APPARATUS = re.compile(
    r"(?:det|chan|input|output|port|apd|spad|spcm|snspd|pmt|trans|refl|orth|alice|bob|signal|idler|"
    r"herald|trig|raw|net|corr|norm|total|sum|exp[et]|theor|prob|time|col|unnamed|value|min$|max$)"
)


def series_columns(columns: Columns) -> tuple[list[Column], bool]:
    """Columns that each hold all the counts, and whether they are repeats of each other."""
    named = columns.named["counts_column"] or columns.named["rate_column"]
    if columns.options.split_by == "columns":
        if len(found := named or _candidates(columns, every_number=True)) < 2:
            raise InputError("--split-by columns needs several columns of counts")
        return found, False
    labels = columns.labels()
    n_qubits = sum(len(in_letters(each.sample[0])) for each in labels if each.sample)
    n_qubits = n_qubits or len(columns.kets() or columns.angles()) // 2
    if not n_qubits or len(named) in (1, 2**n_qubits) or _outcomes(columns, n_qubits):
        return [], False
    repeats = [
        each
        for each in columns.free
        if each.heading.is_numbered_repeat and each.role in (None, "counts", "other")
    ]
    if len(repeats) > 1 and not named:
        return repeats, True
    found = named or _candidates(columns)
    if len(found) < 2 or columns.table.has_bases:
        return [], False
    if _name_inputs(found, bool(columns.options.process)):
        return found, False
    if columns.options.split_by == "none":
        return found, True
    if named or not _name_measurements(found):
        return [], False
    message = (
        f"The columns {listed(found)} were each taken as a measurement. --split-by columns "
        "confirms that, --split-by none takes them as repeats, and --counts-column picks one."
    )
    columns.table.warn("assumed_split", message)
    return found, False


def count_columns(columns: Columns, n_qubits: int) -> list[Column]:
    """The coincidences: one column, or one for each outcome."""
    named = columns.named["counts_column"] or columns.named["rate_column"]
    found = named or _outcomes(columns, n_qubits) or _candidates(columns)
    if columns.table.has_bases:
        return _of_bases(columns, found, n_qubits)
    if named and len(named) not in (1, 2**n_qubits):
        raise Refusal(
            f"{n_qubits} qubit(s) have one column of counts, or {2**n_qubits} with two "
            f"detectors per qubit, but {len(named)} were named. If they are repeats, give "
            "--split-by none; if each is a measurement, --split-by columns",
            "--split-by columns",
        )
    ports = [] if named else _spelt_out_ports(columns, n_qubits)
    if ports and ports == found and not ports[0].heading.port:
        message = (
            f"The columns {listed(found)} were taken as the analyzer's two ports. "
            f"{option_text('counts_column', [each.heading.text for each in found])} confirms that, "
            f"and {option_text('counts_column', found[0].heading.text)} uses only the first."
        )
        columns.table.warn("assumed_column", message)
    if named or _outcomes(columns, n_qubits):
        return found
    if len(found) > 1:
        raise _which_counts(columns, found)
    if not found:
        raise Refusal(
            f"no column holds counts; there are only {listed(columns.table.columns)}. "
            "Name it with --counts-column"
        )
    if found[0].heading.text and found[0].heading.role is None:
        message = f"Column {found[0]} was taken as the counts; --counts-column confirms that."
        columns.table.warn("assumed_column", message)
    return found


def implied_time(columns: Columns, column: Column) -> float | None:
    """How long a column's values were counted, if they are rates with errors beside them."""
    errors = [each for each in columns.with_role("derived") if each.numeric and each.varies]
    errors = [each for each in errors if each.heading.subject == column.heading.subject]
    errors = [each for each in errors if not {"fit", "variance"} & set(each.heading.subject)]
    if not errors:
        return None
    values, spread = (rough_values(each) for each in (column, errors[0]))
    if len(values) != len(spread) or not (used := (values > 0) & (spread > 0)).any():
        return None
    return float(np.median(values[used] / spread[used] ** 2))


def by_outcome(columns: Sequence[Column], n_qubits: int) -> list[Column]:
    """Columns such as counts_TR in the order TT, TR, RT, RR; empty unless all are there."""
    ports = {each: ports_of(each.heading.text) or each.heading.outcome or "" for each in columns}
    found = [each for each in columns if len(ports[each]) == n_qubits]
    if not len(found) == len({ports[each] for each in found}) == 2**n_qubits:
        return []
    return sorted(found, key=ports.__getitem__, reverse=True)


def _outcomes(columns: Columns, n_qubits: int) -> list[Column]:
    found = [each for each in columns.free if each.numeric or not each.sample]
    found = [each for each in found if each.role == "counts" or ports_of(each.heading.text)]
    return by_outcome(found, n_qubits) or _spelt_out_ports(columns, n_qubits)


def _spelt_out_ports(columns: Columns, n_qubits: int) -> list[Column]:
    """One qubit's, such as "transmitted" and "reflected", or "counts" and "counts orthogonal"."""
    found = [each for each in columns.unknown_numbers(None, "counts") if each.heading.port]
    found += [each for each in columns.unknown_numbers("counts") if not each.heading.port]
    ports = [each.heading.port or "t" for each in found]
    if n_qubits != 1 or sorted(ports) != ["r", "t"]:
        return []
    return found if ports[0] == "t" else found[::-1]


def _candidates(columns: Columns, every_number: bool = False) -> list[Column]:
    """The columns that may be the coincidences."""
    singles = set(columns.detectors())
    found = [x for x in columns.with_role("counts") if not x.labelled and x not in singles]
    # A column headed N that runs 1, 2, 3, ... numbers the rows.
    found = [each for each in found if not is_index(each)]
    found = [each for each in found if not _is_rate_of_another(each, found)] or found
    empty = [each for each in columns.free if each.heading.role == "counts" and not each.sample]
    found = found or empty[:1] or columns.unknown_numbers(None, "other")
    if every_number and len(found) < 2:
        found = columns.unknown_numbers(None, "other", "counts")
    found = [each for each in found if each.role != "other" or " " in each.heading.words]
    if not every_number and not _name_measurements(found):
        found = [each for each in found if each.role != "other"]
    if columns.table.has_bases:
        return found
    # An idle channel counts nothing.
    return [each for each in found if each.text.strip("0.,\n")] or found


def _of_bases(columns: Columns, found: list[Column], n_qubits: int) -> list[Column]:
    size = 2**n_qubits
    if len(found) != size:
        first = [each.place for each in found[:size]]
        raise Refusal(
            f"each basis needs the counts of its {size} outcomes, but the columns that may "
            f"hold counts are {listed(found)}. Name the outcomes with --counts-column, in the "
            "order ++, +-, -+, --",
            option_text("counts_column", first) if len(first) == size else "",
        )
    if not (columns.options.given("counts_column", "rate_column") or _outcomes(columns, n_qubits)):
        message = (
            f"The columns {listed(found)} were taken as the outcomes, in an order like "
            "++, +-, -+, --. --counts-column confirms or changes that."
        )
        columns.table.warn("assumed_column", message)
    return found


def _which_counts(columns: Columns, found: list[Column]) -> Refusal:
    """The refusal that offers the column which changes most, as coincidences do."""
    values = {each: rough_values(each) for each in found[:40]}
    likely = max(values, key=lambda x: values[x].std() / (abs(values[x].mean()) + 10))
    message = (
        f"the columns {listed(found)} could each hold the coincidences: choose with "
        "--counts-column, or with --rate-column and --time if they are rates. If each is a "
        "measurement, give --split-by columns; if they are repeats, --split-by none"
    )
    unique = matching(columns.table, likely.heading.text) == [likely]
    name = likely.heading.text if unique else likely.place
    if likely.hertz or (values[likely] % 1).any():
        time = "" if columns.options.time or columns.time() else " --time SECONDS"
        return Refusal(message, option_text("rate_column", name) + time)
    return Refusal(message, option_text("counts_column", name))


def _is_rate_of_another(column: Column, columns: Sequence[Column]) -> bool:
    """Such as "rate" beside "counts", or "coincidence rate" beside "coincidences"."""
    if column.heading.words == "coincidence rate":
        return any(each.heading.words == "coincidences" for each in columns)
    return column.heading.words in ("rate", "count rate")


def _name_inputs(columns: Sequence[Column], of_process: bool) -> bool:
    """Whether each column holds the counts for one input, such as "input H"."""
    if not (of_process or all(each.heading.is_input for each in columns)):
        return False
    series = labelled_series([each.heading.text for each in columns], any_digits=True)
    return len(columns) in map(len, series.values())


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
    values = [rough_values(each) for each in columns]
    # Singles and the like hardly change from one projection to the next.
    return all(len(x) and not (x % 1).any() and 0 <= x.min() < 0.7 * x.max() for x in values)
