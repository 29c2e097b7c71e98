"""Files to `Counts`, and counts and results to files."""

from bluesky_tomo.formats.reading import read_counts
from bluesky_tomo.formats.writing import write_counts, write_result

__all__ = ["read_counts", "write_counts", "write_result"]
