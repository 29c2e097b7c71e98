"""The one-page picture of a scan and of its result."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bluesky_tomo.analysis import Result
from bluesky_tomo.analysis.findings import HEADLINE
from bluesky_tomo.analysis.summary import interval_text, metric_headings, metric_name, title
from bluesky_tomo.display.panels import ORANGE, count_bars, matrix_bars, matrix_map, matrix_parts
from bluesky_tomo.optics.arrays import Real

SIZE = (11.0, 7.5)
_COUNTS_PLACE = (0.08, 0.64, 0.56, 0.25)
_MOST_QUBITS_AS_BARS = 4


def draw_scan(
    figure: Figure, heading: str, labels: Sequence[str], counts: Real, points: int | None
) -> None:
    """The counts (settings, outcomes) of a scan that has no result yet."""
    figure.suptitle(textwrap.fill(heading, 110), parse_math=False)
    count_bars(figure.add_axes((0.08, 0.1, 0.88, 0.78)), labels, counts, points)


def draw_overview(figure: Figure, result: Result) -> None:
    """Counts and headline metrics, above the real and imaginary parts of the matrix."""
    figure.suptitle(_printable(title(result)), parse_math=False, fontsize=13)
    origin = [
        str(result.metadata.get("source", "")),
        f"run {result.raw_uid[:8]}" if result.raw_uid else "",
    ]
    origin.append(f"R = ({result.handedness})/√2")
    figure.text(
        0.5,
        0.925,
        _printable(", ".join(filter(None, origin))),
        ha="center",
        color="0.35",
        parse_math=False,
    )
    if (residuals := result.residuals) is not None:
        axes = figure.add_axes(_COUNTS_PLACE)
        count_bars(axes, residuals.labels, residuals.measured[:, None])
        if len(residuals.labels) <= 150:
            places = np.arange(1, len(residuals.labels) + 1)
            axes.hlines(
                residuals.fitted, places - 0.45, places + 0.45, color=ORANGE, label="fitted"
            )
            axes.legend(
                loc="lower right", bbox_to_anchor=(1, 0.97), frameon=False, fontsize=8, borderpad=0
            )
    _headline(figure.add_axes((0.66, 0.61, 0.33, 0.27)), result)
    parts, limit = matrix_parts(result.rho)
    for left, (name, part) in zip((0.0, 0.48), parts.items(), strict=True):
        if result.n_qubits <= _MOST_QUBITS_AS_BARS:
            axes = figure.add_axes((left, 0.02, 0.5, 0.56), projection="3d")
            matrix_bars(axes, part, limit)
            axes.set_title(name, y=0.97)
        else:
            axes = figure.add_axes((left + 0.08, 0.1, 0.38, 0.42), title=name)
            figure.colorbar(matrix_map(axes, part, limit))


def _printable(text: str) -> str:
    """One line that fits the page, with no control characters: SVG cannot hold them."""
    line = "".join(each if each.isprintable() else " " for each in text)
    return line if len(line) <= 110 else f"{line[:70]}...{line[-37:]}"


def _headline(axes: Axes, result: Result) -> None:
    axes.set_axis_off()
    names = [name for name in (*HEADLINE, "entropy") if name in result.metrics]
    _, values, intervals, _ = metric_headings(result)
    axes.text(0, 1.08, "; ".join(filter(None, [values, intervals])), va="top", color="0.35", size=9)
    for line, name in enumerate(names):
        height, metric = 0.97 - 0.17 * line, result.metrics[name]
        axes.text(0, height, metric_name(result, name), va="top", parse_math=False)
        axes.text(0.38, height, str(metric), va="top", weight="bold", size=9.5)
        axes.text(0.38, height - 0.075, interval_text(metric), va="top", color="0.35", size=9)
    if result.warnings:
        codes = ", ".join(dict.fromkeys(each.code for each in result.warnings))
        text = textwrap.fill(f"Warning: {codes}", 36)
        axes.text(0, 0.95 - 0.17 * len(names), text, va="top", color=ORANGE, weight="bold")
