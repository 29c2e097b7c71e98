"""From a bench file to devices."""

from bluesky_tomo.bench.assembly import Bench, load_bench

__all__ = ["Bench", "load_bench"]
