"""Runs as a file of Bluesky documents: one JSON line, [name, document], for each."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bluesky_tomo.display.saving import replacing
from bluesky_tomo.documents.runs import Document, Documents, Run, kind_of, short_uid
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.parsing import parse_json, read_text

DOCUMENT_TYPES = (".jsonl",)
# The others point at files, which do not travel with the documents.
_NAMES = ("start", "descriptor", "event", "event_page", "stop")


def write_documents(runs: Iterable[Documents], path: Path) -> None:
    """Write runs, one after the other."""
    with replacing(path) as file:
        for run in runs:
            for name, document in run:
                if name not in _NAMES:
                    raise InputError(
                        f"the run keeps data in files of their own ({name}), which documents "
                        "cannot carry: copy the catalog's folder instead"
                    )
                # A catalog ends an unfinished run with an empty stop.
                if name != "stop" or document.get("exit_status"):
                    file.write(json.dumps([name, _strict(document)], allow_nan=False) + "\n")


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
        case [str(name), dict(document)] if name in _NAMES:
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
        if name in ("descriptor", "stop"):
            if document["run_start"] != start["uid"] or (name == "stop" and index < len(documents)):
                raise InputError(f"{damaged}: a {name} document is out of place")
            descriptors[document["uid"]] = document
            continue
        descriptor = descriptors.get(document["descriptor"], {})
        keys, data, paged = descriptor.get("data_keys"), document["data"], name == "event_page"
        size = len(document["seq_num"]) if paged else 1
        if keys is None or keys.keys() != data.keys():
            raise InputError(f"{damaged}: an event has no descriptor that fits it")
        if paged and any(len(column) != size for column in data.values()):
            raise InputError(f"{damaged}: its columns differ in length")
        events[descriptor.get("name", "")] += size
        for key in (key for key in data if keys[key]["dtype"] == "number"):
            # A stored column takes its type from its first value.
            data[key] = list(map(_number, data[key])) if paged else _number(data[key])
    name, last = documents[-1]
    if name != "stop" and kind_of(start) in ("result", "import"):
        raise InputError(f"{damaged}: the file is cut short")
    for stream, promised in (last.get("num_events", {}) if name == "stop" else {}).items():
        if events[stream] < promised:
            raise InputError(f"{damaged}: {events[stream]} of {promised} events in {stream!r}")
    if kind := kind_of(start):
        Run(start).tomo(kind)


def _number(value: Any) -> Any:
    return math.nan if value is None else float(value) if isinstance(value, int) else value


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _strict(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return dict(zip(value, map(_strict, value.values()), strict=True))
    return list(map(_strict, value)) if isinstance(value, list | tuple) else value
