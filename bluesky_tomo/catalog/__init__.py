"""Where runs and results are kept: a folder on this machine, or a Tiled server."""

from bluesky_tomo.catalog.broker import Catalog, open_catalog

__all__ = ["Catalog", "open_catalog"]
