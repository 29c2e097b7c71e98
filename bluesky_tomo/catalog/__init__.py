"""Where runs and results are kept: a folder on this machine, or a Tiled server."""

from typing import TYPE_CHECKING, Any

from bluesky_tomo.catalog.loading import without_collections

if TYPE_CHECKING:
    from bluesky_tomo.catalog.broker import Catalog, open_catalog

__all__ = ["Catalog", "open_catalog"]


def __getattr__(name: str) -> Any:
    # Tiled takes seconds to import, and not all who need this package need Tiled.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with without_collections():
        from bluesky_tomo.catalog import broker

    return getattr(broker, name)
