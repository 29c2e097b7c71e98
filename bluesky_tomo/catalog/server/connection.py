"""Opening a Tiled server, and telling its failures apart."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

import httpx2
from bluesky_tiled_plugins import CatalogOfBlueskyRuns
from tiled.client import Context, from_context

from bluesky_tomo.catalog.place import ReadOnlyError, UnreachableError
from bluesky_tomo.catalog.tiled_runs import RUNS_SPEC
from bluesky_tomo.errors import InputError

_MOST_UNANSWERED = 3


def public_address(url: str) -> str:
    """A URL without its query and password, which may hold the key."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def connect(url: str) -> Any:
    """The Tiled client at a URL. Tiled takes the API key from TILED_API_KEY."""
    address = public_address(url)
    context = None
    try:
        # Tiled would try an address where nothing listens for 45 seconds.
        httpx2.get(address, timeout=30)
        context, path = Context.from_any_uri(url)
        client = as_runs(from_context(context, node_path_parts=path), address)
    except Exception as error:
        if context is not None:
            context.close()
        if isinstance(error, InputError):
            raise
        # The libraries' own messages may repeat the whole URL.
        advice = "check the address, and the key in TILED_API_KEY"
        if isinstance(error, httpx2.TransportError):
            advice = "check the address, and that the server is running"
        cause = type(error).__name__
        if isinstance(error, httpx2.HTTPStatusError):
            cause = f"{error.response.status_code} {error.response.reason_phrase}"
        raise InputError(f"cannot open the catalog at {address} ({cause}): {advice}") from None
    _give_up_sooner(context.http_client.event_hooks, address)
    return client


def as_runs(client: Any, address: str) -> Any:
    """Any container will do, whether or not its keeper declared it to be for runs."""
    if isinstance(client, CatalogOfBlueskyRuns) and client.is_sql:
        return client
    if any(each.name == RUNS_SPEC["name"] and each.version for each in client.specs):
        raise InputError(
            f"the catalog at {address} is kept in MongoDB, and bluesky_tomo needs one in SQL: "
            "ask its keeper for a container in a SQL catalog, or use a folder"
        )
    attributes = client.item["attributes"]
    if attributes["structure_family"] != "container" or "start" in client.metadata:
        raise InputError(f"{address} is not a container of runs")
    item = client.item | {"attributes": attributes | {"specs": [RUNS_SPEC]}}
    return CatalogOfBlueskyRuns(
        client.context, item=item, structure_clients=client.structure_clients
    )


@contextmanager
def failing_plainly(address: str, is_write: bool = False) -> Iterator[None]:
    """Put a failed request in our words, and mark it if it may pass."""
    try:
        yield
    except httpx2.TransportError as error:
        cause = f"cannot be reached ({type(error).__name__})"
        raise UnreachableError(f"the catalog at {address} {cause}") from None
    except httpx2.HTTPStatusError as error:
        status = error.response.status_code
        if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status == HTTPStatus.TOO_MANY_REQUESTS:
            raise UnreachableError(
                f"the catalog at {address} failed ({status} {error.response.reason_phrase})",
                answered=status == HTTPStatus.INTERNAL_SERVER_ERROR,
            ) from None
        if is_write and status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise ReadOnlyError(
                f"the key in TILED_API_KEY may not write this to the catalog at {address} "
                f"({str(error).rpartition(' http')[0]})"
            ) from None
        raise


def _give_up_sooner(hooks: dict[str, list[Any]], address: str) -> None:
    """Tiled tries a request for 45 seconds. That suits a busy server, but not one that is gone."""
    thread = threading.local()

    def before(request: object) -> None:
        thread.unanswered = getattr(thread, "unanswered", 0) + 1
        if thread.unanswered > _MOST_UNANSWERED:
            thread.unanswered = 0
            raise UnreachableError(f"the catalog at {address} cannot be reached")

    def after(response: object) -> None:
        thread.unanswered = 0

    hooks["request"].append(before)
    hooks["response"].append(after)
