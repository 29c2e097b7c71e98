"""A plan's own findings, as a stream of its run."""

from collections.abc import Sequence

import bluesky.plan_stubs as bps

from bluesky_tomo.documents.runs import Document
from bluesky_tomo.plans.protocols import Plan
from bluesky_tomo.plans.readables import Record


def emit(stream: str, rows: Sequence[Document], record: Record | None = None) -> Plan[None]:
    """One event per row. Values are text, integers or floats.

    A stream that is added to more than once needs the same `record` each time.
    """
    record = record or Record(stream, rows[0])
    for row in rows:
        yield from bps.checkpoint()
        record.values = row
        yield from bps.trigger_and_read([record], stream)
    yield from bps.checkpoint()
