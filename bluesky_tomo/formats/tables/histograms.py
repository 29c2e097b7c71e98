"""A table of coincidences against delay: with a column per projection, or a column that names it.

The files of a folder come as the second kind.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.analysis.histograms import Histograms, duration
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import (
    COLUMNS,
    ReadOptions,
    Refusal,
    flag,
    option_text,
    with_apparatus,
)
from bluesky_tomo.formats.parsing import (
    SECONDS,
    in_basis,
    in_letters,
    is_basis,
    is_label,
    labelled_series,
)
from bluesky_tomo.formats.tables import cell_values as cells
from bluesky_tomo.formats.tables.columns.naming import ambiguous, listed
from bluesky_tomo.formats.tables.columns.roles import Columns
from bluesky_tomo.formats.tables.table import Column, Table
from bluesky_tomo.optics.arrays import Real

# With fewer delays than this, each is more likely a position of a delay line.
_FEWEST_BINS = 8
# Seconds. Wider bins are those of delays in another unit.
_WIDEST_BIN = 1e-5
_OUTCOMES = ["".join(each) for each in product("tr", repeat=2)]
_UNSUITABLE = ("scheme", "projectors", "geometry", "rates", "grid_rows", "conf", *COLUMNS)


def delay_column(table: Table, options: ReadOptions) -> Column | None:
    """That of a table of histograms; None for any other table."""
    if options.split_by is not None or len(table) < 3:
        return None
    found = [
        each
        for each in table.columns
        if each.numeric and each.varies and _holds_delays(each, table, options)
    ]
    if len(found) > 1:
        # Such as the bin's number beside its delay.
        found = [each for each in found if each.heading.unit or each.cell_unit] or found
    if not found:
        return None
    column = found[0]
    if table.is_log:
        return column if column.sample[0] != column.sample[1] else None
    if len(_projection_columns(table, column)) > 1:
        return column
    is_long = _FEWEST_BINS <= len(set(column.cells)) <= len(table) / 2
    return column if is_long and Columns(table, options).labels() else None


def read_histograms(table: Table, column: Column, options: ReadOptions) -> Counts:
    """Counts with their histograms, and with no gate yet."""
    for name in set(options.given(*_UNSUITABLE)) - {"counts_column", "label_columns"}:
        raise InputError(f"{flag(name)} cannot be used with histograms of delays")
    table.use([column], "delay")
    delays = _delays(table, column, options)
    times: float | list[float] | None = options.time
    if not table.is_log and len(wide := _projection_columns(table, column)) > 1:
        for name in options.given("counts_column", "label_columns"):
            raise InputError(f"{flag(name)} is not needed: each projection has its own column")
        for each, label in wide.items():
            table.use([each], f"histogram of {label}")
        labels = list(wide.values())
        values = np.array([cells.counted(table, each, options.decimal) for each in wide])
        histograms = _in_order(delays, values[:, None], column)
    else:
        labels, histograms, first_rows = _by_rows(table, column, delays, options)
        times = times or _noted_times(table, first_rows)
    if odd := [each for each in labels if len(each) != 2]:
        raise InputError(f"a histogram of delays is of two qubits, such as HV, unlike {odd[0]}")
    if histograms.bin_width > _WIDEST_BIN:
        unit, name = _likely_unit(histograms.bin_width)
        raise Refusal(
            f"by column {column}, the bins are {duration(histograms.bin_width)} wide. Give the "
            "delays' unit with --delay-unit. If each row is a measurement of its own, give "
            "--split-by",
            f"--delay-unit {unit}",
            f"If they are {name}",
        )
    if unused := [str(each) for each in table.columns if each.place not in table.roles]:
        table.warn("unused_columns", f"These columns were not used: {', '.join(unused[:20])}.")
    counts = Counts.from_labels(
        labels,
        histograms.counts.sum(axis=2),
        times or 1.0,
        histograms=histograms,
        handedness=options.handedness or "H-iV",
    )
    return replace(with_apparatus(counts, options), warnings=tuple(table.warnings))


def _holds_delays(column: Column, table: Table, options: ReadOptions) -> bool:
    if column.cell_unit in ("ps", "ns") or column.role == "delay":
        return column.heading.unit in SECONDS or options.delay_unit is not None
    if column.place > 1 or (table.is_log and len(table.columns) < 3):
        return False
    begins_early = table.is_log and column.sample[0].startswith("-") and len(table) > 16
    return begins_early or options.delay_unit is not None or _has_four_peaks(table, options)


def _has_four_peaks(table: Table, options: ReadOptions) -> bool:
    """Whether files with no headings seem to hold delays and four histograms, and not a log."""
    columns = [each for each in table.columns if each.numeric]
    if not table.is_log or len(columns) != 5 or any(each.heading.text for each in columns):
        return False
    if options.given(*COLUMNS, "rates") or not table.files:
        return False
    rows = np.array(table.files) == table.files[0]
    delays, *counts = (cells.numbers(table, each, options.decimal)[rows] for each in columns)
    total, steps = np.sum(counts, axis=0), np.diff(delays)
    if len(steps) < _FEWEST_BINS or not np.allclose(steps, steps[0], rtol=0.01, atol=0):
        return False
    # One high row is a glitch.
    return bool(np.sort(total)[-2] > 3 * np.median(total) + 10)


def _likely_unit(step: float) -> tuple[str, str]:
    """That of delays which go up in this step, as a symbol and as a word."""
    if step <= _WIDEST_BIN:
        return "s", "seconds"
    return ("ns", "nanoseconds") if step < 2 else ("ps", "picoseconds")


def _projection_columns(table: Table, delay: Column) -> dict[Column, str]:
    columns = [each for each in table.columns if each is not delay and not each.labelled]
    names = [each.heading.text.partition("(")[0].strip() for each in columns]
    # Such as HV, or else such as counts_HV.
    plain = {index: in_letters(name) for index, name in enumerate(names) if is_label(name)}
    series = [plain] if len(plain) > 1 else list(labelled_series(names).values())
    if len(series) > 1:
        raise InputError("several sets of columns are named for projections. Keep only the counts")
    return {columns[index]: label for found in series for index, label in sorted(found.items())}


def _delays(table: Table, column: Column, options: ReadOptions) -> Real:
    if options.delay_unit is not None:
        return cells.numbers(table, column, options.decimal) * float(options.delay_unit)
    return cells.in_units(table, column, options.decimal, SECONDS)


def _in_order(delays: Real, counts: Real, column: Column) -> Histograms:
    order = slice(None, None, 1 if delays[0] <= delays[-1] else -1)
    try:
        return Histograms(delays[order], counts[..., order])
    except InputError as error:
        raise InputError(f"column {column}: {error}") from None


def _by_rows(
    table: Table, delay: Column, delays: Real, options: ReadOptions
) -> tuple[list[str], Histograms, list[int]]:
    """The labels, the histograms, and the first row of each."""
    columns = Columns(table, options)
    if table.is_log:
        named = [table.columns[-1]]
        labels = [in_basis(each) if is_basis(each) else each for each in named[0].cells]
    else:
        labels = cells.labels(table, named := columns.labels())
    table.use(named, "projection")
    counted = columns.named["counts_column"] or _count_columns(table, delay, named, options)
    if len(counted) not in (1, 4):
        raise InputError("--counts-column takes one column, or those of TT, TR, RT and RR")
    table.use(counted, "histogram")
    values = np.array([cells.counted(table, each, options.decimal) for each in counted])
    settings: dict[str, list[int]] = {}
    for row, name in enumerate(table.files if table.is_log and table.files else labels):
        settings.setdefault(name, []).append(row)
    parts: dict[str, Histograms] = {}
    for name, rows in settings.items():
        try:
            parts[name] = _in_order(delays[rows], values[None, :, rows], delay)
            Histograms.joined([next(iter(parts.values())), parts[name]])
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    first_rows = [rows[0] for rows in settings.values()]
    return [labels[row] for row in first_rows], Histograms.joined([*parts.values()]), first_rows


def _count_columns(
    table: Table, delay: Column, named: list[Column], options: ReadOptions
) -> list[Column]:
    found = [each for each in table.columns if each.numeric and each not in (delay, *named)]
    by_outcome = {each.heading.outcome: each for each in found}
    if all(each in by_outcome for each in _OUTCOMES):
        return [by_outcome[each] for each in _OUTCOMES]
    found = [each for each in found if each.role == "counts"] or found
    if not found:
        raise Refusal("there is no column of counts beside the delays")
    if len(found) == len(_OUTCOMES):
        raise _four_outcomes(table, delay, found, options)
    if len(found) > 1:
        raise ambiguous(found, "the histogram", "counts_column")
    return found


def _four_outcomes(
    table: Table, delay: Column, found: list[Column], options: ReadOptions
) -> Refusal:
    """The refusal of four columns of counts whose order no heading gives."""
    option = option_text("counts_column", [each.place for each in found])
    condition = "If they are in that order"
    if options.delay_unit is None and not (delay.heading.unit or delay.cell_unit):
        unit, name = _likely_unit(np.diff(np.unique(_delays(table, delay, options))).min())
        option += f" --delay-unit {unit}"
        condition += f", and the delays are {name}"
    message = (
        f"the columns {listed(found)} could be the histograms of two detectors per qubit. Name "
        "them with --counts-column, in the order TT, TR, RT, RR. With one detector per qubit, "
        "name only the column of the coincidences"
    )
    return Refusal(message, option, condition)


def _noted_times(table: Table, rows: list[int]) -> list[float] | None:
    """The counting times in the files' names or remarks, if they differ."""
    noted = [table.noted_times[row] for row in rows] if table.noted_times else []
    if len(set(noted)) < 2:
        return None
    times = [each for each in noted if each]
    used = len(times) == len(noted)
    message = (
        "The files' names or remarks give different counting times"
        + (", which were used. " if used else ", but not for every file, so none was used. ")
        + "If all were counted equally long, give --time."
    )
    table.warn("assumed_times", message)
    return times if used else None
