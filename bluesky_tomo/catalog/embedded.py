"""A Tiled catalog inside this process: files in a folder, and no port."""

import logging
import os
import secrets
import sqlite3
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path
from typing import Any
from urllib.parse import quote

import locket
from bluesky_tiled_plugins.exporters import json_seq_exporter
from tiled.catalog import from_uri
from tiled.client import Context, from_context
from tiled.config import Authentication
from tiled.media_type_registration import default_serialization_registry
from tiled.server.app import build_app

from bluesky_tomo.catalog.index import Index
from bluesky_tomo.catalog.remote import RUNS_SPEC
from bluesky_tomo.errors import InputError

INDEX_FILE = "catalog.db"
_TABLES_FILE = "tables.sqlite"
_RELOCATE = "UPDATE assets SET data_uri = replace(data_uri, ?, ?) WHERE data_uri LIKE ?"
# Tiled's settings are global, so every catalog in a process must share one key.
_API_KEY = secrets.token_hex(32)


def embedded_client(folder: Path) -> Any:
    """The Tiled client of the catalog in a folder, which is created if need be."""
    try:
        (folder / "data").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot keep a catalog in {folder}: {error.strerror}") from None
    writable = os.access(folder, os.W_OK)
    turn = locket.lock_file(str(folder / "catalog.lock")) if writable else nullcontext()
    with turn:
        if (folder / INDEX_FILE).is_file():
            _follow_move(folder)
        if writable and (folder / _TABLES_FILE).is_file():
            _index_tables(folder)
        client = _serve(folder)
    http = client.context.http_client
    http.send = _taking_turns(http.send, turn)
    return client


def _serve(folder: Path) -> Any:
    # The server inside this process would announce itself on standard error.
    logging.getLogger("tiled.server.app").setLevel(logging.WARNING)
    # Without this exporter a run's documents() is refused.
    default_serialization_registry.register("BlueskyRun", "application/json-seq", json_seq_exporter)
    tree = from_uri(
        f"sqlite:///{(folder / INDEX_FILE).as_posix()}",
        init_if_not_exists=True,
        # SQLite, unlike DuckDB, lets a second process read while a scan writes.
        writable_storage=[
            str(folder / "data"),
            f"sqlite:///{(folder / _TABLES_FILE).as_posix()}",
        ],
        specs=[RUNS_SPEC],
    )
    app = build_app(tree, authentication=Authentication(single_user_api_key=_API_KEY))
    app.state.tomo_index = Index(folder / INDEX_FILE)
    overrides = app.dependency_overrides
    if all(override() is original() for original, override in overrides.items()):
        app.dependency_overrides = _Unannounced(overrides)
    return from_context(Context.from_app(app))


class _Unannounced(dict[Any, Any]):
    """Overrides that change nothing, which Tiled can look up but FastAPI takes to be absent.

    With any at all, FastAPI inspects every dependency again for each request: a fifth of its time.
    """

    def __bool__(self) -> bool:
        return False


def _taking_turns(
    send: Callable[..., Any], turn: AbstractContextManager[Any]
) -> Callable[..., Any]:
    """One thread of one process at a time.

    Tiled does not wait for the tables' file when it is busy, so a reader could fail a scan.
    """

    def in_turn(request: Any, **options: Any) -> Any:
        # A search can be long, and reads only the index, which may be shared.
        with nullcontext() if "/api/v1/search/" in request.url.path else turn:
            return send(request, **options)

    return in_turn


def _index_tables(folder: Path) -> None:
    """Tiled indexes only the first table by run. In the others, one read would scan every run."""
    query = (
        "SELECT name FROM sqlite_master WHERE type = 'table' AND name GLOB 'table_*' "
        "AND name NOT IN (SELECT tbl_name FROM sqlite_master WHERE type = 'index')"
    )
    try:
        with closing(sqlite3.connect(folder / _TABLES_FILE, timeout=30)) as tables, tables:
            for (name,) in tables.execute(query).fetchall():
                tables.execute(f'CREATE INDEX "{name}_runs" ON "{name}"(_dataset_id)')
    except sqlite3.DatabaseError as error:
        raise InputError(f"cannot open the catalog in {folder}: {error}") from None


def _follow_move(folder: Path) -> None:
    """Point the index at this folder's own files, in case it was moved or copied.

    Tiled records where data lie as absolute paths.
    """
    try:
        with closing(sqlite3.connect(folder / INDEX_FILE, timeout=30)) as index, index:
            if not index.execute("SELECT 1 FROM sqlite_master WHERE name = 'assets'").fetchone():
                return
            query = "SELECT data_uri FROM assets WHERE data_uri LIKE ?"
            for (uri,) in index.execute(query, [f"sqlite:%/{_TABLES_FILE}"]).fetchall():
                old = "/" + uri.removesuffix(_TABLES_FILE).split("/", 3)[3].lstrip("/")
                if old != (new := f"/{folder.as_posix().lstrip('/')}/"):
                    # Tiled never quotes a path, but version 0.1.0 did when it followed a move.
                    changes = [(each, new, "file:%") for each in dict.fromkeys([old, quote(old)])]
                    changes.append((old[1:], new[1:], "sqlite:%"))
                    index.executemany(_RELOCATE, changes)
    except sqlite3.DatabaseError as error:
        raise InputError(f"cannot open the catalog in {folder}: {error}") from None
