"""Where a figure appears: below a notebook's cell, in a window, or nowhere."""

import io
import sys
from typing import Any

import matplotlib
from matplotlib.backends import BackendFilter, backend_registry
from matplotlib.figure import Figure

from bluesky_tomo.display.saving import render
from bluesky_tomo.escaping import logger


def ipython() -> Any:
    """The running IPython shell, or None."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def in_notebook() -> bool:
    """Whether figures go below a cell. After `%matplotlib qt` they go to windows instead."""
    return hasattr(ipython(), "kernel") and "qt" not in matplotlib.get_backend().lower()


def picture(figure: Figure, dpi: int) -> Any:
    """A figure as an image for a notebook."""
    from IPython.display import Image

    render(figure, stream := io.BytesIO(), "png", dpi)
    return Image(stream.getvalue())


def figure_to_show(size: tuple[float, float], is_saved: bool) -> Figure:
    """An empty figure that appears once, when the cell or the prompt's line has run.

    In a script it waits for `pyplot.show`, unless it is made for a file.
    """
    if in_notebook():
        figure = _CellFigure(size)
        ipython().events.register("post_execute", figure.end_cell)
        return figure
    at_prompt = ipython() is not None or hasattr(sys, "ps1") or sys.flags.interactive
    if is_saved and not at_prompt:
        return Figure(size)
    windowless = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
    if matplotlib.get_backend().lower() in windowless:
        if at_prompt and not is_saved:
            logger.warning('No window can open here. Give a file name, as in plot("state.png").')
        return Figure(size)
    import matplotlib.pyplot as plt

    window = plt.figure(figsize=size)
    if at_prompt:
        window.show()
    return window


class _CellFigure(Figure):
    """Appears as its cell ends, unless the cell has shown it already, as its last value."""

    _was_shown = False

    def end_cell(self) -> None:
        ipython().events.unregister("post_execute", self.end_cell)
        if not self._was_shown:
            self._ipython_display_()

    def _ipython_display_(self) -> None:
        from IPython.display import display

        self._was_shown = True
        display(picture(self, dpi=100))
