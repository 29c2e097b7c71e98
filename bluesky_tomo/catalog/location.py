"""Where the catalog is when nobody says."""

import os

VARIABLE, DEFAULT = "BLUESKY_TOMO_CATALOG", "runs"


def default_location() -> str:
    """The environment's, or a folder in the working directory."""
    return os.environ.get(VARIABLE) or DEFAULT
