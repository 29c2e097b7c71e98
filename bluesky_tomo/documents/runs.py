"""What all of our runs share: the `tomo` key, its format number, and their streams."""

import math
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from bluesky_tomo._version import __version__
from bluesky_tomo.errors import InputError

FORMAT = 2
"""The newest format that can be read. Each kind of run is written in the oldest that holds it."""
Document: TypeAlias = dict[str, Any]
Documents: TypeAlias = Iterable[tuple[str, Document]]
# The stream whose field "event" has the seq_num of each count that was withdrawn.
RETRACTED = "retracted"
ACCESS_TAGS = "tiled_access_tags"
# The keys of a start document by which a facility decides who may read the run.
_ACCESS_KEYS = (ACCESS_TAGS, "data_session", "data_groups")
_RESULT_KEYS = uuid.UUID("6f0d1c5e-7b53-4a0e-9c1d-3a52d8e4b907")


def tomo_header(kind: str, format: int = 1, **contents: Any) -> Document:
    """The start document's entry for a run of ours."""
    return {"tomo": {"format": format, "kind": kind, "version": __version__, **contents}}


def kind_of(start: Mapping[str, Any]) -> str | None:
    """Such as "scan" or "result"; None for another plan's run."""
    tomo = start.get("tomo")
    return tomo.get("kind") if isinstance(tomo, Mapping) and "format" in tomo else None


def short_uid(start: Mapping[str, Any]) -> str:
    """Enough of a run's uid to find it by."""
    return str(start["uid"])[:8]


def result_key(*parts: str) -> str:
    """The uid that every process gives to the result which these words identify."""
    return str(uuid.uuid5(_RESULT_KEYS, "\n".join(parts)))


def with_access_of(raw_start: Mapping[str, Any], run: Documents) -> list[tuple[str, Document]]:
    """A derived run, for all who may read the raw run that has this start document."""
    access = {key: raw_start[key] for key in _ACCESS_KEYS if key in raw_start}
    return [(name, each | access if name == "start" else each) for name, each in run]


def under_new_uid(run: Documents, **metadata: Any) -> list[tuple[str, Document]]:
    """A copy of a run, with `metadata` added to its start document."""
    uid = str(uuid.uuid4())
    changes = {"start": {"uid": uid, **metadata}}
    changes["descriptor"] = changes["stop"] = {"run_start": uid}
    return [(name, each | changes.get(name, {})) for name, each in run]


def plain_value(value: Any) -> Any:
    """What to write for a value of a document that JSON and msgpack have no type for."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


class Run:
    """One run's documents, gathered as they arrive or from a catalog."""

    def __init__(self, start: Document) -> None:
        self.start = start
        self.stop: Document | None = None
        self._stream_of: dict[str, str] = {}
        self._events: dict[str, dict[int, Document]] = {}

    @classmethod
    def from_documents(cls, documents: Documents) -> "Run":
        """Gather (name, document) pairs, the start first."""
        pairs = iter(documents)
        name, start = next(pairs, ("", {}))
        if name != "start":
            raise InputError("a run's documents must begin with its start document")
        run = cls(dict(start))
        # Tiled sorts by time, so a clock that stepped back can put events before descriptors.
        for name, document in sorted(pairs, key=lambda pair: pair[0] != "descriptor"):
            run.add(name, document)
        return run

    @property
    def uid(self) -> str:
        """The start document's."""
        return self.start["uid"]

    def tomo(self, *kinds: str) -> Document:
        """The start document's `tomo` entry, if the run is of one of these kinds and readable."""
        kind = kind_of(self.start)
        if kind not in kinds:
            found = f"a {kind} run" if kind else f"from the plan {self.start.get('plan_name')!r}"
            raise InputError(f"run {short_uid(self.start)} is {found}, not a tomography {kinds[0]}")
        tomo = self.start["tomo"]
        if tomo["format"] not in range(1, FORMAT + 1):
            raise InputError(
                f"run {short_uid(self.start)} is in format {tomo['format']}, and this version of "
                f"bluesky_tomo reads up to {FORMAT}: upgrade it"
            )
        return tomo

    def add(self, name: str, document: Document) -> list[tuple[str, int, Document]]:
        """Take one document. Returns its events as (stream, seq_num, data)."""
        if name == "descriptor":
            self._stream_of[document["uid"]] = document.get("name") or "primary"
        elif name == "stop":
            # A catalog ends an unfinished run's documents with an empty stop.
            self.stop = document if document.get("exit_status") else None
        elif name in ("event", "event_page") and document["descriptor"] in self._stream_of:
            stream = self._stream_of[document["descriptor"]]
            events = list(_unpacked(name, document))
            # An event repeated after a pause replaces the first one; they are never added.
            self._events.setdefault(stream, {}).update(events)
            return [(stream, number, data) for number, data in events]
        return []

    def rows(self, stream: str = "primary") -> list[Document]:
        """The data of a stream's events, in order, without the counts that were withdrawn."""
        events = self._events.get(stream, {})
        withdrawn = {row["event"] for row in self.rows(RETRACTED)} if stream == "primary" else ()
        return [events[number] for number in sorted(events) if number not in withdrawn]


def compose_run(
    metadata: Document, streams: Mapping[str, Mapping[str, Sequence[Any]]], uid: str | None = None
) -> list[tuple[str, Document]]:
    """A finished run whose streams are columns of text, integers, or floats with None for gaps.

    A column may also hold arrays of floats, all of one length.
    """
    import event_model

    run = event_model.compose_run(uid=uid, metadata=metadata)
    documents: list[tuple[str, Document]] = [("start", run.start_doc)]
    for name, columns in streams.items():
        types = {key: _column_type(values) for key, values in columns.items()}
        keys: dict[str, Any] = {
            key: {"source": "bluesky_tomo", "dtype": types[key], "shape": []} for key in types
        }
        for key in (key for key in types if types[key] == "array"):
            keys[key] |= {"shape": [len(columns[key][0])], "dtype_numpy": "<f8"}
        stream = run.compose_descriptor(name=name, data_keys=keys)
        # A stored column takes its type from its first value.
        data = {
            key: [math.nan if each is None else float(each) for each in values]
            if types[key] == "number"
            else list(values)
            for key, values in columns.items()
        }
        times = [time.time()] * len(next(iter(data.values())))
        page = stream.compose_event_page(
            data,
            dict.fromkeys(data, times),
            list(range(1, len(times) + 1)),
            time=times,
            validate=False,
        )
        documents += [("descriptor", stream.descriptor_doc), ("event_page", page)]
    return [*documents, ("stop", run.compose_stop())]


def _column_type(values: Sequence[Any]) -> str:
    if isinstance(values[0], str):
        return "string"
    if getattr(values[0], "ndim", 0):
        return "array"
    return "integer" if all(isinstance(each, int) for each in values) else "number"


def _unpacked(name: str, document: Document) -> Iterator[tuple[int, Document]]:
    if name == "event":
        yield document["seq_num"], document["data"]
        return
    for index, number in enumerate(document["seq_num"]):
        yield number, {key: values[index] for key, values in document["data"].items()}
