"""Callbacks on the document stream: the analysis, a live table and a live figure."""

from bluesky_tomo.callbacks.analysis import TomographyCallback
from bluesky_tomo.callbacks.figure import TomographyFigure
from bluesky_tomo.callbacks.table import TomographyTable

__all__ = ["TomographyCallback", "TomographyFigure", "TomographyTable"]
