"""Documents to a server by way of the local disk, so that no scan depends on the network."""

import atexit
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from event_model import RunRouter

from bluesky_tomo.catalog.remote import UnreachableError
from bluesky_tomo.catalog.spool import Journal, spool_folder
from bluesky_tomo.catalog.writer import RunWriter
from bluesky_tomo.documents.runs import Document

logger = logging.getLogger("bluesky_tomo")

# Nobody waits for a server that has been silent for so many seconds, or has failed so often.
_PATIENCE, _TRIES = 10.0, 3
_FIRST_PAUSE, _LONGEST_PAUSE, _PAUSE_AFTER_REFUSAL = 0.1, 10.0, 60.0
# A server that fails on one run so often is refusing it, and the others must get their turn.
_MOST_SERVER_ERRORS = 8


@dataclass(eq=False)
class _Delivery:
    journal: Journal
    writer: RunWriter | None = None
    sent: int = 0
    server_errors: int = 0
    refused_until: float = 0.0
    refusal: str = ""

    @property
    def due(self) -> bool:
        has_news = self.sent < self.journal.size or self.journal.ended
        return has_news and time.monotonic() >= self.refused_until


class Courier:
    """Journals each document, and delivers it from a thread of its own, exactly once.

    A stop document waits for its run's delivery, so that the run can be read straight away,
    unless the server is away. What an earlier process left undelivered goes first.
    """

    def __init__(self, client: Any) -> None:
        self._client, self._folder = client, spool_folder(client.uri.rstrip("/"))
        self._router = RunRouter([self._journal_for])
        self._changed = threading.Condition()
        self._deliveries: list[_Delivery] = []
        self._failures, self._away, self._closed = 0, False, False
        self._next_try = self._last_heard = time.monotonic()
        client.context.http_client.event_hooks["response"].append(self._hear)
        self._thread = threading.Thread(target=self._work, name="tomo-courier", daemon=True)
        self._thread.start()
        atexit.register(self.close)
        self.deliver()

    def __call__(self, name: str, document: Document) -> None:
        self._router(name, document)

    def deliver(self) -> int:
        """Try now. Returns the number of finished runs that are still only on this machine."""
        with self._changed:
            self._deliveries += map(_Delivery, Journal.abandoned(self._folder))
            for each in self._deliveries:
                each.refused_until = 0.0
            self._failures, self._next_try, self._last_heard = 0, 0.0, time.monotonic()
            self._changed.notify_all()
            self._wait(lambda: any(each.due for each in self._deliveries))
            return sum(each.journal.ended for each in self._deliveries)

    def close(self) -> None:
        """Try once more, and leave the rest on disk."""
        atexit.unregister(self.close)
        if self._deliveries and (waiting := self.deliver()):
            logger.warning(
                "%d run(s) have not reached %s. They are safe in %s, and go there when this "
                "account next opens that catalog on this machine.",
                waiting, self._client.uri, self._folder,
            )  # fmt: skip
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join(1.0)

    def _journal_for(self, name: str, start: Document) -> tuple[list[Any], list[Any]]:
        delivery = _Delivery(Journal.begin(self._folder, start["uid"]))
        with self._changed:
            self._deliveries.append(delivery)

        def keep(name: str, document: Document) -> None:
            with self._changed:
                if not any(each.due for each in self._deliveries):
                    self._last_heard = time.monotonic()
                delivery.journal.append(name, document)
                self._changed.notify_all()
                if name == "stop":
                    self._wait(lambda: delivery in self._deliveries and delivery.due)

        return [keep], []

    def _wait(self, busy: Callable[[], bool]) -> None:
        while busy() and self._failures < _TRIES:
            if time.monotonic() > self._last_heard + _PATIENCE:
                self._report_absence(f"the catalog at {self._client.uri} does not answer")
                return
            self._changed.wait(0.2)

    def _hear(self, response: object) -> None:
        self._last_heard = time.monotonic()

    def _work(self) -> None:
        while delivery := self._next_due():
            try:
                finished = self._send(delivery)
            except Exception as error:
                with self._changed:
                    self._note_failure(delivery, error)
                    self._changed.notify_all()
                continue
            with self._changed:
                if finished:
                    self._deliveries.remove(delivery)
                if self._away:
                    logger.warning("The catalog is back, and is being sent what it missed.")
                self._failures, self._away = 0, False
                self._changed.notify_all()
        # Only now can another process take over without sending the same rows.
        for delivery in self._deliveries:
            delivery.journal.release()

    def _next_due(self) -> _Delivery | None:
        with self._changed:
            while not self._closed:
                pause = self._next_try - time.monotonic()
                if pause <= 0 and (due := [each for each in self._deliveries if each.due]):
                    return due[0]
                self._changed.wait(pause if pause > 0 else _LONGEST_PAUSE)
        return None

    def _send(self, delivery: _Delivery) -> bool:
        """Pass on what is new in a journal. Returns whether that was the last of it."""
        with self._changed:
            size, ended = delivery.journal.size, delivery.journal.ended
        for name, document in delivery.journal.read(delivery.sent, size):
            delivery.writer = delivery.writer or RunWriter(self._client, document)
            delivery.writer(name, document)
        if delivery.writer is not None:
            delivery.writer.flush()
        delivery.sent, delivery.server_errors = size, 0
        if ended:
            delivery.journal.remove()
        return ended

    def _note_failure(self, delivery: _Delivery, error: Exception) -> None:
        if self._closed:
            return
        # There is no knowing how much of the last request took effect: the next writer will look.
        delivery.writer, delivery.sent = None, 0
        if isinstance(error, UnreachableError) and not error.answered:
            pause = min(_FIRST_PAUSE * 2 ** min(self._failures, 10), _LONGEST_PAUSE)
            self._failures, self._next_try = self._failures + 1, time.monotonic() + pause
            if self._failures >= _TRIES:
                self._report_absence(str(error))
        elif isinstance(error, UnreachableError) and delivery.server_errors < _MOST_SERVER_ERRORS:
            delivery.server_errors += 1
            self._next_try = time.monotonic() + _FIRST_PAUSE
        else:
            delivery.refused_until = time.monotonic() + _PAUSE_AFTER_REFUSAL
            if delivery.refusal != str(error):
                logger.error(
                    "The catalog refused a run (%s). It is safe in %s, and will be offered again.",
                    error, delivery.journal.path,
                )  # fmt: skip
                logger.debug("The failure in full:", exc_info=error)
            delivery.refusal = str(error)

    def _report_absence(self, cause: str) -> None:
        if not self._away:
            logger.warning(
                "Documents are being kept in %s, and will be delivered later: %s.",
                self._folder, cause,
            )  # fmt: skip
        self._away = True
