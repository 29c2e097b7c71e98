"""A facility's Tiled server."""

import time
from collections.abc import Callable
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

import httpx2
from bluesky_tiled_plugins import CatalogOfBlueskyRuns
from tiled.client import Context, from_context

from bluesky_tomo.errors import InputError, MeasurementError

RUNS_SPEC = {"name": "CatalogOfBlueskyRuns", "version": "3.0"}
_PAUSES_BETWEEN_READS = (0.1, 0.3, 1.0)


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


def public_address(url: str) -> str:
    """A URL without its query and password, which may hold the key."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def remote_client(url: str) -> Any:
    """The Tiled client at a URL. Tiled takes the API key from TILED_API_KEY."""
    address = public_address(url)
    context = None
    try:
        # Tiled would try an address where nothing listens for 45 seconds.
        httpx2.get(address, timeout=30)
        context, path = Context.from_any_uri(url)
        client = from_context(context, node_path_parts=path)
    except Exception as error:
        if context is not None:
            context.close()
        # The libraries' own messages may repeat the whole URL.
        advice = "check the address, and the key in TILED_API_KEY"
        if isinstance(error, httpx2.TransportError):
            advice = "check the address, and that the server is running"
        cause = type(error).__name__
        if isinstance(error, httpx2.HTTPStatusError):
            cause = f"{error.response.status_code} {error.response.reason_phrase}"
        raise InputError(f"cannot open the catalog at {address} ({cause}): {advice}") from None
    http = client.context.http_client
    http.send = _failing_plainly(http.send, address)
    return _as_runs(client, address)


def _as_runs(client: Any, address: str) -> Any:
    """Any container will do, whether or not its keeper declared it to be for runs."""
    if isinstance(client, CatalogOfBlueskyRuns):
        return client
    attributes = client.item["attributes"]
    if attributes["structure_family"] != "container" or "start" in client.metadata:
        client.context.close()
        raise InputError(f"{address} is not a container of runs")
    item = client.item | {"attributes": attributes | {"specs": [RUNS_SPEC]}}
    return CatalogOfBlueskyRuns(
        client.context, item=item, structure_clients=client.structure_clients
    )


def _failing_plainly(send: Callable[..., Any], address: str) -> Callable[..., Any]:
    """Raise an error that Tiled does not retry on.

    Its retries would hold the caller for 45 seconds, and `TiledWriter` would send rows again
    whose answer alone was lost.
    """

    def guarded(request: Any, **options: Any) -> Any:
        pauses = list(_PAUSES_BETWEEN_READS if request.method == "GET" else ())
        while True:
            try:
                response = send(request, **options)
            except httpx2.TransportError as error:
                cause, answered = f"cannot be reached ({type(error).__name__})", False
                if isinstance(error, httpx2.TimeoutException):
                    pauses.clear()
            else:
                if response.status_code < HTTPStatus.INTERNAL_SERVER_ERROR:
                    return response
                response.close()
                cause = f"failed ({response.status_code} {response.reason_phrase})"
                answered = response.status_code == HTTPStatus.INTERNAL_SERVER_ERROR
            if not pauses:
                raise UnreachableError(f"the catalog at {address} {cause}", answered)
            time.sleep(pauses.pop(0))

    return guarded
