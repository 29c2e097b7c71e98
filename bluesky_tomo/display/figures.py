"""A result's figures by name, as files and on the screen."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from bluesky_tomo.analysis import Result
from bluesky_tomo.display.saving import plain_text, prepare, save
from bluesky_tomo.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = {
    "overview": "one page with the counts, the headline metrics and the matrix",
    "bars": "the density matrix, or a process's chi matrix, as 3-D bars",
    "map": "the same as a flat map",
    "sphere": "the Poincare sphere, for one qubit",
    "residuals": "measured against fitted counts, with residuals",
}
FIGURE_TYPES = (".png", ".svg", ".pdf")
MOST_QUBITS_AS_BARS = 5


def why_not(result: Result, kind: str) -> str | None:
    """Why a result has no such figure; None if it has."""
    if kind not in KINDS:
        return f"unknown figure {kind!r}: use {', '.join(KINDS)}"
    if result.rho is None and kind in ("bars", "map", "sphere"):
        return "these counts do not fix the state, so there is no matrix to draw: use the overview"
    if kind == "sphere" and result.n_qubits != 1:
        what = "process" if result.is_process else "state"
        return f"the Poincare sphere shows one qubit, and this {what} has {result.n_qubits}"
    most = MOST_QUBITS_AS_BARS // 2 if result.is_process else MOST_QUBITS_AS_BARS
    if kind == "bars" and result.n_qubits > most:
        return (
            f"3-D bars show {'a process of ' * result.is_process}up to {most} qubits: use the map"
        )
    if kind == "residuals" and result.residuals is None:
        return "this result was kept without its residuals: analyse its counts again"
    return None


def make_figure(result: Result, kind: str = "overview") -> "Figure":
    """A Matplotlib figure, to adjust or to save. It opens no window.

    Parameters
    ----------
    result
        What to draw.
    kind
        "overview", "bars", "map", "sphere" (one qubit) or "residuals".
    """
    from matplotlib.figure import Figure

    return _drawn(result, kind, Figure)


def save_figure(result: Result, path: str | os.PathLike[str], kind: str = "overview") -> None:
    """Save one of `make_figure`'s figures as PNG, SVG or PDF, by the file's suffix."""
    file = prepare(path, FIGURE_TYPES)
    save(make_figure(result, kind), file, _dpi(kind))


def plot_result(
    result: Result, path: str | os.PathLike[str] | None = None, kind: str = "overview"
) -> "Figure":
    """Show a result's figure, once, and return it.

    It appears in a window at a prompt, and below the cell in a notebook. In a script with no
    `path`, `matplotlib.pyplot.show()` shows it.

    Parameters
    ----------
    result
        What to draw.
    path
        Also save it to this PNG, SVG or PDF file.
    kind
        "overview", "bars", "map", "sphere" (one qubit) or "residuals".
    """
    from bluesky_tomo.display.showing import figure_to_show

    file = None if path is None else prepare(path, FIGURE_TYPES)
    figure = _drawn(result, kind, lambda size: figure_to_show(size, is_saved=file is not None))
    if file is not None:
        save(figure, file, _dpi(kind))
    figure.canvas.draw_idle()
    return figure


def _drawn(result: Result, kind: str, new: Callable[[tuple[float, float]], "Figure"]) -> "Figure":
    from bluesky_tomo.display.drawing import overview, publication

    if reason := why_not(result, kind):
        raise InputError(reason)
    size, draw = {
        "overview": ((11.0, 7.5), overview.draw_overview),
        "bars": ((7.0, 3.1), publication.draw_bars),
        "map": ((7.0, 3.1), publication.draw_map),
        "sphere": ((3.4, 3.4), publication.draw_sphere),
        "residuals": ((7.0, 3.6), publication.draw_residuals),
    }[kind]
    figure = new(size)
    with plain_text():
        draw(figure, result)
    return figure


def _dpi(kind: str) -> int:
    return 150 if kind == "overview" else 300
