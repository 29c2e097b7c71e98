"""Figures for a paper: one subject each, at a journal's column widths, with no title."""

from typing import Any

from matplotlib.figure import Figure

from bluesky_tomo.analysis import Result
from bluesky_tomo.display.drawing.counts import fit_panels
from bluesky_tomo.display.drawing.matrix import matrix_bars, matrix_map, matrix_parts
from bluesky_tomo.display.drawing.sphere import poincare_sphere


def draw_bars(figure: Figure, result: Result) -> None:
    """The real and the imaginary part as 3-D bars, on one scale."""
    parts, span, names = matrix_parts(result)
    for left, (name, part) in zip((0.0, 0.49), parts.items(), strict=True):
        axes = figure.add_axes((left, -0.07, 0.5, 1.0), projection="3d")
        matrix_bars(axes, name, part, span, names)


def draw_map(figure: Figure, result: Result) -> None:
    """The real and the imaginary part as flat maps; up to four rows, with the values."""
    figure.set_layout_engine("compressed")
    parts, span, names = matrix_parts(result)
    panels: Any = figure.subplots(1, 2)
    for axes, (name, part) in zip(panels, parts.items(), strict=True):
        image = matrix_map(axes, part, span, names)
        axes.set_title(name, fontsize=10)
    figure.colorbar(image, ax=panels).ax.tick_params(labelsize=8)


def draw_sphere(figure: Figure, result: Result) -> None:
    """One qubit's state or process on the Poincare sphere."""
    poincare_sphere(figure.add_axes((0, 0, 1, 1)), result)


def draw_residuals(figure: Figure, result: Result) -> None:
    """Measured and fitted counts, above their differences in standard deviations."""
    assert result.residuals is not None
    figure.set_layout_engine("constrained")
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    fit_panels(above, below, result.residuals, result.n_qubits)
    figure.align_ylabels()
