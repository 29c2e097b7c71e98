"""Adding to a folder's journal, so that a run which is given twice is stored once.

Each run has a lock of its own, held for one write. Only another writer of that same run meets it.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

import locket

from bluesky_tomo.catalog.journal import Journal, create_shared
from bluesky_tomo.catalog.place import UidTakenError, WholeRun
from bluesky_tomo.documents.lines import to_line
from bluesky_tomo.documents.runs import Document, short_uid
from bluesky_tomo.errors import MeasurementError

# A writer that holds a run's lock for so many seconds has been suspended.
_PATIENCE = 10.0


def add_whole(journal: Journal, run: WholeRun) -> bool:
    """Write a run at once, in place of an unfinished one. Returns False if it is there, whole."""
    uid, lines = run[0][1]["uid"], b"".join(to_line(*pair) for pair in run)
    with _turn(journal, uid):
        other = journal.files().get(uid)
        if is_new := other is None or "stop" not in other.ends():
            if other is not None:
                other.path.unlink()
            journal.next_file(uid).create(lines)
    _remove_lock(journal, uid)
    return is_new


class Appender:
    """Writes a start document, then takes the rest of its run. Leaves out what the file has."""

    def __init__(self, journal: Journal, start: Document) -> None:
        self._journal, self._uid = journal, start["uid"]
        self._end, self._last_line = 0, b""
        # What others have written, and this appender has yet to be given.
        self._ahead: Counter[Hashable] = Counter()
        with _turn(journal, self._uid):
            if (file := journal.files().get(self._uid)) is None:
                file, line = journal.next_file(self._uid), to_line("start", start)
                file.create(line)
                self._end = len(line)
        self._file, stored = file, file.ends()
        self._is_finished = "stop" in stored
        if self._is_finished:
            _remove_lock(journal, self._uid)
        if stored["start"]["time"] != start["time"]:
            raise UidTakenError(f"the catalog has another run {short_uid(start)}")

    def __call__(self, name: str, document: Document) -> None:
        # A callback that is subscribed twice gives each document twice.
        if self._is_finished or (line := to_line(name, document)) == self._last_line:
            return
        with _turn(self._journal, self._uid):
            others, self._end = self._file.read(self._end)
            self._ahead.update(_identity(*each) for pair in others for each in _singly(*pair))
            self._is_finished = any(kind == "stop" for kind, _ in others)
            lines = b"".join(self._unwritten(name, document)) if self._ahead else line
            if lines and not self._is_finished:
                self._end = self._file.append(lines, self._end)
                self._is_finished = name == "stop"
        self._last_line = line
        if self._is_finished:
            _remove_lock(self._journal, self._uid)

    def _unwritten(self, name: str, document: Document) -> Iterator[bytes]:
        for pair in _singly(name, document):
            if self._ahead[identity := _identity(*pair)]:
                self._ahead[identity] -= 1
            else:
                yield to_line(*pair)


def _singly(name: str, document: Document) -> list[tuple[str, Document]]:
    if name not in ("event_page", "datum_page"):
        return [(name, document)]
    import event_model

    unpack = (
        event_model.unpack_event_page if name == "event_page" else event_model.unpack_datum_page
    )
    return [(name.removesuffix("_page"), each) for each in unpack(document)]


def _identity(name: str, document: Document) -> Hashable:
    # An event that has been through Tiled has lost its uid.
    if name == "event":
        return document["descriptor"], document["seq_num"], document["time"]
    return name, document.get("uid") or document.get("datum_id")


def _lock_file(journal: Journal, uid: str) -> Path:
    return journal.folders[0] / f"{quote(uid, safe='')}.lock"


@contextmanager
def _turn(journal: Journal, uid: str) -> Iterator[None]:
    create_shared(path := _lock_file(journal, uid))
    try:
        with locket.lock_file(str(path), timeout=_PATIENCE, retry_period=0.002):
            yield
    except locket.LockError:
        raise MeasurementError(
            f"another process is writing run {uid[:8]} to {path.parent}, and does not go on"
        ) from None


def _remove_lock(journal: Journal, uid: str) -> None:
    """Safe once the run is finished, since whoever gets a lock after that writes nothing."""
    with suppress(OSError):
        _lock_file(journal, uid).unlink()
