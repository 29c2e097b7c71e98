"""The one-page picture of a scan and of its result."""

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bluesky_tomo.analysis import Result
from bluesky_tomo.analysis.findings import HEADLINE
from bluesky_tomo.analysis.reporting.summary import (
    interval_text,
    metric_headings,
    metric_name,
    title,
)
from bluesky_tomo.display.drawing import BLUE, GREY, ORANGE
from bluesky_tomo.display.drawing.counts import count_bars, fit_panels
from bluesky_tomo.display.drawing.matrix import matrix_bars, matrix_map, matrix_parts
from bluesky_tomo.display.drawing.sphere import poincare_sphere
from bluesky_tomo.escaping import for_figure
from bluesky_tomo.optics.arrays import Real

_MOST_ROWS_AS_BARS = {"state": 8, "process": 16}


def draw_scan(
    figure: Figure,
    heading: str,
    labels: Sequence[str],
    counts: Real,
    times: Real,
    outcomes: Sequence[str],
    points: int | None,
) -> None:
    """The counts (settings, outcomes) of a scan that has no result yet."""
    figure.suptitle(for_figure(heading, 110))
    count_bars(figure.add_axes((0.09, 0.11, 0.87, 0.76)), labels, counts, times, outcomes, points)


def draw_overview(figure: Figure, result: Result) -> None:
    """Counts and headline metrics, above the matrix, or above the bounds if there is none."""
    figure.suptitle(for_figure(title(result)), fontsize=13)
    origin = [
        result.metadata.get("source"),
        result.raw_uid and f"run {result.raw_uid[:8]}",
        f"R = ({result.handedness})/√2",
    ]
    line = for_figure(", ".join(map(str, filter(None, origin))), 120)
    figure.text(0.5, 0.925, line, ha="center", color=GREY)
    if result.rho is None:
        _counts(figure, result, bottom=0.4, right=0.95)
        _bounds(figure.add_axes((0.09, 0.14, 0.86, 0.07)), result)
    else:
        _counts(figure, result, bottom=0.585, right=0.62)
        _headline(figure.add_axes((0.65, 0.54, 0.34, 0.35)), result)
        _matrix(figure, result)
    if codes := ", ".join(dict.fromkeys(each.code for each in result.warnings)):
        text = for_figure(f"Warnings: {codes}", 120)
        figure.text(0.5, 0.012, text, ha="center", color=ORANGE, weight="bold")


def _counts(figure: Figure, result: Result, bottom: float, right: float) -> None:
    if result.residuals is None:
        text = "This result was kept without its counts."
        figure.text((0.09 + right) / 2, (bottom + 0.88) / 2, text, ha="center", color=GREY)
        return
    place = {"left": 0.09, "right": right, "bottom": bottom, "top": 0.88, "hspace": 0.12}
    above, below = figure.subplots(2, sharex=True, height_ratios=(2.4, 1), gridspec_kw=place)
    fit_panels(above, below, result.residuals, result.n_qubits)
    figure.align_ylabels([above, below])


def _matrix(figure: Figure, result: Result) -> None:
    parts, span, names = matrix_parts(result)
    lefts, width = (0.02, 0.48), 0.48
    if result.n_qubits == 1:
        poincare_sphere(figure.add_axes((0.68, 0.05, 0.3, 0.44)), result)
        lefts, width = (0.04, 0.37), 0.28
    for left, (name, part) in zip(lefts, parts.items(), strict=True):
        if len(names) <= _MOST_ROWS_AS_BARS["process" if result.is_process else "state"]:
            axes = figure.add_axes((left, -0.01, width, 0.51), projection="3d")
            matrix_bars(axes, name, part, span, names, fontsize=9)
        else:
            axes = figure.add_axes((left + 0.05, 0.125, 0.35, 0.36))
            axes.set_title(name, fontsize=10, pad=3)
            figure.colorbar(matrix_map(axes, part, span, names)).ax.tick_params(labelsize=8)


def _headline(axes: Axes, result: Result) -> None:
    axes.set_axis_off()
    names = [name for name in HEADLINE if name in result.metrics]
    # The depolarization says the same of a process, in a word that suits it.
    names = [name for name in names if not (result.is_process and name == "purity")]
    _, values, intervals, _ = metric_headings(result)
    axes.text(0, 1, values, va="top", color=GREY, size=8, style="italic")
    axes.text(0.6, 1, intervals, va="top", color=GREY, size=8, style="italic")
    step = min(0.18, 0.94 / max(len(names), 1))
    longest = max((len(str(result.metrics[name])) for name in names), default=1)
    size = min(9.5, 76 * step, 235 / longest)
    for line, name in enumerate(names):
        height, metric = 0.93 - step * (line + 0.45), result.metrics[name]
        axes.text(0, height + 0.01, for_figure(metric_name(result, name), 48), size=size)
        axes.text(0, height - 0.01, str(metric), va="top", weight="bold", size=size)
        axes.text(0.6, height - 0.01, interval_text(metric), va="top", color=GREY, size=size)


def _bounds(axes: Axes, result: Result) -> None:
    """What counts that do not fix the state still say of its fidelity."""
    metric = result.metrics["fidelity"]
    low, high = metric.interval
    if low is not None and high is not None:
        axes.axvspan(low, high, color=BLUE, linewidth=1.5)
    name = for_figure(metric_name(result, "fidelity"), 60)
    axes.set(xlim=(0, 1), yticks=[], xlabel=name)
    axes.locator_params(axis="x", nbins=10)
    text = "The counts do not fix the state, so there is no matrix. They allow a fidelity in "
    axes.set_title(textwrap.fill(f"{text}{interval_text(metric)} (95% interval).", 130), size=11)
