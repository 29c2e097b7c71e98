"""A Tiled inside this process, with no port, on files that no other process uses meanwhile."""

import getpass
import json
import logging
import os
import re
import secrets
import shutil
import sqlite3
import string
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from importlib.metadata import version
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any

import locket
from bluesky_tiled_plugins.exporters import json_seq_exporter
from tiled.catalog import from_uri
from tiled.client import Context, from_context
from tiled.config import Authentication
from tiled.media_type_registration import default_serialization_registry
from tiled.server.app import build_app

from bluesky_tomo._version import __version__
from bluesky_tomo.catalog.journal import create_shared
from bluesky_tomo.catalog.tiled_runs import RUNS_SPEC

_NODES, _TABLES, _SEAL = "nodes.sqlite", "tables.sqlite", "seal.json"
# Without these, some detectors' files are left out.
_FILE_READERS = ("h5py", "hdf5plugin", "tifffile")
# Tiled puts paths into URIs without quoting them.
_FIT_FOR_A_URI = re.compile(r"([A-Za-z]:)?[\w ./~-]+")
# Tiled's settings are global, so every catalog in a process must share one key.
_API_KEY = secrets.token_hex(32)


class EmbeddedTiled:
    """Takes the first of this user's indexes that is free, in the first home that can have one.

    Its files are kept only if they are just as they were sealed, at that path, by the same
    software. So a damaged or moved index, a killed process and a new Tiled are all one case.

    Attributes
    ----------
    contents
        What the files hold, in the owner's own terms. It is empty if they are new.
    """

    def __init__(self, homes: Iterable[Path]) -> None:
        with ExitStack() as stack:
            self._folder = _claim(homes, stack)
            self.contents: dict[str, Any] = self._unseal()
            self.client = _serve(self._folder)
            self._release = stack.pop_all().close

    @property
    def is_lost(self) -> bool:
        """Whether its files have been deleted while in use."""
        return not all((self._folder / name).exists() for name in (_NODES, _TABLES, "data"))

    def close(self, keep: bool) -> None:
        """Stop Tiled, and seal its files if they are worth keeping."""
        try:
            self.client.context.close()
            if keep and not self.is_lost:
                with suppress(OSError):
                    seal = {"state": self._state(), "contents": self.contents}
                    (self._folder / _SEAL).write_text(json.dumps(seal))
        finally:
            self._release()

    def _unseal(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, KeyError, TypeError):
            seal = json.loads((self._folder / _SEAL).read_bytes())
            (self._folder / _SEAL).unlink()
            if seal["state"] == self._state():
                return seal["contents"]
        if self._folder.exists():
            shutil.rmtree(self._folder)
        (self._folder / "data").mkdir(parents=True)
        # In SQLite's default mode, a read on one thread would fail a write on another.
        with closing(sqlite3.connect(self._folder / _TABLES)) as tables:
            tables.execute("PRAGMA journal_mode=WAL")
        return {}

    def _state(self) -> dict[str, Any]:
        files = {
            str(path.relative_to(self._folder)): [found.st_size, found.st_mtime_ns]
            for path in self._folder.rglob("*")
            if path.is_file() and (found := path.stat())
        }
        software = [__version__, version("tiled"), version("bluesky-tiled-plugins")]
        software += filter(find_spec, _FILE_READERS)
        return {"path": str(self._folder), "software": software, "files": files}


def _claim(homes: Iterable[Path], stack: ExitStack) -> Path:
    user = "user"
    with suppress(KeyError, OSError):
        user = re.sub(r"\W", "_", getpass.getuser())
    for home in homes:
        if not _FIT_FOR_A_URI.fullmatch(home.as_posix()):
            continue
        with suppress(OSError):
            home.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            create_shared(home, is_folder=True)
            for number in count(1) if os.access(home, os.W_OK) else ():
                folder = home / f"{user}-{number}"
                if folder.exists() and not os.access(folder, os.W_OK):
                    break
                with suppress(locket.LockError):
                    lock = locket.lock_file(f"{folder}.lock", timeout=0)
                    lock.acquire()
                    stack.callback(lock.release)
                    return folder
    return Path(stack.enter_context(tempfile.TemporaryDirectory())) / "index"


def _serve(folder: Path) -> Any:
    # The server inside this process would announce itself on standard error.
    logging.getLogger("tiled.server.app").setLevel(logging.WARNING)
    # Without this exporter a run's documents() is refused.
    default_serialization_registry.register("BlueskyRun", "application/json-seq", json_seq_exporter)
    drives = [f"{letter}:/" for letter in string.ascii_uppercase] if os.name == "nt" else ["/"]
    tree = from_uri(
        f"sqlite:///{(folder / _NODES).as_posix()}",
        init_if_not_exists=True,
        writable_storage=[str(folder / "data"), f"sqlite:///{(folder / _TABLES).as_posix()}"],
        # A detector's files may be anywhere. Only this process, as this user, can ask for them.
        readable_storage=[each for each in drives if Path(each).exists()],
        specs=[RUNS_SPEC],
    )
    app = build_app(tree, authentication=Authentication(single_user_api_key=_API_KEY))
    return from_context(Context.from_app(app))
