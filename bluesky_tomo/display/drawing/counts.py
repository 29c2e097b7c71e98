"""Counts as they come, and beside their fit. If the counting times differ, rates are shown."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from bluesky_tomo.analysis.findings import Residuals
from bluesky_tomo.display.drawing import BLUE, GREY, ORANGE, RESIDUAL
from bluesky_tomo.escaping import for_figure
from bluesky_tomo.optics.arrays import Real

_MOST_LABELS, _MOST_BARS, _LONGEST_LABEL = 64, 150, 14
_MOST_NAMED_OUTLIERS = 3
# Beyond this, points are drawn as an image even in SVG and PDF, to keep the file small.
_MOST_VECTOR_POINTS = 2000
# A counter's own clock reports slightly different times for equal exposures.
_EQUAL_TIMES = 1.005


def count_bars(
    axes: Axes,
    labels: Sequence[str],
    counts: Real,
    times: Real,
    outcomes: Sequence[str],
    room: int | None,
) -> None:
    """Counts (settings, outcomes) in the order taken, with room for so many settings."""
    divisor, unit = _per_time(times)
    values, room = (counts.T / divisor).T, max(room or 0, len(labels), 1)
    places, width = np.arange(1, len(labels) + 1), 0.8 / len(outcomes)
    if len(outcomes) > 4 or room * len(outcomes) > _MOST_BARS:
        axes.plot(places, values, ".", color=BLUE, markersize=4, clip_on=False)
    else:
        for index, (name, column) in enumerate(zip(outcomes, values.T, strict=True)):
            colour = (BLUE, ORANGE, "#7fb8a4", "#e3b94f")[index]
            left = places - 0.4 + index * width
            axes.bar(left, column, width, align="edge", color=colour, label=for_figure(name))
        if len(outcomes) > 1 and len(labels):
            _legend_above(axes, title="detectors", title_fontsize=8)
    if room <= _MOST_LABELS:
        _name_settings(axes, places, labels, room)
    axes.set(xlim=(0.3, room + 0.7), ylim=(0, None), xlabel="setting", ylabel=unit)
    axes.spines[["top", "right"]].set_visible(False)


def fit_panels(above: Axes, below: Axes, residuals: Residuals, n_qubits: int) -> None:
    """Measured and fitted counts, above their differences in standard deviations."""
    divisor, unit = _per_time(residuals.times)
    measured, fitted = residuals.measured / divisor, residuals.fitted / divisor
    size = len(measured)
    below.tick_params(labelsize=8)
    style: dict[str, Any] = {"markersize": 3}
    if n_qubits <= 2 and size <= _MOST_LABELS:
        across: Any = np.arange(size)
        above.bar(across, fitted, 0.75, color="#c5d5e8", label="fitted")
        errors = np.sqrt(residuals.measured.clip(0)) / divisor
        above.errorbar(
            across, measured, errors, fmt="o", color=BLUE, linewidth=0.8, label="measured", **style
        ).lines[0].set_clip_on(False)
        _legend_above(above)
        above.set_ylabel(unit.replace(" per", "\nper"), fontsize=9)
        _name_settings(below, across, residuals.labels, size)
        below.set_xlim(-0.8, size - 0.2)
    else:
        # Too many to name, so each point stands at its fitted value.
        across = fitted
        style = {"markersize": 2.5 if size < 300 else 1.5, "rasterized": size > _MOST_VECTOR_POINTS}
        above.axline((0, 0), slope=1, color="0.6", linewidth=0.6, label="measured = fitted")
        above.plot(across, measured, "o", color=BLUE, **style)
        above.legend(loc="upper left", frameon=False, fontsize=8)
        above.set_ylabel(f"measured {unit}".replace(" ", "\n", 2), fontsize=9)
        below.set_xlabel(f"fitted {unit}", fontsize=9)
        _name_outliers(below, across, residuals)
    residual_band(below, residuals.sigmas)
    below.plot(across, residuals.sigmas, "o", color=ORANGE, **style)
    above.set_ylim(bottom=min(0, measured.min()))
    above.tick_params(labelsize=8, labelbottom=False)
    below.yaxis.label.set_fontsize(9)
    for axes in (above, below):
        axes.spines[["top", "right"]].set_visible(False)


def residual_band(axes: Axes, sigmas: Real) -> None:
    """Make axes ready for these residuals, with a band of two standard deviations."""
    axes.axhspan(-2, 2, color="0.92", linewidth=0, zorder=0)
    axes.axhline(0, color="0.4", linewidth=0.6, zorder=1)
    reach = 1.2 * abs(sigmas[np.isfinite(sigmas)]).max(initial=3)
    axes.set(ylim=(-reach, reach), ylabel=RESIDUAL)
    axes.locator_params(axis="y", integer=True, nbins=4)


def _per_time(times: Real | None) -> tuple[Any, str]:
    """What to divide counts by, and the name of the outcome."""
    if times is None or not len(times) or times.max() <= _EQUAL_TIMES * times.min():
        return 1.0, "coincidences"
    return np.where(times > 0, times, np.nan), "coincidences per second"


def _name_settings(axes: Axes, places: Any, labels: Sequence[str], room: int) -> None:
    letters = room * (max(map(len, labels), default=0) + 1)
    names = [for_figure(each, _LONGEST_LABEL) for each in labels]
    axes.set_xticks(places, names, fontsize=8 if room <= 36 else 6.5, rotation=90 * (letters > 72))


def _name_outliers(axes: Axes, across: Real, residuals: Residuals) -> None:
    """Those that chance would give in less than one measurement of twenty."""
    sizes = np.nan_to_num(abs(residuals.sigmas), posinf=0)
    named: list[int] = []
    for row in np.argsort(-sizes)[:_MOST_NAMED_OUTLIERS]:
        crowded = any(
            abs(across[row] - across[other]) < 0.1 * np.ptp(across)
            and abs(residuals.sigmas[row] - residuals.sigmas[other]) < 0.4 * sizes.max()
            for other in named
        )
        if sizes[row] > -ndtri(0.025 / len(sizes)) and not crowded:
            named.append(row)
            name = for_figure(residuals.labels[row], _LONGEST_LABEL)
            axes.annotate(
                name, (across[row], residuals.sigmas[row]), (4, 0),
                textcoords="offset points", va="center", fontsize=7, color=GREY,
            )  # fmt: skip


def _legend_above(axes: Axes, **more: Any) -> None:
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=8,
        borderpad=0, borderaxespad=0.2, **more,
    )  # fmt: skip
