"""The --catalog option."""

import argparse

from bluesky_tomo.catalog import DEFAULT, VARIABLE, Store, default_location, open_store, place_of
from bluesky_tomo.errors import MeasurementError


def add_catalog_option(parser: argparse.ArgumentParser) -> None:
    """Add --catalog."""
    parser.add_argument(
        "--catalog",
        metavar="DIR|URL",
        default=default_location(),
        help=f"a folder, or a Tiled server (default: ${VARIABLE}, or ./{DEFAULT})",
    )


def catalog_from(arguments: argparse.Namespace, *, create: bool = False) -> Store:
    """Open the catalog. Only commands that add measurements create one."""
    arguments.opened_catalog = db = open_store(arguments.catalog, create=create)
    return db


def require_accepted(arguments: argparse.Namespace) -> None:
    """Fail a command that has ended, if a server refused what it stored."""
    db = getattr(arguments, "opened_catalog", None)
    if db is not None and (files := place_of(db).refused_files()):
        raise MeasurementError(
            f"the catalog at {db.location} refused {len(files)} run(s), which wait in "
            f"{files[0].parent}"
        )
