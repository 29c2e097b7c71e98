"""Which form Tiled can hold a value in: as metadata, in a table's column, or in an array."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow

from bluesky_tomo.documents.runs import Document

_ARROW_TYPES = {
    bool: pyarrow.bool_(),
    int: pyarrow.int64(),
    float: pyarrow.float64(),
    str: pyarrow.string(),
}
_DECLARED = {"boolean": bool, "integer": int, "number": float, "string": str}
# Tiled's rules for a column, which leave room for the "ts_" of its timestamps.
_COLUMN_NAME = re.compile(r"""(?!ts_|.*(--|/\*|\*/))[A-Za-z_][^'"`;\\%()=+\n]*""")
_LONGEST_COLUMN_NAME = 60
# Sources whose type is fixed. A soft signal that reads 2 may read 1.9 next.
_TYPED_SOURCE = re.compile(r"PV:|ca://|pva://|plan$|bluesky_tomo$")
_UNFIT_IN_TEXT = re.compile("[\0\ud800-\udfff]")


def as_metadata(value: Any, path: str, losses: dict[str, str]) -> Any:
    """Plain JSON data. Whatever had to be changed is noted in `losses`, under its dotted path."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.names:
        value = value.tolist()
    if isinstance(value, Mapping):
        return {
            _text(str(key)): as_metadata(each, f"{path}.{key}", losses)
            for key, each in value.items()
        }
    if isinstance(value, list | tuple | set):
        return [as_metadata(each, path, losses) for each in value]
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, float) and not math.isfinite(value):
        losses[path] = f"is None in place of {value}"
        return None
    if value is None or any(_fits(value, kind) for kind in _ARROW_TYPES):
        return value
    losses[path] = "is given as text"
    return _text(str(value))


def is_column_name(key: str) -> bool:
    """Whether a signal and its timestamps can be columns under its name."""
    return bool(_COLUMN_NAME.fullmatch(key)) and len(key.encode()) <= _LONGEST_COLUMN_NAME


def column_type(values: Sequence[Any], about: Document, is_all: bool) -> Any:
    """The Arrow type for a signal's values, of which more may come; None if they are no scalars."""
    present = [each for each in values if each is not None]
    if not present:
        return _ARROW_TYPES.get(_DECLARED.get(about.get("dtype", ""), object))
    if not all(isinstance(each, int | float | str) for each in present):
        return None
    if isinstance(present[0], str):
        return _ARROW_TYPES[str]
    if all(isinstance(each, bool) for each in present):
        return _ARROW_TYPES[bool]
    if any(isinstance(each, float) for each in present):
        return _ARROW_TYPES[float]
    stays_whole = is_all or _is_typed(about) or not all(_fits(each, float) for each in present)
    return _ARROW_TYPES[int if stays_whole else float]


def as_column(values: Sequence[Any], arrow_type: Any) -> tuple[Any, bool]:
    """An Arrow array with gaps for the values that do not fit, and whether all did."""
    kind = next((kind for kind, each in _ARROW_TYPES.items() if each == arrow_type), None)
    if kind is None:
        return pyarrow.array(values, arrow_type), True
    fitted = [kind(each) if _fits(each, kind) else None for each in values]
    return pyarrow.array(fitted, arrow_type), all(
        each is None for each, made in zip(values, fitted, strict=True) if made is None
    )


def array_form(
    values: Sequence[Any], about: Document, is_all: bool
) -> tuple[np.dtype[Any], tuple[int, ...]]:
    """The type and the shape of an array's rows, for a signal's values, of which more may come."""
    rows = [row for row in map(_as_array, values) if row is not None and row.size]
    if not rows:
        raise ValueError(
            "Tiled holds only real numbers, text, and arrays of them that are not empty"
        )
    is_text, rank = rows[0].dtype.kind == "U", max(row.ndim for row in rows)
    rows = [row for row in rows if (row.dtype.kind == "U") == is_text]
    shapes = [(1,) * (rank - row.ndim) + row.shape for row in rows]
    shape = tuple(map(max, zip(*shapes, strict=True)))
    dtype = np.result_type(*{row.dtype for row in rows})
    has_gaps = len(rows) < len(values) or len(set(shapes)) > 1
    may_turn = dtype == np.int64 and not (is_all or _is_typed(about))
    if dtype.kind in "biu" and (has_gaps or may_turn):
        dtype = np.dtype(float)
    return dtype.newbyteorder("="), shape


def as_rows(
    values: Sequence[Any], dtype: np.dtype[Any], shape: tuple[int, ...]
) -> tuple[Any, bool]:
    """An array with NaN or "" where values are short or do not fit, and whether there are none."""
    gap = {"f": math.nan, "U": ""}.get(dtype.kind)
    block, is_exact = np.full((len(values), *shape), 0 if gap is None else gap, dtype), True
    for number, value in enumerate(values):
        row = _as_array(value)
        if row is not None and row.size and _holds(dtype, shape, row):
            row = row.reshape((1,) * (len(shape) - row.ndim) + row.shape)
            corner: Any = (number, *map(slice, row.shape))
            block[corner] = row
            if row.shape == shape:
                continue
        if gap is None:
            raise ValueError("its later values do not have the type and shape of its first")
        is_exact = is_exact and value is None
    return block, is_exact


def _holds(dtype: np.dtype[Any], shape: tuple[int, ...], row: Any) -> bool:
    if row.ndim > len(shape) or (row.dtype.kind == "U") != (dtype.kind == "U"):
        return False
    if any(size > room for size, room in zip(row.shape[::-1], shape[::-1], strict=False)):
        return False
    with np.errstate(invalid="ignore", over="ignore"):
        return row.dtype == dtype or np.array_equal(
            row.astype(dtype).astype(row.dtype), row, equal_nan=row.dtype.kind == "f"
        )


def _as_array(value: Any) -> Any:
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    return array if array.dtype.kind in "biufU" and array.dtype.char != "g" else None


def _fits(value: Any, kind: type) -> bool:
    if kind is str:
        return isinstance(value, str) and not _UNFIT_IN_TEXT.search(value)
    if isinstance(value, float):
        return kind is float or (value.is_integer() and _fits(int(value), kind))
    if not (isinstance(value, int) and -(2**63) <= value < 2**63):
        return False
    return bool(kind(value) == value)


def _is_typed(about: Document) -> bool:
    return bool(about.get("dtype_numpy") or _TYPED_SOURCE.match(str(about.get("source"))))


def _text(text: str) -> str:
    return _UNFIT_IN_TEXT.sub("\N{REPLACEMENT CHARACTER}", text)
