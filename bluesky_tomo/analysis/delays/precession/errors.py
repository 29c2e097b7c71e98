"""The intervals of a precession's figures, what its two fits add to them, and its warnings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.constants import e, hbar

from bluesky_tomo.analysis.bounding import SYSTEMATIC_REACH
from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.findings import POOR_FIT, Z_95, Metric

MICRO_EV_SECONDS = 1e6 * hbar / e
_NOTABLE_SCATTER = 1.3
_BIAS = "its systematic error includes its difference from the fit with jitter"
_CHOICE = "its systematic error includes half of its difference from the plain cosine"


def compared(metrics: Mapping[str, Metric], phases_show: bool) -> tuple[dict[str, Metric], bool]:
    """The figures with the difference of the two fits in their errors, and whether they disagree.

    Jitter biases the plain cosine by about that difference, so it always gets all of it. The fit
    with jitter rests on a shape of the peak that the counts cannot prove. If its interval misses
    the cosine's value it gets half of the difference, and its total interval then holds both.
    """
    found = dict(metrics)
    if metrics["plain_splitting"].value is None:
        return found, False
    gaps = {}
    for name in ("splitting", "phase", "phase_at_onset"):
        gap = float(metrics[f"plain_{name}"]) - float(metrics[name])
        gaps[name] = abs(gap if name == "splitting" else float(wrapped_phase(gap)))
    disagree = False
    for name in ("splitting", "phase")[: 1 + phases_show]:
        disagree |= float(metrics[name]) + gaps[name] > (metrics[name].interval[1] or 0)
        # The bench moves both fits alike.
        plain = replace(metrics[f"plain_{name}"], syst=metrics[name].syst)
        found[f"plain_{name}"] = _widened(plain, gaps[name], _BIAS)
    if disagree:
        found |= {name: _widened(metrics[name], gap / 2, _CHOICE) for name, gap in gaps.items()}
    return found, disagree


def fit_warnings(scatter: float, p_value: float) -> list[Caveat]:
    """From chi-squared per degree of freedom, and its p-value."""
    if p_value >= POOR_FIT or scatter <= _NOTABLE_SCATTER:
        return []
    message = (
        f"The histograms scatter {scatter**0.5:.3g} times as much about the fitted precession as "
        "shot noise explains, so its figures are rough. It assumes one decay time, a Gaussian "
        "jitter, a steady brightness, and a state that only turns and does not fade with delay. "
        "With six projections it also assumes a dot whose axes are H and V."
    )
    return [Caveat("poor_precession_fit", message)]


def figure_warnings(
    metrics: Mapping[str, Metric], disagree: bool, turns: bool, step: float
) -> list[Caveat]:
    """`step` is the width of the fitted bins, in seconds."""
    warnings, splitting = [], metrics["splitting"]
    if disagree:
        message = (
            f"The fit with a Gaussian jitter gives {_values(metrics, '')}. The plain cosine, which "
            f"ignores the jitter, gives {_values(metrics, 'plain_')}. Half of the difference is in "
            "the systematic error of the first. If the fitted jitter is that of your detectors, "
            "the first is the better one. Say which you quote."
        )
        warnings.append(Caveat("jitter_matters", message))
    if not turns and not splitting.interval[0]:
        message = "The splitting cannot be told from zero. Quote the upper end of its interval."
        warnings.append(Caveat("no_precession", message))
    if float(splitting) / MICRO_EV_SECONDS * step > np.pi / 2:
        message = (
            "The state turns in fewer than four of the histograms' bins, where a larger splitting "
            "can pass for a smaller one. Record narrower bins."
        )
        warnings.append(Caveat("coarse_bins", message))
    return warnings


def wrapped_phase(phase: Any) -> Any:
    """From -pi to pi."""
    return (phase + np.pi) % (2 * np.pi) - np.pi


def normal_metric(value: float, std: float, syst: float | None, note: str | None = None) -> Metric:
    """With the intervals of Gaussian errors."""
    metric = Metric(value, std, value - Z_95 * std, value + Z_95 * std, note)
    if syst is None:
        return metric
    reach = float(np.hypot(Z_95 * std, SYSTEMATIC_REACH * syst))
    return replace(metric, syst=syst, total_low=value - reach, total_high=value + reach)


def negated(metric: Metric) -> Metric:
    """With the other sign."""
    if metric.value is None:
        return metric
    return normal_metric(-metric.value, metric.std or 0.0, metric.syst, metric.note)


def within(metric: Metric, lowest: float, highest: float) -> Metric:
    """With its value and its intervals cut to what is possible."""
    names = ("value", "low", "high", "total_low", "total_high")
    ends: dict[str, Any] = {name: getattr(metric, name) for name in names}
    cut: dict[str, Any] = {
        name: x and float(np.clip(x, lowest, highest)) for name, x in ends.items()
    }
    return replace(metric, **cut)


def _widened(metric: Metric, more: float, note: str) -> Metric:
    syst = float(np.hypot(metric.syst or 0, more))
    return normal_metric(float(metric), metric.std or 0.0, syst, note)


def _values(metrics: Mapping[str, Metric], prefix: str) -> str:
    splitting, phase = metrics[f"{prefix}splitting"], metrics[f"{prefix}phase"]
    text = f"a splitting of {splitting:.3f} µeV"
    return text if phase.value is None else f"{text} and a phase of {phase:z.2f} rad"
