"""Files to `Counts`, and results to files."""

from bluesky_tomo.formats.reading import read_counts

__all__ = ["read_counts"]
