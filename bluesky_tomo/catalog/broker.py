"""A databroker `Broker` that also knows tomography runs."""

import os
from collections.abc import Iterator
from typing import Any

from databroker import Broker

from bluesky_tomo.catalog.place import Place
from bluesky_tomo.catalog.store import Store, open_place, place_behind

# A RunEngine holds `db.insert` only weakly: an open catalog must not vanish with its variable.
_OPEN: set["Catalog"] = set()


def open_catalog(location: str | os.PathLike[str], *, create: bool = True) -> "Catalog":
    """Open the catalog in a folder, or at a Tiled server's URL.

    A folder needs no server, and is made if need be unless `create` is False. A server's API key
    comes from the environment variable TILED_API_KEY.
    """
    return Catalog(open_place(location, create))


class Catalog(Store, Broker):
    """All of `databroker.Broker`, with the Tiled client as `v2`, and counts and results by uid.

    A uid may be shortened to its first five characters or more. For our own methods, "last"
    means the scan or imported file that was stored last.

    Attributes
    ----------
    location
        Its folder, or its server's address.
    """

    def __init__(self, client: Any, location: str = "") -> None:
        place = client if isinstance(client, Place) else place_behind(client)
        Store.__init__(self, place)
        self.location = location or self.location
        self._stand_in: _ClientOnDemand | None = _ClientOnDemand(place)
        Broker.__init__(self, self._stand_in)
        self._stand_in = None
        place.resume()
        _OPEN.add(self)

    @property
    def v2(self) -> Any:
        """The Tiled client."""
        # `Broker` asks for this as it is made, which must not start a folder's Tiled.
        return self._place.client() if self._stand_in is None else self._stand_in

    def close(self) -> None:
        """Release the catalog's files or connection, once the results on their way are in it."""
        super().close()
        _OPEN.discard(self)


class _ClientOnDemand:
    """Passes for a Tiled client, which it asks for only when it is used."""

    def __init__(self, place: Place) -> None:
        self._client = place.client

    def __getattr__(self, name: str) -> Any:
        return getattr(self._client(), name)

    def __getitem__(self, key: Any) -> Any:
        return self._client()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._client())
