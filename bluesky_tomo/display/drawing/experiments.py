"""Figures of a calibration, of a fringe and of a series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bluesky_tomo.analysis.experiments.calibration import PlateFit, Sweep, plate_values
from bluesky_tomo.analysis.experiments.fringe import Fringe, FringeFit
from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.analysis.rounding import with_error
from bluesky_tomo.display.drawing import BLUE, ORANGE, with_minus
from bluesky_tomo.display.drawing.counts import residual_band
from bluesky_tomo.escaping import for_figure

SIZE = (10.0, 6.0)
# Half-wave angles that differ by fewer degrees than this are one curve of a calibration.
_SAME_ANGLE = 5.0


def draw_calibration(
    figure: Figure, heading: str, sweeps: Mapping[str, Sweep], fits: Mapping[str, PlateFit]
) -> None:
    """For each analyzer: rates against the quarter-wave angle, a curve for each half-wave angle."""
    _begin(figure, heading)
    grid = figure.subplots(2, len(sweeps), sharex="col", squeeze=False, height_ratios=(3, 1))
    for (name, sweep), (above, below) in zip(sweeps.items(), grid.T, strict=True):
        _sweep(above, below, sweep, fit := fits.get(name))
        lines = [for_figure(name, 30), *(_plate_lines(fit) if fit else ["no fit"])]
        above.set_title(
            "\n".join(lines), loc="left", fontsize=9 if len(sweeps) <= 2 else 24 / len(sweeps)
        )
        below.set_xlabel("quarter-wave plate angle (°)")
        below.locator_params(axis="x", steps=[1, 3, 4.5, 9, 10], nbins=5)
    for axes in grid[:, 1:].flat:
        axes.set_ylabel("")
    handles, labels = grid[0, 0].get_legend_handles_labels()
    title = "half-wave plate angle"
    figure.legend(handles, labels, loc="outside lower center", ncols=8, frameon=False, title=title)
    _finish(figure)


def _sweep(above: Axes, below: Axes, sweep: Sweep, fit: PlateFit | None) -> None:
    # A plate repeats after half a turn, and a stage may report 0 as 359.99.
    hwp, qwp = (sweep.angles.T + 10) % 180 - 10
    rates, sigmas = sweep.counts / sweep.times, np.full(len(hwp), np.nan)
    # With a monitor, each point is shown as it would be at the source's mean brightness.
    dark = 0 if fit is None else fit.background
    rates = dark + (rates - dark) / np.where(sweep.intensity > 0, sweep.intensity, np.nan)
    if fit is not None:
        model = fit.values - plate_values(sweep.geometry), fit.amplitude, fit.background
        means = sweep.means(*model)
        sigmas = (sweep.counts - means) / np.sqrt(means.clip(1))
    ordered, smooth = np.sort(hwp), np.linspace(qwp.min() - 5, qwp.max() + 5, 120)
    ones = np.ones_like(smooth)
    for index, group in enumerate(
        np.split(ordered, np.flatnonzero(np.diff(ordered) > _SAME_ANGLE) + 1)
    ):
        own, angle = np.isin(hwp, group), float(np.median(group))
        marker, colour = "os^vDP"[index % 6], colormaps["tab10"](index % 10)
        label = with_minus(f"{angle:z.0f}°")
        above.plot(qwp[own], rates[own], marker, color=colour, markersize=4, label=label)
        below.plot(qwp[own], sigmas[own], marker, color=colour, markersize=3)
        if fit is not None:
            angles = np.column_stack([angle * ones, smooth])
            curve = replace(sweep, angles=angles, times=ones, intensity=ones).means(*model)
            above.plot(smooth, curve, color=colour, linewidth=0.9)
    above.set_ylabel("counts per second")
    residual_band(below, sigmas)


def _plate_lines(fit: PlateFit) -> list[str]:
    names = (
        "half-wave zero",
        "quarter-wave zero",
        "half-wave retardance",
        "quarter-wave retardance",
    )
    lines = [
        f"{name} {with_minus(with_error(value, error))}°"
        for name, value, error in zip(names, fit.values, fit.errors, strict=True)
    ]
    return [*lines, f"reduced χ² {fit.reduced_chi_squared:.2f}"]


def draw_fringe(figure: Figure, heading: str, fringe: Fringe, fit: FringeFit | None) -> None:
    """The rates with the fit, above the residuals."""
    _begin(figure, heading)
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    rates, errors = np.array([fringe.counts, np.sqrt(fringe.counts.clip(1))]) / fringe.times
    above.errorbar(
        fringe.angles, rates, errors, fmt="o", color=BLUE, markersize=4, label="measured"
    )
    above.set_ylabel("counts per second")
    below.set_xlabel("polarization angle, from the vertical toward D (°)")
    below.set(xlim=(-4, 184))
    below.set_xticks(range(0, 181, 45), ["0 (V)", "45 (D)", "90 (H)", "135 (A)", "180 (V)"])
    sigmas = np.zeros(0) if fit is None else fit.residuals(fringe)
    residual_band(below, sigmas)
    if fit is not None:
        smooth = np.linspace(0, 180, 181)
        above.plot(smooth, fit.rates(smooth), color=ORANGE, linewidth=1, label="fitted", zorder=1)
        below.plot(fringe.angles, sigmas, "o", color=BLUE, markersize=3)
        phase = "" if fit.phase.value is None else f", phase {fit.phase}°"
        above.set_title(f"visibility {fit.visibility}{phase}", loc="left", fontsize=10)
        above.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, ncols=2, borderpad=0)
    above.set_ylim(bottom=min(0, above.get_ylim()[0]))
    _finish(figure)


def draw_trend(
    figure: Figure,
    heading: str,
    axis: str,
    name: str,
    points: Sequence[tuple[float, Metric, bool]],
    mean: float,
) -> None:
    """A metric with its 95% intervals, for points (position, metric, whether it has warnings)."""
    _begin(figure, heading)
    axes = figure.subplots()
    for warned, colour, label in (
        (False, BLUE, "95% interval"),
        (True, ORANGE, "95% interval, with a warning"),
    ):
        rows = [
            (place, each.value, *each.interval) for place, each, flag in points if flag == warned
        ]
        if rows:
            places, values, low, high = np.array(rows, float).T
            # Counts that do not fix the state give bounds and no value.
            bounded = np.isnan(values)
            axes.vlines(places[bounded], low[bounded], high[bounded], color=colour, linewidth=3)
            bars = np.nan_to_num([values - low, high - values]).clip(0)
            axes.errorbar(
                places, values, bars, fmt="o", color=colour, markersize=4, capsize=2, label=label
            )
    if any(each.value is not None for _, each, _ in points):
        axes.axhline(mean, color="0.6", linewidth=0.8, linestyle="--", label="mean")
    axes.set(xlabel=for_figure(axis), ylabel=name.replace("_", " "))
    if points:
        axes.legend(frameon=False)
    _finish(figure)


def _begin(figure: Figure, heading: str) -> None:
    figure.set_layout_engine("constrained")
    figure.suptitle(for_figure(heading), fontsize=11)


def _finish(figure: Figure) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.align_ylabels()
