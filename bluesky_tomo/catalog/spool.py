"""Runs on this machine's disk, until a server has them."""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Self
from urllib.parse import quote

import locket
import platformdirs

from bluesky_tomo.documents.runs import Document, plain_value
from bluesky_tomo.errors import MeasurementError


def spool_folder(address: str) -> Path:
    """Where the runs bound for a server wait."""
    root = os.environ.get("BLUESKY_TOMO_SPOOL") or platformdirs.user_state_path("bluesky_tomo")
    return Path(root).expanduser().resolve() / hashlib.sha256(address.encode()).hexdigest()[:16]


class Journal:
    """One run's documents, a JSON line [name, document] each. One process holds it at a time.

    Attributes
    ----------
    size
        How many bytes can be read.
    ended
        Whether no more will come.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.size, self.ended = path, 0, False
        self._lock = locket.lock_file(str(path.with_suffix(".lock")), timeout=0)
        self._lock.acquire()

    @classmethod
    def begin(cls, folder: Path, uid: str) -> Self:
        """A new one. Names sort by age."""
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            return cls(folder / f"{time.time_ns()}-{quote(uid, safe='')}.jsonl")
        except OSError as error:
            raise MeasurementError(
                f"cannot keep documents in {folder} ({error.strerror}): "
                "set BLUESKY_TOMO_SPOOL to a folder on a local disk"
            ) from None

    @classmethod
    def abandoned(cls, folder: Path) -> Iterator[Self]:
        """Take over those that no living process holds, oldest first."""
        for path in sorted(folder.glob("*.jsonl")):
            try:
                journal = cls(path)
            except locket.LockError:
                continue
            if path.exists():
                journal.size, journal.ended = path.stat().st_size, True
                yield journal
            else:
                journal.release()

    def append(self, name: str, document: Document) -> None:
        """Add a document. It is on disk when this returns."""
        line = json.dumps([name, document], default=plain_value).encode() + b"\n"
        with self.path.open("ab") as file:
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
        self.size += len(line)
        self.ended = name == "stop"

    def read(self, begin: int, end: int) -> Iterator[tuple[str, Document]]:
        """The documents between two sizes that the journal has had."""
        with self.path.open("rb") as file:
            file.seek(begin)
            # A killed process may have left half a line.
            while file.tell() < end and (line := file.readline()).endswith(b"\n"):
                name, document = json.loads(line)
                yield name, document

    def release(self) -> None:
        """Leave it to the next process."""
        self._lock.release()
        if not self.path.exists():
            with suppress(OSError):
                self.path.with_suffix(".lock").unlink()

    def remove(self) -> None:
        """The server has it all."""
        self.path.unlink(missing_ok=True)
        self.release()
