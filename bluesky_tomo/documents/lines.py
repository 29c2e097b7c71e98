"""A document as one line of strict JSON, [name, document], from which it comes back as it was.

A value that JSON has no form for becomes an object with a single key, such as {"$float": "nan"}.
"""

import base64
import dataclasses
import io
import json
import math
import sys
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from enum import Enum
from typing import Any

import numpy as np

from bluesky_tomo.documents.runs import Document

# Beyond so many elements, an array is too slow to write as text.
_LONGEST_LIST = 1024
_READERS: dict[str, Callable[[Any], Any]] = {
    "$float": float,
    "$complex": lambda parts: complex(*parts),
    "$bytes": base64.b64decode,
    "$datetime": datetime.fromisoformat,
    "$npy": lambda text: np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False),
    "$set": lambda items: set(map(_hashable, items)),
    "$dict": lambda pairs: {_hashable(key): value for key, value in pairs},
}


def to_line(name: str, document: Mapping[str, Any]) -> bytes:
    """ASCII, with its line end."""
    return json.dumps([name, _encoded(document)]).encode() + b"\n"


def from_line(line: bytes | str) -> tuple[str, Document]:
    """The inverse of `to_line`. Tuples, and small arrays of ordinary types, come back as lists."""
    text = line.decode() if isinstance(line, bytes) else line
    name, document = json.loads(text, object_hook=_decoded if '"$' in text else None)
    return name, document


def _encoded(value: Any) -> Any:
    match value:
        case None | str() | int():
            return value
        case float():
            return value if math.isfinite(value) else {"$float": str(float(value))}
        case Mapping():
            if all(isinstance(key, str) and key not in _READERS for key in value):
                return {key: _encoded(each) for key, each in value.items()}
            return {"$dict": _encoded(list(value.items()))}
        case list() | tuple() | range() | deque():
            return [_encoded(each) for each in value]
        case complex():
            return {"$complex": _encoded([value.real, value.imag])}
        case bytes() | bytearray():
            return {"$bytes": base64.b64encode(value).decode()}
        case np.ndarray() | np.generic():
            return _encoded_array(value)
        case set() | frozenset():
            return {"$set": _encoded(sorted(value, key=repr))}
        case Enum():
            return _encoded(value.value)
    if type(value) is datetime:
        return {"$datetime": value.isoformat()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _encoded(
            {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
        )
    if (labelled := _with_labels(value)) is not None:
        return _encoded(labelled)
    # As an array, a quantity would lose its unit.
    if hasattr(value, "__array__") and not (isinstance(value, type) or hasattr(value, "units")):
        # A sparse array, or one on a graphics card, raises what it likes.
        with suppress(Exception):
            return _encoded_array(np.asarray(value))
    return str(value)


def _with_labels(value: Any) -> Document | None:
    """A pandas table, or a series with labels of its own, which an array would lose."""
    if (pandas := sys.modules.get("pandas")) is None:
        return None
    if isinstance(value, pandas.DataFrame):
        return value.to_dict("split")
    if isinstance(value, pandas.Series) and list(value.index) != list(range(len(value))):
        return {"index": list(value.index), "data": list(value)}
    return None


def _encoded_array(array: Any) -> Any:
    kind = array.dtype.kind
    is_number = array.ndim == 0 and kind in "biufc" and array.dtype.char not in "gG"
    is_ordinary = kind == "U" or array.dtype in (bool, np.int64, np.float64)
    is_short = 0 < array.size <= _LONGEST_LIST
    if is_number or (is_ordinary and is_short) or array.dtype.hasobject or np.ma.is_masked(array):
        return _encoded(array.tolist())
    np.save(file := io.BytesIO(), np.asarray(array), allow_pickle=False)
    return {"$npy": base64.b64encode(file.getbuffer()).decode()}


def _decoded(entries: dict[str, Any]) -> Any:
    if len(entries) == 1 and (key := next(iter(entries))) in _READERS:
        return _READERS[key](entries[key])
    return entries


def _hashable(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_hashable, value))
    return frozenset(value) if isinstance(value, set) else value
