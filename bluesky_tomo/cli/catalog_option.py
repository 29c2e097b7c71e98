"""The --catalog option."""

import argparse
from typing import TYPE_CHECKING

from bluesky_tomo.catalog import DEFAULT, VARIABLE, default_location

if TYPE_CHECKING:
    from bluesky_tomo.catalog import Catalog


def add_catalog_option(parser: argparse.ArgumentParser) -> None:
    """Add --catalog."""
    parser.add_argument(
        "--catalog",
        metavar="DIR|URL",
        default=default_location(),
        help=f"a folder, or a Tiled server (default: ${VARIABLE}, or ./{DEFAULT})",
    )


def catalog_from(arguments: argparse.Namespace, *, create: bool = False) -> "Catalog":
    """Open the catalog. Only commands that add measurements create one."""
    from bluesky_tomo.catalog import open_catalog

    return open_catalog(arguments.catalog, create=create)
