"""A Tiled catalog inside this process: files in a folder, and no port."""

import logging
import secrets
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bluesky_tiled_plugins.exporters import json_seq_exporter
from tiled.catalog import from_uri
from tiled.client import Context, from_context
from tiled.config import Authentication
from tiled.media_type_registration import default_serialization_registry
from tiled.server.app import build_app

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
    if (folder / INDEX_FILE).is_file():
        _follow_move(folder)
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
        specs=[{"name": "CatalogOfBlueskyRuns", "version": "3.0"}],
    )
    app = build_app(tree, authentication=Authentication(single_user_api_key=_API_KEY))
    return from_context(Context.from_app(app))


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
                    changes = [(old[1:], new[1:], "sqlite:%"), (quote(old), quote(new), "file:%")]
                    index.executemany(_RELOCATE, changes)
    except sqlite3.DatabaseError as error:
        raise InputError(f"cannot open the catalog in {folder}: {error}") from None
