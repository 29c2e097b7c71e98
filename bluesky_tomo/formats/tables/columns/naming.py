"""Columns as options name them, and as messages do."""

import re
from collections.abc import Sequence

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import COLUMNS, ReadOptions, Refusal, flag, option_text
from bluesky_tomo.formats.tables.headings import Heading
from bluesky_tomo.formats.tables.table import Column, Table


def named_headings(options: ReadOptions) -> list[str]:
    """Every heading that the options may be naming."""
    given = [name for option in (*COLUMNS, "split_by") for name in _names(getattr(options, option))]
    return [part.strip() for name in given for part in (name, *name.split(","))]


def named_by(table: Table, option: str, given: object) -> list[Column]:
    """The columns that an option names."""
    found = []
    for name in _names(given):
        parts = [name] if matching(table, name) else _listed_names(table, name)
        for part in parts:
            if len(matches := matching(table, part)) != 1:
                raise InputError(
                    f"{flag(option)}: {'several columns are' if matches else 'no column is'} "
                    f"called {part!r}. Give a heading, or a column's number from 1; the "
                    f"columns are {listed(table.columns)}"
                )
            found += matches
    return found


def matching(table: Table, name: str) -> list[Column]:
    """The columns with this heading or number."""
    columns, name = table.columns, " ".join(name.split())
    words = Heading(name).words
    return (
        [each for each in columns if name and each.heading.text == name]
        or [each for each in columns if f"#{each.place}" == name]
        or [each for each in columns if name and each.heading.text.lower() == name.lower()]
        or [each for each in columns if str(each.place) == name]
        or [each for each in columns if words and each.heading.words == words]
    )


def only(columns: list[Column], what: str, option: str) -> Column | None:
    """The one column for a role, if there is any."""
    if len(columns) > 1:
        raise ambiguous(columns, what, option)
    return columns[0] if columns else None


def ambiguous(columns: Sequence[Column], what: str, option: str) -> InputError:
    """The refusal of several columns for one role."""
    message = f"the columns {listed(columns)} could each hold {what}: choose with {flag(option)}"
    return Refusal(message, option_text(option, columns[-1].place))


def listed(columns: Sequence[Column]) -> str:
    """For a message."""
    return ", ".join([*map(str, columns[:40]), *["..."] * (len(columns) > 40)])


def _listed_names(table: Table, text: str) -> list[str]:
    """The names between commas, where 2-4 stands for 2, 3 and 4."""
    names: list[str] = []
    for name in text.split(","):
        ends = re.fullmatch(r"([0-9]{1,4})-([0-9]{1,4})", name)
        numbers = range(int(ends[1]), int(ends[2]) + 1) if ends else ()
        names += map(str, numbers) if numbers and not matching(table, name) else [name]
    return names


def _names(given: object) -> list[str]:
    if given is None:
        return []
    return [str(each) for each in (given if isinstance(given, list | tuple) else [given])]
