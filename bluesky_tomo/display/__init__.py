"""Figures, reports and progress bars. Matplotlib is loaded only when something is drawn."""

from bluesky_tomo.display.figures import make_figure, plot_result, save_figure
from bluesky_tomo.display.report import write_report

__all__ = ["make_figure", "plot_result", "save_figure", "write_report"]
