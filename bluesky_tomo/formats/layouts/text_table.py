"""A table in a text file, such as CSV."""

from bluesky_tomo.formats.layouts.source import Source
from bluesky_tomo.formats.options import SEPARATORS, ReadOptions
from bluesky_tomo.formats.parsing import numerals
from bluesky_tomo.formats.tables import (
    Table,
    find_separator,
    find_table,
    named_headings,
    stated_options,
    text_rows,
)


def recognise(source: Source) -> str | None:
    """Any text, so this layout is asked last."""
    return None if source.text is None else "a table in a text file"


def read(source: Source, options: ReadOptions) -> list[Table]:
    """The table, with any column separator."""
    text = source.text or ""
    stated, suggested = stated_options(text, options)
    separator = SEPARATORS[options.separator] if options.separator else find_separator(text)
    if (
        options.given("scheme", "projectors")
        and separator == ","
        and _is_grouped_list(text, options)
    ):
        separator = " "
    table = find_table(text_rows(text, separator), separator, named_headings(options))
    table.stated, table.suggested = stated, suggested
    table.has_true_angles = isinstance(stated.get("geometry"), list)
    return [table]


def _is_grouped_list(text: str, options: ReadOptions) -> bool:
    """Whether each line is one count, such as 34,749, and its comma parts no columns."""
    lines = text.strip()
    mark = "," if options.decimal == "comma" else "."
    uneven = lines.count(",") <= lines.count("\n")
    possible = "\n" in lines and not options.separator and (uneven or options.decimal)
    return bool(possible) and not numerals.first_unreadable(lines, mark)
