"""A table with one row a setting, as `Counts`."""

import re
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import LONGEST_WINDOW, ReadOptions, Refusal, option_text
from bluesky_tomo.formats.parsing import SECONDS, SUBTRACTED
from bluesky_tomo.formats.tables import cell_values as cells
from bluesky_tomo.formats.tables.columns.coincidences import (
    by_outcome,
    count_columns,
    implied_time,
)
from bluesky_tomo.formats.tables.columns.roles import Columns
from bluesky_tomo.formats.tables.settings import read_settings
from bluesky_tomo.formats.tables.sides import Analyzers
from bluesky_tomo.formats.tables.table import Column, Table
from bluesky_tomo.optics.arrays import Real
from bluesky_tomo.optics.states import MAX_QUBITS

_EPOCH = 1e8


def counts_from_rows(table: Table, options: ReadOptions) -> Counts:
    """The counts of a table whose settings are labels, plate angles or kets."""
    columns = Columns(table, options)
    return read_settings(columns, Analyzers(options), partial(_measured, table, columns, options))


def _measured(
    table: Table, columns: Columns, options: ReadOptions, n_qubits: int
) -> dict[str, Any]:
    """The arguments for `Counts`, other than the projectors."""
    if n_qubits > MAX_QUBITS:
        raise InputError(f"the table has {n_qubits} qubits; the limit is {MAX_QUBITS}")
    decimal = options.decimal
    time_column = None if options.time else columns.time()
    times = _times(table, time_column, options) if time_column else options.time
    if times is None:
        times = _noted_times(table)

    for column in (x for x in columns.free if x.heading.words in ("unit", "units") and x.varies):
        raise InputError(
            f"column {column} gives the rows different units. Write each unit after its number, as "
            "in 472 uW, or use one unit throughout"
        )
    coincidences = count_columns(columns, n_qubits)
    singles = columns.singles(n_qubits, min(len(coincidences), 2))
    used = {
        "counts": coincidences,
        "time": [time_column] if time_column else [],
        "singles": singles,
    }
    rates = bool(options.given("rate_column", "rates"))
    values = [_values(table, each, decimal) for each in coincidences]
    if not rates and not coincidences[0].hertz:
        _check_not_means(table, columns, coincidences, values[0], options)
    measured: dict[str, Any] = {
        "counts": _in_counts(coincidences, values, times, rates),
        "times": 1.0 if times is None else times,
    }
    if singles:
        values = [_values(table, each, decimal) for each in singles]
        singles_rates = options.rates == "all"
        if (rates or coincidences[0].hertz) and not singles[0].hertz and options.rates is None:
            singles_rates = bool((np.array(values) % 1).any())
            message = (
                f"The coincidences are rates, and the singles were taken as "
                f"{'rates too, since they are not whole numbers' if singles_rates else 'counts'}. "
                "--rates all says that they are rates, and --rates coincidences that they are not."
            )
            table.warn("assumed_column", message)
        stacked = _in_counts(singles, values, times, singles_rates)
        measured["singles"] = stacked.reshape(len(table), n_qubits, -1)
    if intensity := columns.intensity():
        used["intensity"] = [intensity]
        measured["intensity"] = cells.positive(table, intensity, decimal)
        for column in columns.with_role("intensity_std")[:1]:
            table.use([column], "intensity_std")
            measured["intensity_std"] = cells.numbers(table, column, decimal)
    for role, read in (("efficiency", cells.positive), ("window", _window)):
        found = columns.with_role(role)
        if found and not options.given(role):
            used[role] = found if len(found) == 1 else by_outcome(found, n_qubits)
            if len(used[role]) not in (1, len(coincidences)):
                raise InputError(f"give one column of {role}, or one for each outcome")
            values = [read(table, each, decimal) for each in used[role]]
            measured[role] = np.transpose(values)
    if re.search(
        r"\b(?:net|corr|corrected|subtracted)\b",
        coincidences[0].heading.text.lower().replace("_", " "),
    ):
        message = f"Column {coincidences[0]} seems to be corrected already. {SUBTRACTED}."
        table.warn("corrected_counts", message)
    for column in columns.with_role("background"):
        message = (
            f"Column {column} was not subtracted. With singles and a window, --accidentals "
            "allows for accidental coincidences in the fit."
        )
        table.warn("unused_column", message)
    for role, found in used.items():
        table.use(found, role)
    names = {role: [each.heading.text or str(each) for each in used[role]] for role in used}
    return measured | {
        "metadata": {"columns": {role: each for role, each in names.items() if each}}
    }


def _values(table: Table, column: Column, decimal: str | None) -> Real:
    if decimal is None:
        cells.check_unsplit(table, column)
    return cells.counted(table, column, decimal)


def _in_counts(columns: list[Column], values: list[Real], times: Any, rates: bool) -> Real:
    """(rows, columns) of counts, from columns that may hold rates."""
    hertz = [each.hertz or float(rates) for each in columns]
    if any(hertz) and times is None:
        raise Refusal(
            f"column {columns[np.argmax(hertz)]} holds rates, and their errors depend on how long "
            "each was counted in all: give --time SECONDS or --time-column",
            "--time SECONDS",
        )
    return np.transpose(
        [x * unit * times if unit else x for x, unit in zip(values, hertz, strict=True)]
    )


def _check_not_means(
    table: Table, columns: Columns, found: list[Column], values: Real, options: ReadOptions
) -> None:
    """Means taken as counts would get errors that are too wide, and hide a misfit."""
    column, time = found[0], implied_time(columns, found[0])
    advice = (
        "Give --rate-column in place of --counts-column, and with --time the seconds that each row "
        "was counted in all; for means of several counts, give their number as the time"
    )
    if time is not None and time > 2:
        message = (
            f"seems to hold rates or means: the errors beside it are those of about {time:.2g} "
            f"times as many counts. {advice}"
        )
        if (values % 1).any():
            names = [each.heading.text or each.place for each in found]
            rest = "" if options.time else " --time SECONDS"
            raise Refusal(f"column {column} {message}", option_text("rate_column", names) + rest)
        table.warn("assumed_counts", f"Column {column} was taken as counts, but {message}.")
    elif values.max() <= 1 and (values % 1).any():
        message = (
            "No count is above 1, so they seem to be probabilities, and the error bars are wrong. "
            "Give --rates coincidences, and with --time the number of trials of each. For the "
            "readings of a power meter, give --intensities."
        )
        table.warn("assumed_counts", message)
    elif re.search(r"\b(?:mean|avg|average)\b", column.heading.words):
        message = (
            f"Column {column} was taken as raw counts. Means would need smaller errors. {advice}."
        )
        table.warn("assumed_counts", message)


def _times(table: Table, column: Column, options: ReadOptions) -> Real:
    remedy = "--time SECONDS gives the counting time instead, and --time-column names its column"
    times = cells.in_units(table, column, options.decimal, SECONDS)
    cells.refuse(table, column, (times <= 0) | (times > _EPOCH), f"is no counting time; {remedy}")
    unconfirmed = options.time_column is None and column.role == "time"
    if unconfirmed and column.heading.text == "T" and np.ptp(times) > 0:
        message = f"Column 'T' was taken as the counting time. If it is a temperature, {remedy}."
        table.warn("assumed_column", message)
    elif unconfirmed and len(times) > 3 and (np.diff(_as_measured(table, times)) > 0).all():
        message = (
            f"Column {column} was taken as the counting time, but it rises from row to row like a "
            f"clock. If it is one, this state is wrong: {remedy}."
        )
        table.warn("assumed_column", message)
    return times


def _as_measured(table: Table, times: Real) -> Real:
    """Files are listed by their names, so a clock in them is out of order."""
    return np.sort(times) if table.is_log and times.max() > 1.5 * times.min() else times


def _noted_times(table: Table) -> Real | None:
    """The times in names or in remarks, if they differ and so bear on the state."""
    noted = set(table.noted_times or ())
    if len(noted) < 2:
        return None
    # In logs of different lengths, such a time may be that of one reading or of all.
    if all(noted) and len(set(Counter(table.files or ()).values())) < 2:
        message = (
            "The counting times differ, and were taken from the files' names or remarks. If those "
            "are something else, give the counting time with --time."
        )
        table.warn("assumed_times", message)
        return np.array(table.noted_times, float)
    message = (
        "The files' names or remarks give different times, but all rows were taken as counted "
        "equally long. --time confirms that. Otherwise add a column of times."
    )
    table.warn("assumed_times", message)
    return None


def _window(table: Table, column: Column, decimal: str | None) -> Real:
    window = cells.in_units(table, column, decimal, SECONDS)
    fault = "is no window in seconds: put its unit, such as (ns), in the heading, or give --window"
    cells.refuse(table, column, (window < 0) | (window >= LONGEST_WINDOW), fault)
    return window
