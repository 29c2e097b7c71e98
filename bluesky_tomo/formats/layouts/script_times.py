"""Counting times that stand only in a script's comments."""

import re

from bluesky_tomo.formats.parsing import seconds_in
from bluesky_tomo.formats.tables import Table

_COMMENT = re.compile(r"#|%|//")
# Single digits are all over a script, so they do not mark a line of counts.
_NUMBER = re.compile(r"(?<![\w.])\d[\d.]++")


def check_commented_times(tables: list[Table], text: str) -> None:
    """Warn where the comments beside or above a table's counts give them different times."""
    noted: dict[str, set[float | None]] = {}
    above = None
    for line in text.split("\n"):
        code, *comment = _COMMENT.split(line, maxsplit=1)
        seconds = seconds_in(comment[0]) if comment else None
        if not code.strip():
            above = seconds or above
        for number in _numbers(code):
            noted.setdefault(number, set()).add(seconds or above)
    if any(map(any, noted.values())):
        for table in tables:
            _check(table, noted)


def _check(table: Table, noted: dict[str, set[float | None]]) -> None:
    if any(each.role in ("duration", "time") for each in table.columns):
        return
    counts = (x for each in table.columns if each.numeric for x in _numbers(each.text))
    times = {seconds for each in counts for seconds in noted.get(each, ())}
    if len(times) > 1:
        listed = ", ".join(f"{each:g} s" for each in sorted(filter(None, times))[:6])
        message = (
            f"Comments give {listed} for some of the counts, but all were taken as counted "
            "equally long. --time confirms that. Otherwise this state is wrong: add a list "
            "called times, with the seconds of each setting."
        )
        table.warn("assumed_times", message)


def _numbers(text: str) -> set[str]:
    return {re.sub(r"\.0*+$", "", each) for each in _NUMBER.findall(text)}
