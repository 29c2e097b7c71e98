"""Stand-ins for the Tiled nodes that `TiledWriter` writes to, which make writing repeatable.

Given a run from its start again, they pass on only what the catalog does not have yet. So a run
that was cut off is completed without a row stored twice, and with no right to delete.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any, Self

import pyarrow
from tiled.client.container import Container
from tiled.client.utils import ClientError

from bluesky_tomo.documents.runs import Document, short_uid
from bluesky_tomo.errors import InputError


class UidTakenError(InputError):
    """The catalog has another run under this uid."""


@dataclass
class Writing:
    """What the nodes of one run share.

    Attributes
    ----------
    streaming
        Whether the server may have subscribers, who must be told that a node is done.
    failure
        Why the run's own node could not be had.
    needless
        Whether the catalog has the whole of the run already.
    """

    streaming: bool
    failure: Exception | None = None
    needless: bool = False
    tables: list["_Table"] = field(default_factory=list)

    def flush(self) -> None:
        """Send the rows that are waiting, in one request a table."""
        for table in self.tables:
            table.flush()


class _Node:
    def __init__(self, node: Any, writing: Writing) -> None:
        self._node, self._writing = node, writing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._node, name)

    def close_stream(self) -> None:
        if self._writing.streaming:
            self._node.close_stream()

    def _child(self, key: str, create: Callable[[], Any]) -> tuple[Any, bool]:
        """A child node, and whether it was there already."""
        try:
            return create(), False
        except ClientError as error:
            if error.response.status_code != HTTPStatus.CONFLICT:
                raise
        # Bluesky's subclasses give other meanings to a key.
        return Container.__getitem__(self._node, key), True


class Runs(_Node):
    """The catalog itself."""

    def include_data_sources(self) -> Self:
        """As `TiledWriter` asks."""
        return type(self)(self._node.include_data_sources(), self._writing)

    def create_container(self, key: str, metadata: Document, **more: Any) -> "_Run | None":
        """A run's node."""
        try:
            return self._run(key, metadata, more)
        except Exception as error:
            # Raised from here, it would bring a misleading warning from `RunRouter`.
            self._writing.failure = error
            return None

    def _run(self, key: str, metadata: Document, more: Document) -> "_Run":
        node, existed = self._child(
            key, lambda: self._node.create_container(key=key, metadata=metadata, **more)
        )
        if existed and node.metadata.get("start", {}).get("time") != metadata["start"]["time"]:
            raise UidTakenError(f"the catalog has another run {short_uid(metadata['start'])}")
        self._writing.needless = existed and bool(node.metadata.get("stop"))
        return _Run(node, self._writing)


class _Run(_Node):
    def create_container(self, key: str, metadata: Document, **more: Any) -> "_Stream":
        node, _ = self._child(
            key, lambda: self._node.create_container(key=key, metadata=metadata, **more)
        )
        return _Stream(node.base, self._writing, metadata)

    def update_metadata(self, **changes: Any) -> None:
        # This stores the stop document, which promises that all rows are there.
        self._writing.flush()
        self._node.update_metadata(**changes)


class _Stream(_Node):
    def __init__(self, node: Any, writing: Writing, metadata: Document) -> None:
        super().__init__(node, writing)
        # As of the document being written: the stored one may have later descriptors in it.
        self.metadata = metadata

    @property
    def base(self) -> Self:
        return self

    def update_metadata(self, metadata: Document, **more: Any) -> None:
        self.metadata = self.metadata | metadata
        self._node.update_metadata(metadata=metadata, **more)

    def create_appendable_table(self, key: str, **more: Any) -> "_Table":
        node, existed = self._child(
            key, lambda: self._node.create_appendable_table(key=key, **more)
        )
        stored = len(node.read(node.columns[:1])) if existed else 0
        self._writing.tables.append(table := _Table(node, self._writing, stored))
        return table

    def write_array(self, array: Any, key: str, **more: Any) -> "_Array":
        node, existed = self._child(key, lambda: self._node.write_array(array, key=key, **more))
        if existed:
            node.patch(array, offset=(0,), extend=True)
        return _Array(node, self._writing, array.shape)

    def new(self, key: str, **more: Any) -> _Node:
        return _Node(self._child(key, lambda: self._node.new(key=key, **more))[0], self._writing)


class _Table(_Node):
    def __init__(self, node: Any, writing: Writing, stored: int) -> None:
        super().__init__(node, writing)
        self._to_skip = stored
        self._waiting: list[Any] = []

    def append_partition(self, partition: int, rows: Any) -> None:
        skipped = min(self._to_skip, len(rows))
        self._to_skip -= skipped
        if skipped < len(rows):
            self._waiting.append(rows.slice(skipped))

    def flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        if waiting:
            rows = pyarrow.concat_tables(waiting, promote_options="permissive")
            self._node.append_partition(0, rows.combine_chunks())


class _Array(_Node):
    """Rows go to stated offsets, so writing them again does no harm."""

    def __init__(self, node: Any, writing: Writing, shape: tuple[int, ...]) -> None:
        super().__init__(node, writing)
        self.shape = shape

    def patch(self, rows: Any, **where: Any) -> None:
        self._node.patch(rows, **where)
        self.shape = (self.shape[0] + len(rows), *self.shape[1:])
