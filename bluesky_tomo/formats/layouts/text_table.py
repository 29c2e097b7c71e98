"""A table in a text file, such as CSV."""

from dataclasses import replace

from bluesky_tomo.analysis import Counts
from bluesky_tomo.formats.options import SEPARATORS, ReadOptions
from bluesky_tomo.formats.parsing import numerals
from bluesky_tomo.formats.tables import find_separator, read_rows, text_rows, with_stated_options


def read_text_table(text: str, options: ReadOptions) -> Counts:
    """The counts in a table with any column separator."""
    given = options
    options, asked = with_stated_options(text, options)
    separator = SEPARATORS[options.separator] if options.separator else find_separator(text)
    if options.scheme and separator == "," and _is_grouped_list(text, options):
        separator = " "
    true_angles = given.geometry is None and isinstance(options.geometry, list)
    counts = read_rows(text_rows(text, separator), separator, options, true_angles)
    return replace(counts, suggested_options=asked) if asked else counts


def _is_grouped_list(text: str, options: ReadOptions) -> bool:
    """Whether each line is one count, such as 34,749, and its comma parts no columns."""
    lines = text.strip()
    mark = "," if options.decimal == "comma" else "."
    uneven = lines.count(",") <= lines.count("\n")
    possible = "\n" in lines and not options.separator and (uneven or options.decimal)
    return bool(possible) and not numerals.first_unreadable(lines, mark)
