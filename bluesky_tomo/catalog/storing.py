"""Storing a result whole, and storing it only once when several processes may try."""

import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from tiled.client.container import Container
from tiled.client.utils import ClientError

from bluesky_tomo.analysis import Result
from bluesky_tomo.catalog.nodes import UidTakenError
from bluesky_tomo.catalog.remote import UnreachableError
from bluesky_tomo.catalog.search import finished_results
from bluesky_tomo.catalog.writer import RunWriter
from bluesky_tomo.documents.results import result_documents
from bluesky_tomo.documents.runs import Document
from bluesky_tomo.errors import InputError

# A result that is still unfinished so many seconds after it was begun has lost its writer.
_ABANDONED_AFTER = 20.0
_KEYS = uuid.UUID("6f0d1c5e-7b53-4a0e-9c1d-3a52d8e4b907")
_PAUSES = (0.1, 0.3, 1.0, 2.0)


class ReadOnlyError(InputError):
    """The server does not let us write."""


def write_whole(client: Any, documents: Sequence[tuple[str, Document]]) -> str:
    """Store a finished run now, riding out a short failure of the server. Returns its uid."""
    for pause in _PAUSES:
        with suppress(UnreachableError):
            return _write(client, documents)
        time.sleep(pause)
    return _write(client, documents)


def result_key(*parts: str) -> str:
    """The uid that every process gives to the result which these words identify."""
    return str(uuid.uuid5(_KEYS, "\n".join(parts)))


def stored_as(client: Any, raw_uid: str, key: str) -> str | None:
    """The uid of the whole result that `store_once` stored for a run under a key, if any."""
    starts = finished_results(client, raw_uid)
    return next(
        (each["uid"] for each in starts if key in (each["uid"], each.get("replaces"))), None
    )


def store_once(client: Any, result: Result, key: str, automatic: bool = False) -> tuple[str, bool]:
    """Store a result under the uid `key`, unless one is there. Returns (uid, whether it is new).

    The catalog lets only one writer have a uid, which settles any race between them.
    """
    while True:
        with suppress(UidTakenError):
            return write_whole(client, result_documents(result, key, automatic)), True
        try:
            other = _when_settled(client, key)
        except KeyError:
            continue
        if other.metadata.get("stop"):
            return key, False
        try:
            # It cannot be completed instead: its start document may be of another analysis.
            other.delete(recursive=True, external_only=False)
        except ClientError as error:
            if error.response.status_code in (401, 403):
                documents = result_documents(result, automatic=automatic)
                documents[0][1]["replaces"] = key
                return write_whole(client, documents), True
            if error.response.status_code != 404:
                raise


def _write(client: Any, documents: Sequence[tuple[str, Document]]) -> str:
    try:
        writer = RunWriter(client, documents[0][1])
        for name, document in documents:
            writer(name, document)
    except ClientError as error:
        if error.response.status_code in (401, 403):
            raise ReadOnlyError(
                f"the key in TILED_API_KEY may not write to the catalog at {client.uri}"
            ) from None
        raise
    return documents[0][1]["uid"]


def _when_settled(client: Any, uid: str) -> Any:
    """A run's node, once it is finished or abandoned."""
    node = Container.__getitem__(client, uid)
    began = node.metadata["start"]["time"]
    # The writer's clock may be ahead of ours.
    deadline = min(began, time.time()) + _ABANDONED_AFTER
    while not node.metadata.get("stop") and time.time() < deadline:
        time.sleep(0.25)
        node = Container.__getitem__(client, uid)
        if node.metadata["start"]["time"] != began:
            return _when_settled(client, uid)
    return node
