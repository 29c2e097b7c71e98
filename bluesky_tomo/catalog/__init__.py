"""Where runs and results are kept: a folder on this machine, or a Tiled server."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bluesky_tomo.catalog.broker import Catalog, open_catalog

__all__ = ["Catalog", "open_catalog"]

VARIABLE, DEFAULT = "BLUESKY_TOMO_CATALOG", "runs"


def default_location() -> str:
    """The environment's, or a folder in the working directory."""
    return os.environ.get(VARIABLE) or DEFAULT


@contextmanager
def without_collections() -> Iterator[None]:
    """Tiled makes a million lasting objects as it loads; searching them for garbage costs 1 s."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def __getattr__(name: str) -> Any:
    # Tiled takes seconds to import, and not all who need this package need Tiled.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with without_collections():
        from bluesky_tomo.catalog import broker

    return getattr(broker, name)
