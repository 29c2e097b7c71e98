"""A result's figures by name, and as files."""

import os
import warnings
from typing import TYPE_CHECKING, Any

from bluesky_tomo.analysis import Result
from bluesky_tomo.display.saving import prepare, replacing
from bluesky_tomo.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = {
    "overview": "one page with the counts, the headline metrics and the matrix",
    "bars": "the matrix as 3-D bars",
    "map": "the matrix as a flat map",
    "sphere": "the Poincare sphere, for one qubit",
    "residuals": "measured against fitted counts, with residuals",
}
FIGURE_TYPES = (".png", ".svg", ".pdf")
MOST_QUBITS_AS_BARS = 5


def why_not(result: Result, kind: str) -> str | None:
    """Why a result has no such figure; None if it has."""
    if kind not in KINDS:
        return f"unknown figure {kind!r}: use {', '.join(KINDS)}"
    if kind == "sphere" and result.n_qubits != 1:
        return f"the Poincare sphere shows one qubit, and this state has {result.n_qubits}"
    if kind == "bars" and result.n_qubits > MOST_QUBITS_AS_BARS:
        return f"3-D bars show up to {MOST_QUBITS_AS_BARS} qubits: use the map"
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

    from bluesky_tomo.display import overview, publication

    if reason := why_not(result, kind):
        raise InputError(reason)
    size, draw = {
        "overview": (overview.SIZE, overview.draw_overview),
        "bars": ((7.0, 3.3), publication.draw_bars),
        "map": ((7.0, 3.2), publication.draw_map),
        "sphere": ((3.4, 3.4), publication.draw_sphere),
        "residuals": ((7.0, 3.6), publication.draw_residuals),
    }[kind]
    figure = Figure(size)
    draw(figure, result)
    return figure


def save_figure(result: Result, path: str | os.PathLike[str], kind: str = "overview") -> None:
    """Save one of `make_figure`'s figures as PNG, SVG or PDF, by the file's suffix."""
    file = prepare(path, FIGURE_TYPES)
    figure = make_figure(result, kind)
    with replacing(file, encoding=None) as stream:
        render(figure, stream, file.suffix[1:].lower(), dpi=150 if kind == "overview" else 300)


def render(figure: "Figure", file: Any, file_type: str | None, dpi: int) -> None:
    """Draw a figure into a binary stream, or into a path, whose suffix may give the type."""
    from matplotlib import rc_context

    # Journals refuse the Type 3 fonts that Matplotlib puts in a PDF by default.
    with rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        # A sample's name may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format=file_type, dpi=dpi)
