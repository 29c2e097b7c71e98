"""From a bench file to devices."""

from bluesky_tomo.bench.assembly import load_bench
from bluesky_tomo.bench.bench import Bench

__all__ = ["Bench", "load_bench"]
