"""The --catalog option, and the word `last` in place of a uid."""

import argparse
from pathlib import Path

from bluesky_tomo.catalog import DEFAULT, VARIABLE, Store, default_location, open_store, place_of
from bluesky_tomo.catalog.store import LAST, last_uid
from bluesky_tomo.documents.bell_tests import CHSH
from bluesky_tomo.documents.calibrations import CALIBRATION
from bluesky_tomo.documents.fringes import FRINGE
from bluesky_tomo.documents.measurements import MEASUREMENT_KINDS
from bluesky_tomo.documents.scans import SCAN
from bluesky_tomo.errors import MeasurementError

# For each argument that takes a uid: what `last` means there, and the kinds of such runs.
_MEASUREMENT = "scan or imported file", MEASUREMENT_KINDS
_LAST_MEANS = {
    "uid": ("measurement", (*MEASUREMENT_KINDS, CHSH, CALIBRATION, FRINGE)),
    "earlier": ("scan", (SCAN,)),
    "calibration": ("calibration", (CALIBRATION,)),
    **dict.fromkeys(("uids", "source", "sources", "best_for", "frame", "reference"), _MEASUREMENT),
}
_MAY_BE_FILES = ("source", "sources", "calibration", "frame", "reference")


def add_catalog_option(parser: argparse.ArgumentParser) -> None:
    """Add --catalog."""
    parser.add_argument(
        "--catalog",
        metavar="DIR|URL",
        default=default_location(),
        help=f"where runs are stored: a folder, or a Tiled server's URL "
        f"(default: ${VARIABLE}, or ./{DEFAULT})",
    )


def catalog_from(arguments: argparse.Namespace, *, create: bool = False) -> Store:
    """Open the catalog. Only commands that add measurements create one."""
    arguments.opened_catalog = db = open_store(arguments.catalog, create=create)
    return db


def replace_last(arguments: argparse.Namespace) -> None:
    """Put a uid in the place of each `last`, once, so that a newer run cannot change it."""
    for name, (what, kinds) in _LAST_MEANS.items():
        given = getattr(arguments, name, None)
        words = given if isinstance(given, list) else [given]
        if LAST in words and not (name in _MAY_BE_FILES and Path(LAST).exists()):
            with open_store(arguments.catalog, create=False) as db:
                uid = last_uid(db, what, kinds)
            words = [uid if word == LAST else word for word in words]
            setattr(arguments, name, words if isinstance(given, list) else uid)


def require_accepted(arguments: argparse.Namespace) -> None:
    """Fail a command that has ended, if a server refused what it stored."""
    db = getattr(arguments, "opened_catalog", None)
    if db is not None and (files := place_of(db).refused_files()):
        raise MeasurementError(
            f"the catalog at {db.location} refused {len(files)} run(s), which wait in "
            f"{files[0].parent}"
        )
