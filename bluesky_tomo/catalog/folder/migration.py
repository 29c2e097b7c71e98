"""Copying the runs of a format 1 folder, in which Tiled's files were the record, to the journal.

The old files are read without Tiled, since a later one may not understand them. They are never
changed or removed, so this can be killed and begun again, or done by two processes.
"""

import base64
import json
import math
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from bluesky_tomo.catalog.journal import Journal, RunFile, create_shared
from bluesky_tomo.catalog.rebuilding import Columns, rebuilt_documents
from bluesky_tomo.display.progress import progress_bar
from bluesky_tomo.documents.lines import to_line
from bluesky_tomo.documents.runs import Document
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import logger

OLD_INDEX, _OLD_TABLES = "catalog.db", "tables.sqlite"
_RECEIPT = "migrated.json"
_CHILDREN = "SELECT id, key, metadata, time_created FROM nodes WHERE parent = ? ORDER BY id"
_SOURCE = """
    SELECT management, parameters, structure, data_uri FROM data_sources
    JOIN structures ON structures.id = structure_id
    JOIN data_source_asset_association ON data_source_id = data_sources.id
    JOIN assets ON assets.id = asset_id WHERE node_id = ?
"""


def is_due(folder: Path, journal: Path) -> bool:
    """Whether the old files have yet to be copied, or an old version has added to them since."""
    try:
        return json.loads((journal / _RECEIPT).read_bytes()) != _state(folder)
    except (OSError, ValueError):
        return True


def migrate(folder: Path, journal: Journal) -> None:
    """Give the journal each run that it lacks, and check it against the old files."""
    home = journal.folders[0]
    if not is_due(folder, home):
        return
    try:
        with _snapshot(folder) as (state, old):
            nodes = old.children(0)
            create_shared(home, is_folder=True)
            copied, is_all = _copy_runs(old, nodes, journal)
    except (sqlite3.DatabaseError, _UnsteadyError) as error:
        if not journal.files():
            raise InputError(f"cannot open the catalog in {folder}: {error}") from None
        logger.warning("The old files in %s cannot be read, and are left out: %s.", folder, error)
        return
    if is_all:
        create_shared(home / _RECEIPT)
        (home / _RECEIPT).write_text(json.dumps(state))
    if copied and is_all and not old.left_behind and home.parent == folder:
        logger.warning(
            "%d run(s) in %s have been copied to its journal, and checked. Only version 0.1.0 "
            "still needs catalog.db, tables.sqlite and data/ there.",
            copied, folder,
        )  # fmt: skip
    if old.left_behind:
        logger.warning(
            "Keep the old files in %s. These could not be copied to its journal: %s.",
            folder, ", ".join(old.left_behind),
        )  # fmt: skip


def _copy_runs(old: "_OldFolder", nodes: list[Any], journal: Journal) -> tuple[int, bool]:
    """Returns how many were copied, and whether none failed."""
    have, order, copied, is_all = journal.files(), 0, 0, True
    with progress_bar("Copying runs to the journal", len(nodes)) as advance:
        for number, uid, metadata, created in nodes:
            advance(1)
            # The same in every process, so that two of them make the same files.
            seconds = datetime.fromisoformat(created).replace(tzinfo=UTC).timestamp()
            order = max(order + 1, int(seconds) * 10**9)
            file = RunFile.named(journal.folders[0], order, uid)
            if "start" not in metadata or metadata.keys() - {"start", "stop", "notes"}:
                old.left_behind.append(f"the metadata of {uid}" if "start" in metadata else uid)
            if "start" not in metadata or (uid in have and have[uid].name != file.name):
                continue
            try:
                # Also if it was copied before, so that what it lacks is named again.
                documents = old.documents(number, metadata)
                if uid not in have or "stop" not in have[uid].ends():
                    copied += _copy(documents, file, have.get(uid))
            except (sqlite3.DatabaseError, KeyError, ValueError) as error:
                logger.warning("Run %s cannot be read from the old files: %s.", uid[:8], error)
                is_all = False
    return copied, is_all


def _copy(documents: list[tuple[str, Document]], file: RunFile, earlier: RunFile | None) -> bool:
    lines = b"".join(to_line(*pair) for pair in documents)
    if earlier is not None and earlier.size >= len(lines):
        return False
    with file.drafting(lines) as draft:
        if b"".join(to_line(*pair) for pair in draft.read()[0]) != lines:
            raise ValueError("its copy does not read back the same")
    return True


class _UnsteadyError(Exception):
    """The old files are being written."""


class _OldFolder:
    """Reads runs from Tiled 0.2's two SQLite files, and its Zarr arrays."""

    def __init__(self, folder: Path, index: sqlite3.Connection, tables: sqlite3.Connection) -> None:
        self._folder, self._index, self._tables = folder, index, tables
        self.left_behind: list[str] = []
        # In our copy. Without these, each run's read would visit every other run.
        query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name GLOB 'table_*'"
        for (name,) in tables.execute(query).fetchall():
            tables.execute(f'CREATE INDEX IF NOT EXISTS "{name}_runs" ON "{name}"(_dataset_id)')
        # A process that was killed as it made the folder may have left no tables.
        self._is_empty = not index.execute("SELECT 1 FROM sqlite_master").fetchone()
        if not self._is_empty:
            index.execute("CREATE INDEX sources_by_node ON data_sources(node_id)")

    def children(self, number: int) -> list[Any]:
        rows = [] if self._is_empty else self._index.execute(_CHILDREN, [number])
        return [(child, key, json.loads(text), created) for child, key, text, created in rows]

    def documents(self, number: int, metadata: Document) -> list[tuple[str, Document]]:
        uid, streams = metadata["start"]["uid"], {}
        for stream, name, about, _ in self.children(number):
            if "data_keys" in about:
                streams[name] = about, self._columns(uid, stream, about["data_keys"])
            else:
                self.left_behind.append(f"{name} of run {uid[:8]}")
        return rebuilt_documents(metadata["start"], metadata.get("stop"), streams)

    def _columns(self, uid: str, stream: int, keys: Document) -> Columns:
        columns: dict[str, Any] = {}
        for number, key, _, _ in self.children(stream):
            if (source := self._index.execute(_SOURCE, [number]).fetchone()) is None:
                continue
            management, parameters, structure, uri = source
            parameters, structure = json.loads(parameters), json.loads(structure)
            if "columns" in structure:
                columns |= self._table(parameters, structure, keys)
            elif management != "external" and (array := self._array(uri)) is not None:
                columns[key] = array[: structure["shape"][0]]
            else:
                self.left_behind.append(f"{key} of run {uid[:8]}")
        return columns

    def _array(self, uri: str) -> Any:
        """None if it is missing or damaged, which must not cost the run its counts."""
        import zarr

        # The index has the path at which the folder once was.
        path = self._folder.joinpath("data", *uri.split("/")[-3:])
        with suppress(OSError, ValueError, RuntimeError):
            return np.asarray(zarr.open_array(path, mode="r")[...])
        return None

    def _table(self, where: Document, structure: Document, keys: Document) -> dict[str, list[Any]]:
        import pyarrow

        encoded = base64.b64decode(structure["arrow_schema"].partition(",")[2])
        schema = pyarrow.ipc.read_schema(pyarrow.py_buffer(encoded))
        query = f'SELECT * FROM "{where["table_name"]}" WHERE _dataset_id = ? ORDER BY rowid'
        cursor = self._tables.execute(query, [where["dataset_id"]])
        rows, places = cursor.fetchall(), [each[0].lower() for each in cursor.description]
        table = {}
        for name in structure["columns"]:
            place, kind = places.index(name.lower()), keys.get(name, {}).get("dtype")
            # Ophyd describes a truth value as an integer.
            kind = "boolean" if schema.field(name).type == pyarrow.bool_() else kind
            table[name] = [_restored(row[place], kind) for row in rows]
        return table


def _restored(value: Any, kind: str | None) -> Any:
    """SQLite has neither NaN nor truth values."""
    if value is None:
        return math.nan if kind == "number" else None
    return bool(value) if kind == "boolean" and value in (0, 1) else value


def _old_files(folder: Path) -> dict[str, Path]:
    tables = folder / _OLD_TABLES
    if not tables.exists() and "#" in str(folder):
        # Version 0.1.0 cut the path of this file off there.
        tables = Path(str(folder).partition("#")[0])
    files = {
        name + ending: Path(f"{path}{ending}")
        for name, path in ((OLD_INDEX, folder / OLD_INDEX), (_OLD_TABLES, tables))
        for ending in ("", "-wal", "-journal")
    }
    return {name: path for name, path in files.items() if path.is_file()}


def _state(folder: Path) -> dict[str, list[int]]:
    found = {name: path.stat() for name, path in _old_files(folder).items()}
    return {name: [each.st_size, each.st_mtime_ns] for name, each in found.items()}


@contextmanager
def _snapshot(folder: Path) -> Iterator[tuple[Document, _OldFolder]]:
    """A copy, because SQLite must write in order to recover from a killed process."""
    for _ in range(5):
        with ExitStack() as stack:
            copy, state = Path(stack.enter_context(tempfile.TemporaryDirectory())), _state(folder)
            for name, path in _old_files(folder).items():
                with suppress(FileNotFoundError):
                    shutil.copyfile(path, copy / name)
            if state == _state(folder):
                index, tables = (
                    stack.enter_context(closing(sqlite3.connect(copy / name)))
                    for name in (OLD_INDEX, _OLD_TABLES)
                )
                yield state, _OldFolder(folder, index, tables)
                return
    raise _UnsteadyError("an older bluesky_tomo is writing to it; try again when its scan ends")
