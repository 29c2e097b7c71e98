"""Runs from the spool to a server, from a thread of their own, exactly once."""

import atexit
import math
import threading
import time
from dataclasses import dataclass, field
from http import HTTPStatus
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from bluesky_tomo.catalog.place import Append, UnreachableError, WholeRun
from bluesky_tomo.catalog.server.connection import failing_plainly
from bluesky_tomo.catalog.server.spool import Spooled
from bluesky_tomo.catalog.tiled_runs import RunWriter, describe_losses, open_run
from bluesky_tomo.documents.runs import Document
from bluesky_tomo.escaping import logger

# Nobody waits for a server that has been silent for so many seconds, or has failed so often.
_PATIENCE, _TRIES = 10.0, 3
_FIRST_PAUSE, _LONGEST_PAUSE, _PAUSE_AFTER_REFUSAL = 0.1, 10.0, 60.0
# A server that fails on one run for so long is refusing it, and the others must get their turn.
_SECONDS_OF_ERRORS = 8.0


@dataclass
class _Turn:
    """Catalogs that are given the same run take turns, or each would send all of its rows."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    last_file: Path | None = None


_TURNS: WeakValueDictionary[tuple[frozenset[Path], str], _Turn] = WeakValueDictionary()
_FINDING_A_TURN = threading.Lock()


@dataclass(eq=False)
class _Delivery:
    """`is_own` marks a run of this process, and `is_watched` one whose refusal somebody awaits."""

    spooled: Spooled
    is_own: bool = False
    is_watched: bool = False
    turn: _Turn | None = None
    writer: RunWriter | None = None
    sent: int = 0
    failing_since: float = math.inf
    refused_until: float = 0.0
    refusal: Exception | None = None

    @property
    def due(self) -> bool:
        has_news = self.sent < self.spooled.size or self.spooled.ended
        return has_news and time.monotonic() >= self.refused_until


class Courier:
    """Delivers what it is given, after what earlier processes left in these spool folders.

    A read through the client first waits for the deliveries, unless the server is away.
    """

    def __init__(self, client: Any, address: str, folders: list[Path]) -> None:
        self._client, self._address, self._folders = client, address, folders
        self._changed = threading.Condition()
        self._deliveries = list(map(_Delivery, Spooled.abandoned(folders)))
        self._failures, self._away, self._closed = 0, False, False
        self._next_try = self._last_heard = time.monotonic()
        self._thread = threading.Thread(target=self._work, name="tomo-courier", daemon=True)
        hooks = client.context.http_client.event_hooks
        hooks["request"].insert(0, self._before)
        hooks["response"].append(self._hear)
        self._thread.start()
        atexit.register(self.close)

    def begin(self, start: Document) -> Append:
        """Spool a start document. Returns what takes the rest of its run."""
        delivery = _Delivery(Spooled.begin(self._folders[0], start), is_own=True)
        with self._changed:
            # A run that is given again takes over from where it was cut off.
            for each in self._of(start["uid"]):
                each.spooled.ended = True
            self._note_news()
            self._deliveries.append(delivery)

        def append(name: str, document: Document) -> None:
            with self._changed:
                self._note_news()
                delivery.spooled.append(name, document)

        return append

    def deliver(self) -> int:
        """Try now. Returns the number of finished runs that are still only on this machine."""
        with self._changed:
            if not self._closed:
                self._deliveries += map(_Delivery, Spooled.abandoned(self._folders))
                for each in self._deliveries:
                    each.refused_until = 0.0
                self._failures, self._next_try, self._last_heard = 0, 0.0, time.monotonic()
                self._changed.notify_all()
            self._wait()
            return sum(each.spooled.ended for each in self._deliveries)

    def waiting_file(self, uid: str, seconds: float | None) -> Path | None:
        """The file in which a run still waits, once it has been given so long to arrive."""
        with self._changed:
            self._wait(seconds)
            # Once this has closed, another process may deliver it.
            paths = (each.spooled.file.path for each in self._of(uid))
            return next(filter(Path.exists, paths), None)

    def refused_files(self) -> list[Path]:
        """Those of the runs that it was given, and that the server has refused."""
        with self._changed:
            return [
                each.spooled.file.path for each in self._deliveries if each.is_own and each.refusal
            ]

    def send_whole(self, run: WholeRun) -> Path | None:
        """Deliver a run now, or return the file in which it waits. A refusal is raised."""
        spooled = Spooled.begin(self._folders[0], run[0][1])
        for name, document in run[1:]:
            spooled.append(name, document)
        with self._changed:
            self._note_news()
            self._deliveries.append(delivery := _Delivery(spooled, is_own=True, is_watched=True))
            self._wait()
            delivery.is_watched = False
            if delivery.refusal is None:
                return spooled.file.path if delivery in self._deliveries else None
            self._deliveries.remove(delivery)
            spooled.remove()
            raise delivery.refusal

    def close(self) -> None:
        """Try once more, and leave the rest on disk."""
        atexit.unregister(self.close)
        if self._closed:
            return
        try:
            if self._deliveries and (waiting := self.deliver()):
                logger.warning(
                    "%d run(s) have not reached %s. They are safe in %s, and go there when this "
                    "account next opens that catalog on this machine.",
                    waiting, self._address, self._deliveries[0].spooled.file.path.parent,
                )  # fmt: skip
        finally:
            with self._changed:
                self._closed = True
                self._changed.notify_all()
            self._thread.join(1.0)

    def _of(self, uid: str) -> list[_Delivery]:
        return [each for each in self._deliveries if each.spooled.file.uid == uid]

    def _note_news(self) -> None:
        # A server that was asked nothing has not been silent.
        if not any(each.due for each in self._deliveries):
            self._last_heard = time.monotonic()
        self._changed.notify_all()

    def _wait(self, seconds: float | None = None) -> None:
        """Until the server has what is in the spool now, has refused it, or is away."""
        goals = [(each, each.spooled.size) for each in self._deliveries]
        deadline = math.inf if seconds is None else time.monotonic() + seconds
        while (
            not self._closed
            and self._failures < _TRIES
            and any(
                each in self._deliveries and each.due and (each.sent < size or each.spooled.ended)
                for each, size in goals
            )
        ):
            if (now := time.monotonic()) > self._last_heard + _PATIENCE:
                self._report_absence(f"the catalog at {self._address} does not answer")
                return
            if seconds is not None and now > min(deadline, self._last_heard + seconds):
                return
            self._changed.wait(0.1)

    def _before(self, request: Any) -> None:
        if request.method == "GET" and threading.current_thread() is not self._thread:
            with self._changed:
                self._wait()

    def _hear(self, response: Any) -> None:
        if response.status_code < 500 and response.status_code != HTTPStatus.TOO_MANY_REQUESTS:
            self._last_heard = time.monotonic()

    def _work(self) -> None:
        while delivery := self._next_due():
            began = time.monotonic()
            try:
                with failing_plainly(self._address, is_write=True):
                    self._send(delivery)
            except Exception as error:
                with self._changed:
                    self._note_failure(delivery, error, began)
                    self._changed.notify_all()
        # Only now can another process take over without sending the same rows.
        for delivery in self._deliveries:
            delivery.spooled.release()

    def _next_due(self) -> _Delivery | None:
        with self._changed:
            while not self._closed:
                pause = self._next_try - time.monotonic()
                if pause <= 0 and (due := [each for each in self._deliveries if each.due]):
                    return due[0]
                self._changed.wait(pause if pause > 0 else _LONGEST_PAUSE)
        return None

    def _send(self, delivery: _Delivery) -> None:
        """Pass on what is new in a run's file."""
        ended = delivery.spooled.ended
        file = delivery.spooled.file
        with _FINDING_A_TURN:
            delivery.turn = turn = _TURNS.setdefault((frozenset(self._folders), file.uid), _Turn())
        with turn.lock:
            if turn.last_file != file.path:
                # A new writer asks the server what it has.
                delivery.writer, turn.last_file = None, file.path
            documents, end = file.read(delivery.sent if delivery.writer else 0)
            if documents and delivery.writer is None:
                delivery.writer = open_run(self._client, documents[0][1])
            if (writer := delivery.writer) is not None:
                writer.write(documents, settle=ended)
        with self._changed:
            if self._closed:
                return
            delivery.sent, delivery.failing_since, delivery.refusal = end, math.inf, None
            if self._away:
                logger.warning("The catalog is back, and is being sent what it missed.")
            self._failures, self._away = 0, False
            if ended:
                self._retire(delivery, writer.losses if writer else {})
            self._changed.notify_all()

    def _retire(self, delivery: _Delivery, losses: dict[str, str]) -> None:
        if losses:
            logger.warning(
                "The server cannot hold all of run %s as it was: %s. The whole run stays in %s.",
                delivery.spooled.file.uid[:8], describe_losses(losses), delivery.spooled.keep(),
            )  # fmt: skip
        else:
            delivery.spooled.remove()
        self._deliveries.remove(delivery)

    def _note_failure(self, delivery: _Delivery, error: Exception, began: float) -> None:
        if self._closed:
            return
        # There is no knowing how much of the last request took effect: the next writer will look.
        delivery.writer, delivery.sent, now = None, 0, time.monotonic()
        delivery.failing_since = min(delivery.failing_since, began)
        is_recent = now < delivery.failing_since + _SECONDS_OF_ERRORS
        if isinstance(error, UnreachableError) and not error.answered:
            pause = min(_FIRST_PAUSE * 2 ** min(self._failures, 10), _LONGEST_PAUSE)
            self._failures, self._next_try = self._failures + 1, now + pause
            delivery.failing_since = math.inf
            if self._failures >= _TRIES:
                self._report_absence(str(error))
        elif isinstance(error, UnreachableError) and is_recent:
            self._next_try = now + min(_FIRST_PAUSE + now - delivery.failing_since, 1.0)
        else:
            delivery.refused_until = now + _PAUSE_AFTER_REFUSAL
            if str(delivery.refusal) != str(error) and not delivery.is_watched:
                logger.error(
                    "The catalog refused a run (%s). It is safe in %s, and will be offered again.",
                    error, delivery.spooled.file.path,
                )  # fmt: skip
                logger.debug("The failure in full:", exc_info=error)
            delivery.refusal = error

    def _report_absence(self, cause: str) -> None:
        if not self._away:
            logger.warning(
                "Documents are being kept in %s, and will be delivered later: %s.",
                self._folders[0], cause,
            )  # fmt: skip
        self._away = True
