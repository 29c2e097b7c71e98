"""A run's documents again, from the metadata and columns in which Tiled keeps it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from bluesky_tomo.documents.runs import Document

Columns: TypeAlias = Mapping[str, Sequence[Any]]


def rebuilt_documents(
    start: Document, stop: Document | None, streams: Mapping[str, tuple[Document, Columns]]
) -> list[tuple[str, Document]]:
    """`streams` has each one's metadata and columns, by name. Tiled keeps no uids of events."""
    descriptors, events = [], []
    for name, (metadata, columns) in streams.items():
        described = list(_descriptors(metadata, name, start["uid"]))
        descriptors += [("descriptor", each) for each in described]
        events += [("event", each) for each in _events(described, columns)]
    return [("start", start), *descriptors, *events, *([("stop", stop)] if stop else [])]


def _descriptors(metadata: Document, name: str, run_uid: str) -> Iterator[Document]:
    first = {key: value for key, value in metadata.items() if key != "_config_updates"}
    object_keys: dict[str, list[str]] = {}
    for key, about in first["data_keys"].items():
        if about.get("object_name"):
            object_keys.setdefault(about["object_name"], []).append(key)
    first |= {"name": name, "run_start": run_uid, "object_keys": object_keys}
    yield first
    yield from (first | update for update in metadata.get("_config_updates", []))


def _events(descriptors: list[Document], columns: Columns) -> Iterator[Document]:
    first = descriptors[0]
    keys = [key for key in first["data_keys"] if key in columns]
    for row, number in enumerate(columns.get("seq_num", ())):
        time = columns["time"][row]
        current = next((each for each in reversed(descriptors) if each["time"] <= time), first)
        yield {
            "uid": f"event-{first['uid']}-{row + 1}",
            "descriptor": current["uid"],
            "seq_num": number,
            "time": time,
            # A writer that was killed may have left an array shorter than its table.
            "data": {key: columns[key][row] if row < len(columns[key]) else None for key in keys},
            "timestamps": {
                key: columns[f"ts_{key}"][row] if f"ts_{key}" in columns else time for key in keys
            },
        }
