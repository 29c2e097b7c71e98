"""The --catalog option."""

import argparse
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bluesky_tomo.catalog import Catalog

_VARIABLE, _DEFAULT = "BLUESKY_TOMO_CATALOG", "runs"


def add_catalog_option(parser: argparse.ArgumentParser) -> None:
    """Add --catalog."""
    parser.add_argument(
        "--catalog",
        metavar="DIR|URL",
        default=os.environ.get(_VARIABLE) or _DEFAULT,
        help=f"a folder, or a Tiled server (default: ${_VARIABLE}, or ./{_DEFAULT})",
    )


def catalog_from(arguments: argparse.Namespace, *, create: bool = False) -> "Catalog":
    """Open the catalog. Only commands that add measurements create one."""
    from bluesky_tomo.catalog import open_catalog

    return open_catalog(arguments.catalog, create=create)
