"""One stream of a run into Tiled: its descriptors as metadata, and its events as columns."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any

import httpx2
import numpy as np
import pyarrow
from tiled.client.utils import ClientError
from tiled.structures.core import Spec

from bluesky_tomo.catalog.place import UnreachableError
from bluesky_tomo.catalog.tiled_runs import values as forms
from bluesky_tomo.catalog.tiled_runs.nodes import is_conflict, plain, read_table, status_of
from bluesky_tomo.documents.runs import Document
from bluesky_tomo.errors import installing

_SPECS = [Spec("BlueskyEventStream", version="3.0"), Spec("composite")]
_OWN_COLUMNS = {"seq_num": pyarrow.int64(), "time": pyarrow.float64()}
_NUMPY_TYPES = {
    "number": "<f8",
    "array": "<f8",
    "boolean": "|b1",
    "string": "<U0",
    "integer": "<i8",
}
# PostgreSQL allows 1,600 columns, and each signal takes two.
_SIGNALS_PER_TABLE = 511
# Larger arrays are worth watching while the run goes on.
_SMALL_ARRAY = 16
_BYTES_PER_REQUEST = 2**24
_DISK_FAILURE = re.compile(
    "disk is full|no space left|quota exceeded|disk i/o error", re.IGNORECASE
)


@dataclass
class _Table:
    node: Any
    schema: Any
    stored: int = 0


@dataclass
class _Array:
    """Rows go to stated places, so writing them again does no harm."""

    node: Any = None
    sent: int = 0
    unsent: list[Any] = field(default_factory=list)


class StreamWriter:
    """Takes a stream from its beginning, and passes on only what Tiled does not have yet.

    Attributes
    ----------
    descriptors, events
        Append to these, and then call `write`.
    losses
        What Tiled does not hold as it was: for each signal, how.
    """

    def __init__(self, run: Any, name: str, tags: list[str] | None) -> None:
        self.descriptors: list[Document] = []
        self.events: list[Document] = []
        self.losses: dict[str, str] = {}
        self._run, self._name, self._tags = run, name, tags
        self._node: Any = None
        self._parts: dict[str, Any] = {}
        self._tables: list[_Table] = []
        self._arrays: dict[str, _Array] = {}
        self._left_out: set[str] = set()
        self._rows = 0

    @property
    def nodes(self) -> list[Any]:
        """Its parts in Tiled, and then itself."""
        return [*self._parts.values(), self._node]

    def write(self, settle: bool) -> None:
        """Send what has been appended. Unless `settle`, allow for values of other types to come."""
        if self._node is None:
            self._open()
        events, self.events = self.events, []
        if events and not self._rows:
            self._lay_out(events, settle)
        for key, array in self._arrays.items():
            if key not in self._left_out:
                array.unsent += (each["data"].get(key) for each in events)
                with self.unless_unfit(key):
                    self._send_array(key, array, settle)
        for table in self._tables:
            self._send_rows(table, events)
        self._rows += len(events)
        self.describe()

    def describe(self) -> None:
        """Bring the metadata up to date."""
        if (metadata := self._metadata()) != self._node.item["attributes"]["metadata"]:
            self._node.replace_metadata(metadata, drop_revision=True)

    def register(self, key: str, source: Any, metadata: Document) -> None:
        """Point Tiled at the files in which a detector keeps a signal."""
        if (node := self._parts.get(key)) is not None:
            if getattr(node, "shape", None) == getattr(source.structure, "shape", None):
                return
            self._parts.pop(key).delete()
        self._parts[key] = self._node.new(
            source.structure_family, [source], key=key, metadata=metadata, access_tags=self._tags
        )

    @contextmanager
    def unless_unfit(self, key: str) -> Iterator[None]:
        """Leave a signal out if Tiled will never take it, but not for a failure that may pass."""
        try:
            yield
        except Exception as error:
            status = status_of(error) or 0
            if (
                isinstance(error, UnreachableError | httpx2.TransportError)
                # By now Tiled's client has tried again for most of a minute.
                or status > HTTPStatus.INTERNAL_SERVER_ERROR
                or status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.TOO_MANY_REQUESTS)
                or _DISK_FAILURE.search(str(error))
            ):
                raise
            self._left_out.add(key)
            cause = str(error).partition("\n")[0].partition(" http")[0]
            if isinstance(error, ImportError):
                cause += f". {installing('detectors')}"
            self.losses[key] = f"is left out ({cause[:200]})"
            # What was begun would read as zeros.
            with suppress(KeyError, ClientError):
                if (part := self._node[_stored_name(key)]).structure_family != "table":
                    self._parts.pop(_stored_name(key), None)
                    part.delete(external_only=False)

    def _open(self) -> None:
        try:
            node = self._run.create_container(
                self._name, metadata=self._metadata(), specs=_SPECS, access_tags=self._tags
            )
        except ClientError as error:
            if not is_conflict(error):
                raise
            node = self._run[self._name]
            self._parts = dict(plain(node).items())
        self._node = plain(node)

    def _metadata(self) -> Document:
        first, *later = self.descriptors
        objects = {key: name for name, keys in first.get("object_keys", {}).items() for key in keys}
        metadata = {k: v for k, v in first.items() if k not in ("name", "object_keys", "run_start")}
        metadata["data_keys"] = {
            _stored_name(key): _typed(about)
            | ({"object_name": objects[key]} if key in objects else {})
            for key, about in first["data_keys"].items()
            if key not in self._left_out
        }
        metadata["configuration"] = {
            name: each | {"data_keys": {k: _typed(v) for k, v in each.get("data_keys", {}).items()}}
            for name, each in first.get("configuration", {}).items()
        }
        if later:
            kept = ("uid", "time", "configuration")
            metadata["_config_updates"] = [
                {k: each[k] for k in kept if k in each} for each in later
            ]
        changes: dict[str, str] = {}
        metadata = forms.as_metadata(metadata, "descriptor", changes)
        # EPICS gives NaN for each limit that is not set, which None says as well.
        self.losses |= {path: how for path, how in changes.items() if "nan" not in how}
        return metadata

    def _lay_out(self, events: list[Document], settle: bool) -> None:
        """Make a column for each signal that can have one, and an array for each of the others."""
        for part in self._parts.values():
            if part.structure_family == "table":
                stored = len(read_table(part, part.columns[:1]))
                self._tables.append(_Table(part, part.structure().arrow_schema_decoded, stored))
        placed = {name for table in self._tables for name in table.schema.names}
        has_room = all(len(table.schema) >= 2 * _SIGNALS_PER_TABLE for table in self._tables)
        # SQL does not tell upper case from lower.
        taken = {name.lower() for name in (*placed, *_OWN_COLUMNS, "_dataset_id", "_partition_id")}
        fields = []
        for key, about in self.descriptors[0]["data_keys"].items():
            if "external" in about or (name := _stored_name(key)) in placed:
                continue
            kind = forms.column_type([each["data"].get(key) for each in events], about, settle)
            is_free = has_room and name not in self._parts and name.lower() not in taken
            if kind is not None and is_free and forms.is_column_name(name):
                fields.append((name, kind))
                taken |= {name.lower(), f"ts_{name.lower()}"}
            else:
                self._arrays[key] = _Array(self._parts.get(name))
        if self._tables and not fields:
            return
        timed = [name for key in self._arrays if forms.is_column_name(name := _stored_name(key))]
        timed = list({name.lower(): name for name in timed if name.lower() not in taken}.values())
        for first in range(0, len(fields) or 1, _SIGNALS_PER_TABLE):
            some = fields[first : first + _SIGNALS_PER_TABLE]
            names = [name for name, _ in some] + (
                [] if self._tables else timed[:_SIGNALS_PER_TABLE]
            )
            own = [] if self._tables else list(_OWN_COLUMNS.items())
            self._add_table(own + some + [(f"ts_{name}", pyarrow.float64()) for name in names])

    def _add_table(self, fields: list[tuple[str, Any]]) -> None:
        schema, described = pyarrow.schema(fields), self._metadata()["data_keys"]
        key = f"internal_{len(self._tables)}" if self._tables else "internal"
        metadata = {name: described[name] for name in schema.names if name in described}
        self._parts[key] = self._node.create_appendable_table(
            schema, key=key, metadata=metadata, access_tags=self._tags
        )
        self._tables.append(_Table(self._parts[key], schema))

    def _send_rows(self, table: _Table, events: list[Document]) -> None:
        if not events:
            return
        keys = {_stored_name(key): key for key in self.descriptors[0]["data_keys"]}
        columns = []
        for name, kind in zip(table.schema.names, table.schema.types, strict=True):
            if name in _OWN_COLUMNS:
                values = [each[name] for each in events]
            elif name in keys and keys[name] not in self._arrays:
                values = [each["data"].get(keys[name]) for each in events]
            else:
                key = keys.get(name.removeprefix("ts_"))
                values = [each["timestamps"].get(key, each["time"]) for each in events]
            column, is_exact = forms.as_column(values, kind)
            columns.append(column)
            if not is_exact:
                self.losses[name] = "has gaps where its values changed their type"
        rows = pyarrow.table(columns, schema=table.schema)
        if (skipped := max(table.stored - self._rows, 0)) < len(rows):
            table.node.append_partition(0, rows.slice(skipped))

    def _send_array(self, key: str, array: _Array, settle: bool) -> None:
        if not array.unsent:
            return
        name, about = _stored_name(key), self.descriptors[0]["data_keys"][key]
        if array.node is not None:
            if array.node.structure_family != "array":
                raise ValueError("Tiled uses that name")
            dtype, shape = array.node.dtype, array.node.shape[1:]
        elif settle or _is_steady(array.unsent, about):
            dtype, shape = forms.array_form(array.unsent, about, settle)
        else:
            return
        values, array.unsent = array.unsent, []
        step = max(_BYTES_PER_REQUEST // (dtype.itemsize * math.prod(shape)), 1)
        for first in range(0, len(values), step):
            rows, is_exact = forms.as_rows(values[first : first + step], dtype, shape)
            if not is_exact:
                self.losses[key] = "is filled out with gaps, as its values differ in size or type"
            if array.node is None:
                # With one name for two axes, xarray would give a wrong element and no error.
                dims = ("time", *(f"{name}_dim{axis + 1}" for axis in range(len(shape))))
                metadata = self._metadata()["data_keys"][name] | {"dtype_numpy": dtype.str}
                array.node = self._parts[name] = self._node.write_array(
                    rows, key=name, metadata=metadata, dims=dims, access_tags=self._tags
                )
            else:
                array.node.patch(rows, offset=(array.sent,), extend=True)
            array.sent += len(rows)


def _typed(about: Document) -> Document:
    return {"dtype_numpy": _NUMPY_TYPES.get(about["dtype"], "<f8")} | about


def _stored_name(key: str) -> str:
    return f"{key}_" if key in _OWN_COLUMNS else key


def _is_steady(values: list[Any], about: Document) -> bool:
    """Whether the first values tell the form of all. If not, they wait for the end of the run."""
    try:
        first = np.asarray(values[0])
    except ValueError:
        return False
    is_as_declared = list(first.shape) == list(about.get("shape") or ())
    is_worth_it = first.ndim == 0 or first.size > _SMALL_ARRAY
    return first.dtype.kind in "biuf" and is_as_declared and is_worth_it
