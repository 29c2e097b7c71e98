"""Figures for a paper: one subject each, at a journal's column widths, with no title."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bluesky_tomo.analysis import Result
from bluesky_tomo.analysis.rounding import fixed
from bluesky_tomo.display.panels import BLUE, ORANGE, matrix_bars, matrix_map, matrix_parts
from bluesky_tomo.display.sphere import poincare_sphere

_MOST_LABELS = 64
# Beyond this, points are drawn as an image even in SVG and PDF, to keep the file small.
_MOST_VECTOR_POINTS = 2000


def draw_bars(figure: Figure, result: Result) -> None:
    """The real and the imaginary part as 3-D bars, on one scale."""
    parts, limit = matrix_parts(result.rho)
    for left, (name, part) in zip((-0.02, 0.47), parts.items(), strict=True):
        axes: Any = figure.add_axes((left, 0.04, 0.5, 0.92), projection="3d")
        matrix_bars(axes, part, limit)
        # With the floor just under the lowest bar, each bar stands by its labels.
        axes.set_zlim(min(0, *(each.min() for each in parts.values())), limit)
        axes.set_title(name, y=1.0, fontsize=10)


def draw_map(figure: Figure, result: Result) -> None:
    """The real and the imaginary part as flat maps; for one or two qubits, with the values."""
    figure.set_layout_engine("compressed")
    parts, limit = matrix_parts(result.rho)
    panels: Any = figure.subplots(1, 2)
    for axes, (name, part) in zip(panels, parts.items(), strict=True):
        image = matrix_map(axes, part, limit)
        axes.set_title(name, fontsize=10)
        for (row, column), value in np.ndenumerate(part if len(part) <= 4 else part[:0]):
            text = fixed(float(value), 3).replace("-", "\N{MINUS SIGN}")
            colour = "white" if abs(value) > 0.6 * limit else "black"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
    figure.colorbar(image, ax=panels).ax.tick_params(labelsize=8)


def draw_sphere(figure: Figure, result: Result) -> None:
    """One qubit on the Poincare sphere."""
    poincare_sphere(figure.add_axes((0, 0, 1, 1)), result)


def draw_residuals(figure: Figure, result: Result) -> None:
    """Measured and fitted counts, above their differences in standard deviations."""
    residuals = result.residuals
    assert residuals is not None
    figure.set_layout_engine("constrained")
    panels: Any = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    above, below = panels
    size = len(residuals.labels)
    if size <= _MOST_LABELS:
        across: Any = np.arange(size)
        above.bar(across, residuals.fitted, 0.75, color="#c5d5e8", label="fitted")
        above.errorbar(
            across, residuals.measured, np.sqrt(residuals.measured),
            fmt="o", color=BLUE, markersize=3, linewidth=0.8, label="measured",
        )  # fmt: skip
        above.legend(
            loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, frameon=False, fontsize=8
        )
        above.set_ylabel("coincidences", fontsize=9)
        turned = size * result.n_qubits > 48
        below.set_xticks(across, residuals.labels, rotation=90 * turned, parse_math=False)
        below.set_xlim(-0.8, size - 0.2)
        style: dict[str, Any] = {"markersize": 3}
    else:
        # Too many to name, so each point stands at its fitted value.
        across = residuals.fitted
        style = {"markersize": 1.5, "rasterized": size > _MOST_VECTOR_POINTS}
        above.plot(across, residuals.measured, "o", color=BLUE, **style)
        above.axline((0, 0), slope=1, color="0.4", linewidth=0.6)
        above.set_ylabel("measured coincidences", fontsize=9)
        below.set_xlabel("fitted coincidences", fontsize=9)
    below.axhspan(-2, 2, color="0.92", linewidth=0)
    below.axhline(0, color="0.4", linewidth=0.6)
    below.plot(across, residuals.sigmas, "o", color=ORANGE, **style)
    reach = 1.15 * abs(residuals.sigmas[np.isfinite(residuals.sigmas)]).max(initial=3)
    below.set_ylim(-reach, reach)
    below.set_ylabel("residual (\N{GREEK SMALL LETTER SIGMA})", fontsize=9)
    above.set_ylim(bottom=0)
    for axes in panels:
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    figure.align_ylabels()
