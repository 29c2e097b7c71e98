"""Callbacks on the document stream: the analysis, live tables and live figures."""

from bluesky_tomo.callbacks.analysis import TomographyCallback
from bluesky_tomo.callbacks.experiments import ExperimentFigure, ExperimentLog
from bluesky_tomo.callbacks.figure import TomographyFigure
from bluesky_tomo.callbacks.table import TomographyTable

__all__ = [
    "ExperimentFigure",
    "ExperimentLog",
    "TomographyCallback",
    "TomographyFigure",
    "TomographyTable",
]
