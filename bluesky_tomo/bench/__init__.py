"""From a bench file to devices."""

from bluesky_tomo.bench.assembly import load_bench
from bluesky_tomo.bench.bench import Bench
from bluesky_tomo.bench.calibration import calibrate_bench

__all__ = ["Bench", "calibrate_bench", "load_bench"]
