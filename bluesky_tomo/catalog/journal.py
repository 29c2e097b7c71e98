"""Runs as files on this machine's disk: a file for each run, and a line for each document."""

import os
import re
import secrets
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self
from urllib.parse import quote, unquote

from bluesky_tomo.documents.lines import from_line
from bluesky_tomo.documents.runs import Document
from bluesky_tomo.errors import InputError

_NAME = re.compile(r"(?P<order>\d+)-(?P<uid>.+)\.jsonl")
# A folder's time of change is too coarse to trust until it is so many nanoseconds old.
_SETTLED = 3 * 10**9


class DamagedError(InputError):
    """A run's file has a line that is no document."""


class RunFile:
    """One run's documents. Readers need no lock: they ignore a last line that is not whole.

    Attributes
    ----------
    order
        When the run was stored, in nanoseconds. It begins the file's name.
    """

    def __init__(self, folder: Path, name: str, order: int, uid: str) -> None:
        self._folder, self.name, self.order, self.uid = folder, name, order, uid

    @classmethod
    def named(cls, folder: Path, order: int, uid: str) -> Self:
        """The file that a run is to have."""
        return cls(folder, f"{order:019}-{quote(uid, safe='')}.jsonl", order, uid)

    @property
    def path(self) -> Path:
        """Where it is."""
        return self._folder / self.name

    @property
    def size(self) -> int:
        """In bytes."""
        return self.path.stat().st_size

    def read(self, begin: int = 0) -> tuple[list[tuple[str, Document]], int]:
        """The documents from a position on, and the position after them."""
        documents = []
        with self.path.open("rb") as file:
            file.seek(begin)
            while (line := file.readline()).endswith(b"\n"):
                documents.append(self._parsed(line, begin))
                begin += len(line)
        return documents, begin

    def ends(self) -> Document:
        """{"start": ..., "stop": ...}, without reading what lies between. There may be no stop."""
        with self.path.open("rb") as file:
            first = file.readline()
            size, reach, lines = file.seek(0, os.SEEK_END), 0, [b""]
            # Back to the line end before the last one.
            while len(lines) < 3 and reach < size:
                reach = min(16 * reach or 1024, size)
                file.seek(size - reach)
                lines = file.read(reach).rsplit(b"\n", 2)
        name, start = self._parsed(first, 0)
        if name != "start" or not {"uid", "time"} <= start.keys():
            raise DamagedError(f"{self.path} is damaged: it does not begin with a start document")
        if len(lines) == 3 and lines[1].startswith(b'["stop"'):
            return {"start": start, "stop": self._parsed(lines[1], size - len(lines[1]))[1]}
        return {"start": start}

    @contextmanager
    def drafting(self, lines: bytes) -> Iterator["RunFile"]:
        """Write a draft, which becomes this file unless the block raises."""
        draft = RunFile(self._folder, f"{secrets.token_hex(8)}.part", self.order, self.uid)
        try:
            create_shared(draft.path)
            draft.append(lines, 0)
            yield draft
            draft.path.replace(self.path)
        finally:
            draft.path.unlink(missing_ok=True)
        # The name must reach the disk too. Windows cannot open a folder.
        with suppress(OSError):
            folder = os.open(self._folder, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def create(self, lines: bytes) -> None:
        """Make the file, which appears whole or not at all."""
        with self.drafting(lines):
            pass

    def append(self, lines: bytes, at: int) -> int:
        """Write after the last whole line, and wait for the disk. Returns the new end."""
        with self.path.open("r+b") as file:
            # A killed process, or a full disk, may have left half a line.
            if file.seek(0, os.SEEK_END) > at:
                file.truncate(file.seek(at))
            file.write(lines)
            file.flush()
            os.fsync(file.fileno())
        return at + len(lines)

    def _parsed(self, line: bytes, position: int) -> tuple[str, Document]:
        try:
            return from_line(line)
        except (ValueError, TypeError, EOFError):
            raise DamagedError(
                f"{self.path} is damaged: the line at byte {position} is no document"
            ) from None


def run_files(folder: Path) -> list[RunFile]:
    """Those in a folder, which need not exist, in the order stored."""
    try:
        names = filter(None, map(_NAME.fullmatch, os.listdir(folder)))  # noqa: PTH208
    except FileNotFoundError:
        return []
    files = (RunFile(folder, each[0], int(each["order"]), unquote(each["uid"])) for each in names)
    return sorted(files, key=lambda file: (file.order, file.name))


class Journal:
    """The runs in some folders. New ones go to the first."""

    def __init__(self, *folders: Path) -> None:
        self.folders = folders
        self._listed: tuple[list[int | None], dict[str, RunFile]] = [], {}

    def files(self) -> dict[str, RunFile]:
        """By uid, in the order stored. It is the same object for as long as nothing is added."""
        changed = [each.stat().st_mtime_ns if each.exists() else None for each in self.folders]
        if changed == self._listed[0]:
            return self._listed[1]
        is_settled = all(time.time_ns() - (each or 0) > _SETTLED for each in changed)
        files: dict[str, RunFile] = {}
        listed = (file for folder in self.folders for file in run_files(folder))
        for file in sorted(listed, key=lambda file: file.order):
            # Two folders that were copied into one may both have a run.
            with suppress(FileNotFoundError):
                if file.uid not in files or file.size > files[file.uid].size:
                    files[file.uid] = file
        self._listed = changed if is_settled else [], files
        return files

    def next_file(self, uid: str) -> RunFile:
        """The file for a new run, which comes last even if the clock has stepped back."""
        last = next((file.order for file in reversed(self.files().values())), 0)
        return RunFile.named(self.folders[0], max(time.time_ns(), last + 1), uid)


def create_shared(path: Path, is_folder: bool = False) -> None:
    """Make a file or a folder, unless it exists, for all who may use the folder that it is in."""
    parent = path.parent.stat()
    try:
        if is_folder:
            path.mkdir()
        else:
            path.touch(exist_ok=False)
    except FileExistsError:
        return
    # Some disks have no permissions, and we may not be in the folder's group.
    with suppress(OSError):
        path.chmod(stat.S_IMODE(parent.st_mode) & (0o7777 if is_folder else 0o666))
    with suppress(OSError, AttributeError):
        os.chown(path, -1, parent.st_gid)
