"""Where runs and results are kept: a folder on this machine, or a Tiled server.

Every document goes first to a journal on the local disk, and from there to Tiled.
"""

from typing import TYPE_CHECKING, Any

from bluesky_tomo.catalog.loading import without_collections
from bluesky_tomo.catalog.place import ReadOnlyError, UnreachableError
from bluesky_tomo.catalog.store import (
    DEFAULT,
    VARIABLE,
    Store,
    as_store,
    default_location,
    open_store,
    place_of,
    stored_run,
)

if TYPE_CHECKING:
    from bluesky_tomo.catalog.broker import Catalog, open_catalog

__all__ = ["Catalog", "open_catalog"]


def __getattr__(name: str) -> Any:
    # databroker takes seconds to import, and the commands do without it.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with without_collections():
        from bluesky_tomo.catalog import broker

    return getattr(broker, name)
