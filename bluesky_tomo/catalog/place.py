"""What a folder and a server have in common: documents go to their run's file on this machine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from bluesky_tomo.catalog.selection import Selection
from bluesky_tomo.documents.results import RESULT
from bluesky_tomo.documents.runs import Document, kind_of
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.escaping import logger

WholeRun: TypeAlias = Sequence[tuple[str, Document]]
Append: TypeAlias = Callable[[str, Document], None]
# The key by which each kind of document names the earlier one that it belongs to.
_PARENT_KEYS = {
    "event": "descriptor",
    "event_page": "descriptor",
    "stream_datum": "descriptor",
    "datum": "resource",
    "datum_page": "resource",
}


class ReadOnlyError(InputError):
    """The folder or the server does not let us write."""


class UidTakenError(InputError):
    """The catalog has another run under this uid."""


class UnreachableError(MeasurementError):
    """A request failed in a way that may pass.

    Attributes
    ----------
    answered
        Whether the server is there, and failed on this request alone.
    """

    def __init__(self, message: str, answered: bool = False) -> None:
        super().__init__(message)
        self.answered = answered


class Place(ABC):
    """Where runs are kept.

    A run is named by its uid or the beginning of it, by its scan_id, or by -1 for the last one.
    """

    def __init__(self, location: str) -> None:
        self.location = location
        self._appends: dict[str, Append] = {}
        self._run_of: dict[str, str] = {}
        self._has_met_orphan = False

    def insert(self, name: str, document: Document) -> None:
        """Append a document to its run's file."""
        if name == "start":
            # If this fails, the RunEngine still sends a stop document, which needs no complaint.
            self._appends[document["uid"]] = lambda name, document: None
            self._appends[document["uid"]] = self.begin(document)
            return
        if name == "stop" and "run_start" not in document:
            # databroker ends an unfinished run's documents with an empty stop.
            return
        if name in _PARENT_KEYS:
            uid = self._run_of.get(document[_PARENT_KEYS[name]])
        else:
            # An old kind of resource does not name its run.
            uid = document.get("run_start") or next(reversed(list(self._appends)), None)
        if uid is None or uid not in self._appends:
            if not self._has_met_orphan:
                logger.warning("Documents of a run whose start was missed cannot be stored.")
            self._has_met_orphan = True
            return
        if name in ("descriptor", "resource"):
            self._run_of[document["uid"]] = uid
        self._appends[uid](name, document)
        if name == "stop":
            del self._appends[uid]
            for key in [key for key, run in list(self._run_of.items()) if run == uid]:
                del self._run_of[key]

    def results(self, raw_uids: Collection[str]) -> list[Document]:
        """The start documents of these runs' whole results, oldest first."""
        wanted = set(raw_uids)
        starts = (
            run["start"]
            for run in self.linked_to(wanted)
            if run.get("stop")
            and kind_of(run["start"]) == RESULT
            and run["start"]["tomo"]["raw_uid"] in wanted
        )
        return sorted(starts, key=lambda start: start["time"])

    @abstractmethod
    def begin(self, start: Document) -> Append:
        """Write a start document. Returns what takes the rest of its run."""

    @abstractmethod
    def add(self, run: WholeRun) -> bool:
        """Store a finished run. Returns whether it can be read now."""

    @abstractmethod
    def add_once(self, run: WholeRun) -> tuple[str, bool]:
        """Store a result unless its uid is taken, though other processes try the same.

        Returns the uid under which it is stored, and whether it is new.
        """

    @abstractmethod
    def start(self, uid: str | int) -> Document:
        """A run's start document."""

    @abstractmethod
    def documents(self, uid: str | int) -> WholeRun:
        """All of a run's documents so far."""

    @abstractmethod
    def select(self, selection: Selection) -> Iterable[Document]:
        """{"start": ..., "stop": ...} of each run that is wanted, in the order stored."""

    def select_uids(self, selection: Selection) -> list[str]:
        """The uids alone."""
        return [run["start"]["uid"] for run in self.select(selection)]

    @abstractmethod
    def last(self, selection: Selection) -> str | None:
        """The uid of the wanted run that was stored last, if there is one."""

    @abstractmethod
    def linked_to(self, raw_uids: set[str]) -> Iterable[Document]:
        """As `select`, for the runs that name one of these as their raw run, and maybe others."""

    @abstractmethod
    def is_finished(self, uid: str) -> bool | None:
        """Whether the run with this whole uid has its stop document. None if there is no run."""

    @abstractmethod
    def last_scan_id(self) -> int:
        """The newest run's scan_id, or 0."""

    @abstractmethod
    def client(self) -> Any:
        """A Tiled client that sees all that has been inserted."""

    @abstractmethod
    def close(self) -> None:
        """Release what is held. Closing again does nothing."""

    # Only for a server can a run be on its way.

    def resume(self) -> None:
        """Begin to deliver what earlier processes left."""
        return

    def deliver(self) -> int:
        """Try now. Returns the number of finished runs that still wait."""
        return 0

    def waiting_file(self, uid: str, seconds: float | None = None) -> Path | None:
        """The file in which a run still waits, once it has been given so long to arrive."""
        return None

    def refused_files(self) -> list[Path]:
        """The files of the runs that were inserted here, and that the server has refused."""
        return []
