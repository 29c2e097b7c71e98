"""Runs into a Tiled and out of it, in the layout that databroker reads (BlueskyRun 3.0).

Bluesky's `TiledWriter` makes the same layout. It cannot take up a run that was cut off, and it
fails a whole run on one signal that Tiled cannot hold.
"""

from bluesky_tomo.catalog.tiled_runs.nodes import RUNS_SPEC, plain
from bluesky_tomo.catalog.tiled_runs.reading import read_run, start_of
from bluesky_tomo.catalog.tiled_runs.writing import (
    RunWriter,
    create_run,
    describe_losses,
    open_run,
)
