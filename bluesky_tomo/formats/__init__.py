"""Files to `Counts`, and counts and results to files."""

from bluesky_tomo.documents.imports import import_documents
from bluesky_tomo.formats.reading import read_counts, read_measurements
from bluesky_tomo.formats.writing import write_counts, write_result

__all__ = ["import_documents", "read_counts", "read_measurements", "write_counts", "write_result"]
