"""Writing to a Tiled server by way of the spool, and looking runs up there."""

import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, reduce
from http import HTTPStatus
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qs, urlsplit

from tiled.client.utils import MSGPACK_MIME_TYPE, ClientError, handle_error, retry_context
from tiled.queries import Comparison, Eq, In
from tiled.query_registration import default_query_registry

from bluesky_tomo.catalog.journal import run_files
from bluesky_tomo.catalog.place import Append, Place, UidTakenError, UnreachableError, WholeRun
from bluesky_tomo.catalog.selection import Selection
from bluesky_tomo.catalog.server.connection import as_runs, connect, failing_plainly, public_address
from bluesky_tomo.catalog.server.courier import Courier
from bluesky_tomo.catalog.server.spool import spool_folders
from bluesky_tomo.catalog.tiled_runs import open_run, plain, read_run, start_of
from bluesky_tomo.documents.results import RESULT
from bluesky_tomo.documents.runs import Document, short_uid, under_new_uid
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import logger

# Up to so many runs, looking up each one's results is quicker than listing all results.
_FEW_RUNS = 20
_LARGEST_PAGE = 300
# A result that is still unfinished so many seconds after it was begun has lost its writer.
_ABANDONED_AFTER = 20.0
_PAUSES = (0.1, 0.3, 1.0, 2.0)


class Server(Place):
    """A container of runs on a Tiled that keeps them in SQL."""

    def __init__(self, client: Any, location: str = "") -> None:
        super().__init__(location or public_address(client.uri))
        self._client = as_runs(client, self.location)
        # Every Tiled inside a process has the same address, and must not get another's runs.
        own_name = secrets.token_hex() if hasattr(client.context.http_client, "app") else ""
        self._spools = spool_folders(client.uri.rstrip("/") + own_name)
        self._is_closed = False

    @classmethod
    def at(cls, url: str) -> Self:
        """Connect to one."""
        return cls(connect(url), public_address(url))

    @cached_property
    def _courier(self) -> Courier:
        return Courier(self._client, self.location, self._spools)

    def begin(self, start: Document) -> Append:
        return self._courier.begin(start)

    def add(self, run: WholeRun) -> bool:
        if (path := self._courier.send_whole(run)) is not None:
            logger.warning(
                "Result %s has not reached the server yet. It waits in %s.",
                short_uid(run[0][1]),
                path,
            )
        return path is None

    def add_once(self, run: WholeRun) -> tuple[str, bool]:
        # Not by the spool: only the server can settle a race, by letting one writer have a uid.
        for pause in _PAUSES:
            with suppress(UnreachableError):
                return self._race(run)
            time.sleep(pause)
        return self._race(run)

    def start(self, uid: str | int) -> Document:
        return start_of(self._node(uid))

    def documents(self, uid: str | int) -> WholeRun:
        with failing_plainly(self.location):
            return read_run(self._node(uid))

    def select(self, selection: Selection) -> Iterator[Document]:
        return self._find(*_queries(selection))

    def select_uids(self, selection: Selection) -> list[str]:
        return [item["id"] for item in self._items(_queries(selection), fields="")]

    def last(self, selection: Selection) -> str | None:
        with failing_plainly(self.location):
            found = reduce(
                lambda runs, query: runs.search(query), _queries(selection), self._client
            )
            return next(iter(found.keys().tail(1)), None)

    def linked_to(self, raw_uids: set[str]) -> Iterator[Document]:
        if len(raw_uids) > _FEW_RUNS:
            return self._find(Eq("start.tomo.kind", RESULT))
        # A server on PostgreSQL has an index for this.
        return (run for uid in raw_uids for run in self._find(Eq("start.tomo.raw_uid", uid)))

    def is_finished(self, uid: str) -> bool | None:
        with failing_plainly(self.location), suppress(KeyError):
            return bool(plain(self._client)[uid].metadata.get("stop"))
        return None

    def last_scan_id(self) -> int:
        with failing_plainly(self.location):
            numbered = self._client.search(Comparison("gt", "start.scan_id", 0)).values().tail(1)
        return int(numbered[0].metadata["start"]["scan_id"]) if numbered else 0

    def client(self) -> Any:
        return self._client

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._courier.close()
            self._client.context.close()

    def resume(self) -> None:
        _ = self._courier

    def deliver(self) -> int:
        return self._courier.deliver()

    def waiting_file(self, uid: str, seconds: float | None = None) -> Path | None:
        return self._courier.waiting_file(uid, seconds)

    def refused_files(self) -> list[Path]:
        return self._courier.refused_files()

    def _node(self, uid: str | int) -> Any:
        try:
            with failing_plainly(self.location):
                return self._client[uid]
        except (KeyError, IndexError):
            for file in (file for folder in self._spools for file in run_files(folder)):
                if isinstance(uid, str) and file.uid.startswith(uid):
                    raise InputError(
                        f"run {file.uid[:8]} has not reached the server: it waits in {file.path}"
                    ) from None
            raise InputError(f"the catalog has no run {uid!r}") from None
        except ValueError as error:
            raise InputError(str(error)) from None

    def _find(self, *queries: Any) -> Iterator[Document]:
        return (item["attributes"]["metadata"] for item in self._items(queries, fields="metadata"))

    def _items(self, queries: tuple[Any, ...], fields: str) -> Iterator[Document]:
        """A search, without the cost of a Tiled client for each run that it finds."""
        parameters: dict[str, Any] = {"fields": fields, "omit_links": True}
        for query in queries:
            name = default_query_registry.query_type_to_name[type(query)]
            for field, value in query.encode().items():
                if value is not None:
                    parameters.setdefault(f"filter[{name}][condition][{field}]", []).append(value)
        context = self._client.context
        link = f"{self._client.item['links']['search']}?page[limit]={_LARGEST_PAGE}"
        while link is not None:
            with failing_plainly(self.location):
                for attempt in retry_context(context):
                    with attempt:
                        response = context.http_client.get(
                            link,
                            headers={"Accept": MSGPACK_MIME_TYPE},
                            params=parse_qs(urlsplit(link).query) | parameters,
                        )
                        page = handle_error(response).json()
            yield from page["data"]
            link = page["links"]["next"]

    def _race(self, run: WholeRun) -> tuple[str, bool]:
        uid = run[0][1]["uid"]
        with failing_plainly(self.location, is_write=True):
            while True:
                with suppress(UidTakenError):
                    return self._write(run), True
                try:
                    other = self._when_settled(uid)
                except KeyError:
                    continue
                if other.metadata.get("stop"):
                    return uid, False
                try:
                    # It cannot be completed instead: it may be of another analysis.
                    other.delete(recursive=True, external_only=False)
                except ClientError as error:
                    status = error.response.status_code
                    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
                        return self._write(under_new_uid(run, replaces=uid)), True
                    if status != HTTPStatus.NOT_FOUND:
                        raise

    def _write(self, run: WholeRun) -> str:
        open_run(self._client, run[0][1]).write(run, settle=True)
        return run[0][1]["uid"]

    def _when_settled(self, uid: str) -> Any:
        """A run's node, once it is finished or abandoned."""
        root = plain(self._client)
        began = (node := root[uid]).metadata["start"]["time"]
        # The writer's clock may be ahead of ours.
        deadline = min(began, time.time()) + _ABANDONED_AFTER
        while not node.metadata.get("stop") and time.time() < deadline:
            time.sleep(0.25)
            if (node := root[uid]).metadata["start"]["time"] != began:
                return self._when_settled(uid)
        return node


def _queries(selection: Selection) -> tuple[Any, ...]:
    limits = (("ge", selection.since), ("lt", selection.until))
    return (
        *(Comparison(side, "start.time", at) for side, at in limits if at is not None),
        *(In(key, list(values)) for key, values in selection.conditions),
    )
