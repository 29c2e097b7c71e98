"""Figures of merit against delay, and against the share of the pairs that a gate keeps."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bluesky_tomo.analysis.delays.series import FLATTERY, Bin, Series, TimeResolved
from bluesky_tomo.analysis.reporting.summary import metric_name
from bluesky_tomo.display.drawing import BLUE, GREY, ORANGE, with_minus
from bluesky_tomo.escaping import for_figure
from bluesky_tomo.optics.arrays import Real


def draw_series(figure: Figure, series: Series, names: Sequence[str]) -> None:
    """A panel for each metric, above one of the counts or of the gates."""
    figure.set_layout_engine("constrained")
    figure.suptitle(for_figure(series.title, 80))
    *panels, below = figure.subplots(
        len(names) + 1, sharex=True, height_ratios=[*[2] * len(names), 1]
    )
    edges = 1e9 * np.array([each.delay for each in series.bins])
    resolved = isinstance(series, TimeResolved)
    places = np.array([1e9 * x.mean_delay if resolved else 100 * x.share for x in series.bins])
    for axes, name in zip(panels, names, strict=True):
        _points(axes, series.bins, name, places, edges)
        axes.set_ylabel(for_figure(metric_name(series.whole, name), 40))
        if resolved:
            axes.set_ylim(np.array([-0.03, 1.03]) * (0.5 if name == "negativity" else 1))
    if isinstance(series, TimeResolved):
        rates = [x.counts for x in series.bins] / np.diff(edges)[:, 0] * 1e9 * series.width
        below.stairs(rates, [*edges[:, 0], edges[-1, 1]], color=GREY, baseline=None)
        below.set(xlabel="delay (ns)", ylabel="counts per bin", yscale="log")
        below.set_ylim(
            10 ** np.floor(np.log10(rates.min())), 10 ** np.ceil(np.log10(1.01 * rates.max()))
        )
        below.tick_params(axis="y", which="minor", labelleft=False)
        _precession(panels[0], series, names[0])
    else:
        below.vlines(places, *edges.T, color=GREY, linewidth=3)
        below.set(xlabel="share of the pairs that the gate keeps (%)", ylabel="gate (ns)")
        below.set_xlim(0, 103)
        panels[0].set_title(textwrap.fill(FLATTERY.message, 105), fontsize=8, color=ORANGE)
    found = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    codes = ", ".join(each.code for each in series.warnings if each != FLATTERY)
    bars = "Bars are 95% intervals." * (series.bins[0].result.metrics[names[0]].low is not None)
    figure.legend(
        found.values(), found, loc="outside lower center", ncols=3, frameon=False, fontsize=9,
        title=textwrap.fill(f"{bars} Warnings: {codes}" if codes else bars, 100), title_fontsize=9,
    )  # fmt: skip
    for axes in (*panels, below):
        axes.spines[["top", "right"]].set_visible(False)
    figure.align_ylabels()


def _points(axes: Axes, bins: Sequence[Bin], name: str, places: Real, edges: Real) -> None:
    metrics = [each.result.metrics[name] for each in bins]
    values, low, high = np.array([(x.value, *x.interval) for x in metrics], float).T
    entangled, merged = np.array([(each.entangled, each.merged) for each in bins]).T
    axes.vlines(places, low, high, color=BLUE, linewidth=1, alpha=0.7)
    axes.hlines(values[merged], *edges[merged].T, color=BLUE, linewidth=0.6, alpha=0.7)
    for chosen, face, label in (
        (entangled, BLUE, "entangled"),
        (~entangled, "white", "not shown to be entangled"),
    ):
        if (chosen & np.isfinite(values)).any():
            axes.plot(places[chosen], values[chosen], "o", ms=4, color=BLUE, mfc=face, label=label)


def _precession(axes: Axes, series: TimeResolved, name: str) -> None:
    if (found := series.precession) is None:
        return
    text = f"splitting {found.splitting} µeV"
    if found.phase.value is not None:
        text += f", phase at zero delay {with_minus(str(found.phase))} rad"
        text += f"\nfidelity with the precession undone {found.fidelity}"
    if any(each.code == "jitter_matters" for each in found.warnings):
        text += f"\nby a plain cosine, with no jitter: {found.plain_splitting} µeV"
        if found.plain_phase.value is not None:
            text += f", {with_minus(str(found.plain_phase))} rad"
    axes.set_title(text, fontsize=9)
    if name == "fidelity" and found.curve is not None:
        delays, values = found.curve
        inside = (delays >= series.bins[0].delay[0]) & (delays <= series.bins[-1].delay[1])
        style = {"color": ORANGE, "linewidth": 1, "zorder": 1, "label": "fitted precession"}
        axes.plot(1e9 * delays[inside], values[inside], **style)  # type: ignore[arg-type]
