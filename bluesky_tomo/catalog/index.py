"""Look-ups straight in an embedded catalog's index, at a cost that does not grow with it.

Tiled's own searches of a SQLite catalog visit every run, even those that use its text index.
"""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from bluesky_tomo.documents.runs import Document

# CROSS JOIN and the unary + make SQLite begin with the index that narrows the search.
_MENTIONING = (
    "SELECT nodes.metadata FROM metadata_fts5 CROSS JOIN nodes ON nodes.id = metadata_fts5.rowid "
    "WHERE metadata_fts5.metadata MATCH ? AND nodes.parent = 0"
)
_BEGINNING = "SELECT key FROM nodes WHERE key >= ? AND key < ? AND +parent = 0 LIMIT 2"


class Index:
    """Reads Tiled's SQLite file."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def mentioning(self, uid: str) -> list[Document]:
        """The metadata of the runs that have a uid anywhere in theirs."""
        phrase = '"' + uid.replace('"', '""') + '"'
        return [json.loads(each) for each in self._ask(_MENTIONING, phrase)]

    def completed(self, uid: str) -> str:
        """The whole of a short uid, or the same again unless exactly one run's begins so."""
        found = self._ask(_BEGINNING, uid, uid + "\U0010ffff")
        return found[0] if len(found) == 1 else uid

    def _ask(self, query: str, *values: str) -> list[str]:
        with closing(sqlite3.connect(self._path, timeout=30)) as connection:
            return [each for (each,) in connection.execute(query, values)]


def index_of(client: Any) -> Index | None:
    """The index of an embedded catalog's client; None for a server's."""
    app = getattr(client.context.http_client, "app", None)
    return app and getattr(app.state, "tomo_index", None)
