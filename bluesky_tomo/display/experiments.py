"""Figures of a calibration, of a fringe and of a series."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from bluesky_tomo.analysis.experiments.calibration import (
    PlateFit,
    Sweep,
    plate_values,
)
from bluesky_tomo.analysis.experiments.fringe import Fringe, FringeFit
from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.display.panels import BLUE, ORANGE

SIZE = (10.0, 6.0)


def draw_calibration(
    figure: Figure, heading: str, sweeps: Mapping[str, Sweep], fits: Mapping[str, PlateFit]
) -> None:
    """For each analyzer: the counts with the fit, above the residuals."""
    figure.set_layout_engine("constrained")
    figure.suptitle(heading, parse_math=False)
    grid = figure.subplots(2, len(sweeps), sharex=True, squeeze=False, height_ratios=(3, 1))
    for (name, sweep), (above, below) in zip(sweeps.items(), grid.T, strict=True):
        places = np.arange(1, len(sweep.counts) + 1)
        above.plot(places, sweep.counts, "o", color=BLUE, markersize=4, label="measured")
        above.set_ylabel("counts")
        below.set(xlabel="setting", ylabel="residual / sigma")
        below.axhline(0, color="0.6", linewidth=0.8)
        if (fit := fits.get(name)) is not None:
            errors = fit.values - plate_values(sweep.geometry)
            fitted = sweep.means(errors, fit.amplitude, fit.background)
            above.plot(places, fitted, color=ORANGE, linewidth=1, label="fitted")
            below.plot(places, (sweep.counts - fitted) / np.sqrt(fitted.clip(1)), ".", color=BLUE)
            above.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
        above.set_title(f"{name}\n{fit or 'no fit'}", loc="left", family="monospace", fontsize=8)


def draw_fringe(figure: Figure, heading: str, fringe: Fringe, fit: FringeFit | None) -> None:
    """The rates with the fit, above the residuals."""
    figure.set_layout_engine("constrained")
    figure.suptitle(heading, parse_math=False)
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    rates, errors = np.array([fringe.counts, np.sqrt(fringe.counts.clip(1))]) / fringe.times
    above.errorbar(
        fringe.angles, rates, errors, fmt="o", color=BLUE, markersize=4, label="measured"
    )
    above.set_ylabel("counts per second")
    below.set(
        xlabel="polarization, in degrees from the vertical toward D", ylabel="residual / sigma"
    )
    below.set(xlim=(-4, 184), xticks=np.arange(0, 181, 22.5))
    below.axhline(0, color="0.6", linewidth=0.8)
    if fit is not None:
        smooth = np.linspace(0, 180, 181)
        above.plot(smooth, fit.rates(smooth), color=ORANGE, linewidth=1, label="fitted")
        below.plot(fringe.angles, fit.residuals(fringe), ".", color=BLUE)
        phase = "" if fit.phase.value is None else f", phase {fit.phase} deg"
        above.set_title(f"visibility {fit.visibility}{phase}", loc="left", fontsize=10)
        above.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, ncols=2)
    above.set_ylim(bottom=min(0, above.get_ylim()[0]))


def draw_trend(
    figure: Figure,
    heading: str,
    axis: str,
    name: str,
    points: Sequence[tuple[float, Metric, bool]],
    mean: float,
) -> None:
    """A metric with its 95% intervals, for points (position, metric, whether it has warnings)."""
    figure.set_layout_engine("constrained")
    figure.suptitle(heading, parse_math=False)
    axes = figure.subplots()
    for warned, colour, label in ((False, BLUE, "95% interval"), (True, ORANGE, "with a warning")):
        rows = [
            (place, each.value, *each.interval) for place, each, flag in points if flag == warned
        ]
        if rows:
            places, values, low, high = np.array(rows, float).T
            bars = np.nan_to_num([values - low, high - values])
            axes.errorbar(
                places, values, bars, fmt="o", color=colour, markersize=4, capsize=2, label=label
            )
    axes.axhline(mean, color="0.6", linewidth=0.8, linestyle="--", label="mean")
    axes.set_xlabel(axis, parse_math=False)
    axes.set_ylabel(name.replace("_", " "))
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
