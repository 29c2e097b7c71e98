"""Where the runs for a server wait. One process holds each at a time."""

import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

import locket
import platformdirs

from bluesky_tomo.catalog.journal import RunFile, run_files
from bluesky_tomo.documents.lines import to_line
from bluesky_tomo.documents.runs import Document
from bluesky_tomo.errors import MeasurementError

_LOOPBACK = ("127.0.0.1", "localhost", "[::1]")


def spool_folders(address: str) -> list[Path]:
    """The folder for a server's address, then those for other ways to write the same address."""
    root = os.environ.get("BLUESKY_TOMO_SPOOL") or platformdirs.user_state_path("bluesky_tomo")
    parts = urlsplit(address)
    port = "" if parts.port is None else f":{parts.port}"
    hosts = _LOOPBACK if parts.netloc.removesuffix(port) in _LOOPBACK else ()
    aliases = (parts._replace(netloc=host + port).geturl() for host in hosts)
    return [
        Path(root).expanduser().resolve() / hashlib.sha256(each.encode()).hexdigest()[:16]
        for each in dict.fromkeys([address, *aliases])
    ]


class Spooled:
    """A run's file, which this process holds.

    Attributes
    ----------
    size
        How many bytes can be read.
    ended
        Whether no more will come.
    """

    def __init__(self, file: RunFile) -> None:
        self.file, self.size, self.ended = file, 0, False
        self._last_line = b""
        self._lock = locket.lock_file(str(file.path.with_suffix(".lock")), timeout=0)
        self._lock.acquire()

    @classmethod
    def begin(cls, folder: Path, start: Document) -> Self:
        """A new one."""
        with _writing(folder):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            spooled = cls(RunFile.named(folder, time.time_ns(), start["uid"]))
            try:
                spooled.file.create(line := to_line("start", start))
            except OSError:
                spooled.release()
                raise
        spooled.size = len(line)
        return spooled

    @classmethod
    def abandoned(cls, folders: list[Path]) -> Iterator[Self]:
        """Take over those that no living process holds, oldest first."""
        files = (file for folder in folders for file in run_files(folder))
        for file in sorted(files, key=lambda file: file.order):
            try:
                spooled = cls(file)
            except (locket.LockError, OSError):
                continue
            if file.path.exists():
                spooled.size, spooled.ended = file.size, True
                yield spooled
            else:
                spooled.release()

    def append(self, name: str, document: Document) -> None:
        """Add a document. It is on disk when this returns."""
        # A callback that is subscribed twice gives each document twice.
        if (line := to_line(name, document)) != self._last_line:
            with _writing(self.file.path.parent):
                self.size, self._last_line = self.file.append(line, self.size), line
        self.ended = name == "stop"

    def release(self) -> None:
        """Leave it to the next process."""
        self._lock.release()
        if not self.file.path.exists():
            with suppress(OSError):
                self.file.path.with_suffix(".lock").unlink()

    def remove(self) -> None:
        """It is no longer needed."""
        self.file.path.unlink(missing_ok=True)
        self.release()

    def keep(self) -> Path:
        """Put it where it stays, because the server could not hold all of it."""
        (folder := self.file.path.parent / "kept").mkdir(exist_ok=True)
        path = self.file.path.replace(folder / self.file.name)
        self.release()
        return path


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MeasurementError(
            f"cannot keep documents in {folder} ({error.strerror}): "
            "set BLUESKY_TOMO_SPOOL to a folder on a local disk that has room"
        ) from None
