"""Writing to a folder's journal, and looking runs up in it."""

import errno
import hashlib
import json
import os
import shutil
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary, finalize

import platformdirs

from bluesky_tomo.catalog.folder import migration
from bluesky_tomo.catalog.folder.appending import Appender, add_whole
from bluesky_tomo.catalog.journal import DamagedError, Journal, RunFile, create_shared
from bluesky_tomo.catalog.loading import without_collections
from bluesky_tomo.catalog.place import Append, Place, ReadOnlyError, WholeRun
from bluesky_tomo.catalog.selection import Selection, entry
from bluesky_tomo.documents.runs import Document
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.escaping import logger

if TYPE_CHECKING:
    from bluesky_tomo.catalog.folder.index import Index


FORMAT = 2
_FORMAT_FILE, _JOURNAL = "format.json", "journal"
_SHORTEST_UID = 5
_SERVED: WeakKeyDictionary[Any, "Folder"] = WeakKeyDictionary()


def folder_behind(client: Any) -> "Folder | None":
    """The folder whose index a Tiled client reads, if it is one of ours."""
    return _SERVED.get(client.context)


class Folder(Place):
    """No look-up here starts Tiled, takes a lock or writes to the folder."""

    def __init__(self, path: Path, create: bool) -> None:
        super().__init__(str(path))
        self._path, self._journal = path, Journal(path / _JOURNAL)
        # For what cannot be kept in the folder itself.
        digest = hashlib.sha256(os.fsencode(path)).hexdigest()[:16]
        cache = os.environ.get("BLUESKY_TOMO_CACHE") or platformdirs.user_cache_path("bluesky_tomo")
        self._cache = Path(cache).expanduser().resolve() / digest
        self._index: Index | None = None
        self._starting = threading.Lock()
        self._raw_uid_of: dict[str, str | None] = {}
        self._damaged: set[str] = set()
        try:
            self._open(create)
        except OSError as error:
            raise InputError(f"cannot keep a catalog in {path}: {error.strerror}") from None

    def begin(self, start: Document) -> Append:
        with self._writing():
            appender = Appender(self._journal, start)

        def append(name: str, document: Document) -> None:
            with self._writing():
                appender(name, document)

        return append

    def add(self, run: WholeRun) -> bool:
        self.add_once(run)
        return True

    def add_once(self, run: WholeRun) -> tuple[str, bool]:
        with self._writing():
            return run[0][1]["uid"], add_whole(self._journal, run)

    def start(self, uid: str | int) -> Document:
        return self._file(uid).ends()["start"]

    def documents(self, uid: str | int) -> WholeRun:
        return self._file(uid).read()[0]

    def select(self, selection: Selection) -> Iterable[Document]:
        return filter(selection.matches, self._ends(self._journal.files().values()))

    def last(self, selection: Selection) -> str | None:
        wanted = filter(selection.matches, self._newest_first())
        return next((run["start"]["uid"] for run in wanted), None)

    def linked_to(self, raw_uids: set[str]) -> Iterator[Document]:
        files, known = self._journal.files(), self._raw_uid_of
        likely = (file for uid, file in files.items() if uid not in known or known[uid] in raw_uids)
        return self._ends(likely)

    def is_finished(self, uid: str) -> bool | None:
        file = self._journal.files().get(uid)
        return None if file is None else "stop" in file.ends()

    def last_scan_id(self) -> int:
        numbers = (run["start"].get("scan_id") for run in self._newest_first())
        return next((int(each) for each in numbers if isinstance(each, int) and each > 0), 0)

    def client(self) -> Any:
        with self._starting:
            if self._index is not None and self._index.is_lost:
                self._index.close()
                self._index = None
            if self._index is None:
                with without_collections():
                    from bluesky_tomo.catalog.folder.index import Index

                    homes = self._path / "index", self._cache / "index"
                    self._index = Index(self._journal, homes, self)
                _SERVED[self._index.client.context] = self
            return self._index.client

    def close(self) -> None:
        with self._starting:
            index, self._index = self._index, None
        if index is not None:
            del _SERVED[index.client.context]
            index.close()

    def _open(self, create: bool) -> None:
        path, journal = self._path, self._path / _JOURNAL
        is_old = (path / migration.OLD_INDEX).is_file()
        if not (is_old or journal.is_dir() or (path / _FORMAT_FILE).is_file()):
            if not create:
                raise InputError(f"there is no catalog in {path}")
            path.mkdir(parents=True, exist_ok=True)
            create_shared(journal, is_folder=True)
        self._check_format()
        if is_old and migration.is_due(path, journal):
            if not os.access(journal if journal.exists() else path, os.W_OK):
                self._journal = Journal(self._writable_cache() / _JOURNAL, journal)
            migration.migrate(path, self._journal)
        if journal.is_dir() and not (path / _FORMAT_FILE).exists():
            with suppress(OSError):
                create_shared(path / _FORMAT_FILE)
                (path / _FORMAT_FILE).write_text(json.dumps({"format": FORMAT}) + "\n")

    def _writable_cache(self) -> Path:
        with suppress(OSError):
            self._cache.mkdir(mode=0o700, parents=True, exist_ok=True)
            return self._cache
        finalize(self, shutil.rmtree, folder := tempfile.mkdtemp(), ignore_errors=True)
        return Path(folder)

    def _check_format(self) -> None:
        try:
            found = json.loads((self._path / _FORMAT_FILE).read_bytes())["format"]
        except (OSError, ValueError, KeyError, TypeError):
            return
        if found != FORMAT:
            raise InputError(
                f"the catalog in {self._path} is in format {found}, and this version of "
                f"bluesky_tomo reads up to {FORMAT}: upgrade it"
            )

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            if len(self._journal.folders) > 1:
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            create_shared(self._path / _JOURNAL, is_folder=True)
            yield
        except OSError as error:
            message = f"cannot write to the catalog in {self._path}: {error.strerror}"
            is_refusal = isinstance(error, PermissionError) or error.errno == errno.EROFS
            raise (ReadOnlyError if is_refusal else MeasurementError)(message) from None

    def _file(self, key: str | int) -> RunFile:
        files = self._journal.files()
        if isinstance(key, Integral) and int(key) > 0:
            starts = (run["start"] for run in self._newest_first())
            found = next(([each["uid"]] for each in starts if each.get("scan_id") == key), [])
        elif isinstance(key, Integral):
            found = list(files)[int(key) :][:1] if -int(key) <= len(files) else []
        elif not isinstance(key, str):
            raise InputError(f"a run is named by its uid, not by {key!r}")
        elif key in files:
            found = [key]
        elif len(key) < _SHORTEST_UID:
            raise InputError(f"the uid {key!r} is too short: give five characters or more")
        else:
            found = [uid for uid in files if uid.startswith(key)]
        if len(found) > 1:
            raise InputError(f"the uid {key!r} has multiple matches: give more of its characters")
        if not found:
            raise InputError(f"the catalog has no run {key!r}")
        return files[found[0]]

    def _newest_first(self) -> Iterator[Document]:
        return self._ends(reversed(self._journal.files().values()))

    def _ends(self, files: Iterable[RunFile]) -> Iterator[Document]:
        """One bad file must not hide the rest."""
        for file in files:
            try:
                run = file.ends()
            except FileNotFoundError:
                continue
            except (DamagedError, OSError) as error:
                if file.uid not in self._damaged:
                    logger.warning("Run %s is left out: %s.", file.uid[:8], error)
                self._damaged.add(file.uid)
                continue
            raw_uid = entry(run, "start.tomo.raw_uid")
            self._raw_uid_of[file.uid] = raw_uid if isinstance(raw_uid, str) else None
            yield run
