"""What the file of one setting says about its counting time, other than in a column of times."""

import re
from collections.abc import Iterable

import numpy as np

from bluesky_tomo.formats.parsing import SECONDS, numerals, seconds_in
from bluesky_tomo.formats.tables import Heading, Table

NAMED_VALUE = re.compile(r"[ \t]*+([^\W\d][^:=,;\t\n]{0,60}+)[:=,;\t][ \t]*+(.{1,40}+)")
# Room for a clock that also ticks while a reading is stored.
_UNEQUAL_STEPS = 1.3


def noted_time(name: str, text: str) -> float | None:
    """The seconds in a line such as "# integration time: 500 ms", or else in the file's name."""
    for line in text[:4096].split("\n"):
        if not (pair := NAMED_VALUE.fullmatch(line.lstrip("#%/"))) or not re.match(r"\d", pair[2]):
            continue
        heading, value = Heading(pair[1]), pair[2].strip(" \t,;")
        if heading.role == "duration" and heading.unit in SECONDS:
            if re.fullmatch(r"\d++(?:\.\d*+)?", value, re.ASCII):
                return float(value) * SECONDS[heading.unit]
            if seconds := seconds_in(value):
                return seconds
    return seconds_in(name)


def check_clocks(table: Table, logs: Iterable[Table]) -> None:
    """Readings are taken as equally long, which clocks that tick differently put in doubt."""
    if any(each.role == "duration" for each in table.columns):
        return
    steps = list(filter(None, map(_clock_step, logs)))
    if steps and max(steps) > _UNEQUAL_STEPS * min(steps):
        message = (
            f"Every reading was taken as equally long, but the clock advances by {min(steps):g} "
            f"per reading in one file and by {max(steps):g} in another. If the readings differ "
            "in length, add a column headed exposure."
        )
        table.warn("assumed_times", message)


def _clock_step(log: Table) -> float | None:
    for column in (each for each in log.columns if each.role == "time"):
        values = (numerals.to_complex(cell.replace(",", ".")) for cell in column.sample)
        steps = np.diff([each.real for each in values if each is not None and abs(each) < 1e18])
        if len(steps) > 1 and steps.min() > 0.5 * steps.max() > 0:
            return float(np.median(steps))
    return None
