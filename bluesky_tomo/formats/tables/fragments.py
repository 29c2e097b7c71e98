"""A few cells of a large table that only look like a measurement."""

import re

from bluesky_tomo.analysis import Counts
from bluesky_tomo.analysis.diagnosis.identifiability import why_incomplete
from bluesky_tomo.formats.options import Refusal
from bluesky_tomo.formats.tables.table import Table

_NUMBER = re.compile(r"^[-+.]?\d", re.MULTILINE)


def refuse_fragment(table: Table, counts: Counts) -> None:
    """Refuse an incomplete set that leaves out most of the rows, and nearly all of the numbers."""
    if len(counts) > len(table) / 2 or table.is_log:
        return
    numbers = sum(len(_NUMBER.findall(each.text)) for each in table.columns)
    if counts.counts.size > numbers / 10 or not why_incomplete(counts):
        return
    used = [f"{x.place} ({table.roles[x.place]})" for x in table.columns if x.place in table.roles]
    first = [f"{counts.label(x)} = {counts.counts[x, 0]:.10g}" for x in range(min(len(counts), 6))]
    raise Refusal(
        f"only {counts.counts.size} of the table's {numbers} numbers were read as counts, and "
        f"they determine no state: {', '.join(first)}{', ...' * (len(counts) > 6)}, from the "
        f"columns {', '.join(used[:12])}. These may be the wrong cells. If each row is a whole "
        "measurement, give its columns and their projections, as in --split-by rows "
        "--counts-column 2-7 --projectors H,V,D,A,R,L. Otherwise name the columns with "
        "--label-columns and --counts-column. `bluesky-tomo inspect` shows their numbers"
    )
