"""The figure of results against delay, as a file and on the screen."""

import os
from typing import TYPE_CHECKING

from bluesky_tomo.analysis.delays.series import Series
from bluesky_tomo.display.figures import FIGURE_TYPES
from bluesky_tomo.display.saving import plain_text, prepare, save
from bluesky_tomo.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_series(
    series: Series, path: str | os.PathLike[str] | None, metric: str | None
) -> "Figure":
    """What `Series.plot` does."""
    from bluesky_tomo.display.drawing.delays import draw_series
    from bluesky_tomo.display.showing import figure_to_show

    if metric is not None and metric not in (known := series.bins[0].result.metrics):
        hint = ". The fidelity needs a target" * (metric == "fidelity")
        raise InputError(f"there is no {metric} to draw, only {', '.join(known)}{hint}")
    names = series.leading_metrics if metric is None else [metric]
    file = None if path is None else prepare(path, FIGURE_TYPES)
    figure = figure_to_show((7.5, 2.4 + 2.1 * len(names)), is_saved=file is not None)
    with plain_text():
        draw_series(figure, series, names)
    if file is not None:
        save(figure, file, 200)
    figure.canvas.draw_idle()
    return figure
