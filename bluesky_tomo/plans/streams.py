"""A plan's own findings, as a stream of its run."""

from collections.abc import Sequence

import bluesky.plan_stubs as bps

from bluesky_tomo.documents.runs import Document
from bluesky_tomo.plans.readables import Record
from bluesky_tomo.plans.station import Plan


def emit(stream: str, rows: Sequence[Document]) -> Plan[None]:
    """One event a row. Values are text, integers or floats."""
    record = Record(stream, rows[0])
    for row in rows:
        yield from bps.checkpoint()
        record.values = row
        yield from bps.trigger_and_read([record], stream)
    yield from bps.checkpoint()
