"""Runs as a file of Bluesky documents: one JSON line, [name, document], for each."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bluesky_tomo.display.saving import replacing
from bluesky_tomo.documents.lines import from_line, to_line
from bluesky_tomo.documents.runs import Document, Documents, Run, kind_of, short_uid
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.parsing import parse_json, read_text

logger = logging.getLogger("bluesky_tomo")

DOCUMENT_TYPES = (".jsonl",)
_ABOUT_FILES = ("resource", "datum", "datum_page", "stream_resource", "stream_datum")
_NAMES = ("start", "descriptor", "event", "event_page", "stop", *_ABOUT_FILES)


def write_documents(runs: Iterable[Documents], path: Path) -> None:
    """Write runs, one after the other."""
    in_files: set[str] = set()
    with replacing(path, encoding=None) as file:
        for run in runs:
            for name, document in run:
                if name == "descriptor":
                    in_files |= _keys_in_files(document)
                elif name in ("event", "event_page"):
                    data = {key: _with_null(each) for key, each in document["data"].items()}
                    document = {**document, "data": data}
                file.write(to_line(name, document))
    if in_files:
        logger.warning(
            "%s does not carry the data of %s, which a detector keeps in files of its own.",
            path, ", ".join(sorted(in_files)),
        )  # fmt: skip


def read_documents(path: Path) -> list[list[tuple[str, Document]]]:
    """The runs in a file, each as its documents. All are checked before any is returned."""
    runs: list[list[tuple[str, Document]]] = []
    text = read_text(path)
    try:
        for number, line in enumerate(text.split("\n"), 1):
            if not line.strip():
                continue
            name, document = _document(line, number)
            if name == "start":
                runs.append([])
            elif not runs:
                raise InputError(f"line {number}: a run must begin with its start document")
            runs[-1].append((name, document))
        if not runs:
            raise InputError("it holds no documents")
        for run in runs:
            _check_whole(run)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return runs


def _document(line: str, number: int) -> tuple[str, Document]:
    import event_model

    try:
        pair = parse_json(line)
    except InputError as error:
        raise InputError(f"line {number}: {str(error).removeprefix('line 1, ')}") from None
    match pair:
        case [str(name), dict()] if name in _NAMES:
            try:
                document = from_line(line)[1]
            except (ValueError, TypeError, EOFError, MemoryError) as error:
                raise InputError(f"line {number} has a value that is damaged: {error}") from None
            validator = event_model.schema_validators[event_model.DocumentNames[name]]
            for fault in validator.iter_errors(document):
                raise InputError(f"line {number} is no valid {name}: {fault.message[:200]}")
            if name == "start" and not re.fullmatch(r"[\w-]{1,100}", document["uid"]):
                raise InputError(f"line {number}: a run's uid is letters, digits and hyphens")
            return name, document
    raise InputError(
        f"line {number} is not [name, document], with a name among {', '.join(_NAMES)}"
    )


def _check_whole(documents: list[tuple[str, Document]]) -> None:
    """Refuse a run with parts missing or out of place, and restore the gaps in its numbers."""
    start = documents[0][1]
    damaged = f"run {short_uid(start)} is not whole"
    descriptors: dict[str, Document] = {}
    events: Counter[str] = Counter()
    for index, (name, document) in enumerate(documents[1:], 2):
        if name in _ABOUT_FILES:
            continue
        if name in ("descriptor", "stop"):
            if document["run_start"] != start["uid"] or (name == "stop" and index < len(documents)):
                raise InputError(f"{damaged}: a {name} document is out of place")
            descriptors[document["uid"]] = document
            continue
        descriptor = descriptors.get(document["descriptor"], {})
        keys, data, paged = descriptor.get("data_keys"), document["data"], name == "event_page"
        size = len(document["seq_num"]) if paged else 1
        if keys is None or not (keys.keys() ^ data.keys()) <= _keys_in_files(descriptor):
            raise InputError(f"{damaged}: an event has no descriptor that fits it")
        if paged and any(len(column) != size for column in data.values()):
            raise InputError(f"{damaged}: its columns differ in length")
        events[descriptor.get("name", "")] += size
        for key in (key for key in data if keys[key]["dtype"] in ("number", "array")):
            data[key] = _with_nan(data[key])
    name, last = documents[-1]
    if name != "stop" and kind_of(start) in ("result", "import"):
        raise InputError(f"{damaged}: the file is cut short")
    # A detector that writes files needs no events.
    without_events = {
        each.get("name")
        for each in descriptors.values()
        if each.get("data_keys", {}).keys() == _keys_in_files(each)
    }
    for stream, promised in (last.get("num_events", {}) if name == "stop" else {}).items():
        if events[stream] < promised and stream not in without_events:
            raise InputError(f"{damaged}: {events[stream]} of {promised} events in {stream!r}")
    if kind := kind_of(start):
        Run(start).tomo(kind)


def _keys_in_files(descriptor: Document) -> set[str]:
    return {key for key, about in descriptor.get("data_keys", {}).items() if "external" in about}


def _with_null(value: Any) -> Any:
    """A gap in an event's data is null, which any program can read."""
    if isinstance(value, list):
        return list(map(_with_null, value))
    return None if isinstance(value, float) and math.isnan(value) else value


def _with_nan(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_with_nan, value))
    return math.nan if value is None else value
