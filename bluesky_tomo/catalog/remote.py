"""A facility's Tiled server."""

from typing import Any
from urllib.parse import urlsplit

from tiled.client import from_uri

from bluesky_tomo.errors import InputError


def remote_client(url: str) -> Any:
    """The Tiled client at a URL. Tiled takes the API key from TILED_API_KEY."""
    parts = urlsplit(url)
    address = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
    try:
        return from_uri(url)
    except Exception as error:
        # The URL's query, and so the library's own message, may hold the key.
        raise InputError(
            f"cannot open the catalog at {address} "
            f"({type(error).__name__}): check the address, and the key in TILED_API_KEY"
        ) from None
