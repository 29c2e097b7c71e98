"""Ordinary counts from the part of each histogram that lies within a gate."""

from dataclasses import replace
from typing import Any

import numpy as np

from bluesky_tomo.analysis.counts import GATE, SIDE_PEAKS, Caveat, Counts
from bluesky_tomo.analysis.delays.peaks import NoPeakError, Peak, find_peak
from bluesky_tomo.analysis.histograms import Histograms, duration, range_of, span
from bluesky_tomo.analysis.model import live_share
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Real

Range = tuple[float, float]
_OWN_WARNINGS = (
    "which_peak",
    "uneven_background",
    "weak_side_peaks",
    "unequal_side_peaks",
    "unequal_brightness",
)
# Beyond this relative error, that of a ratio is too skewed for the error bars.
_NOISIEST_BRIGHTNESS = 0.2
_WIDEST_BRIGHTNESS = 1.5
# Twice the scatter of the brightness that the systematic error assumes.
_NOTABLE_SCATTER = 0.02


def gated(
    counts: Counts,
    gate: Range | None = None,
    *,
    accidentals: bool | Range = False,
    side_peaks: bool = False,
    peak: Peak | None = None,
) -> Counts:
    """The counts within a gate. They keep their histograms, so they can be gated anew.

    Parameters
    ----------
    counts
        With `histograms`.
    gate
        (start, end) in seconds. A bin counts if its middle lies there, both ends included. By
        default it is the whole peak, found in the sum over all settings.
    accidentals
        Measure the accidentals of each outcome in the flat background, or in a given range of
        delays (start, end). They enter the count model with their noise.
    side_peaks
        Take each setting's brightness, with its noise, from the side peaks of a pulsed source.
        This replaces a monitor. With one detector per qubit it is right only if each photon
        alone is unpolarized.
    peak
        What `find_peak` gave, to use the same for many gates.
    """
    if (histograms := counts.histograms) is None:
        raise InputError("these counts have no histograms of delays, so they cannot be gated")
    inside = None if gate is None else _bins(histograms, gate, "gate")
    try:
        near = None if inside is None else float(histograms.delays[inside].mean())
        peak = peak or find_peak(histograms, counts.pulse_rate, near)
    except NoPeakError as error:
        if gate is None or side_peaks:
            remedy = "so they have no side peaks" if side_peaks else "so give the gate yourself"
            raise NoPeakError(f"{error}, {remedy}") from None
    if inside is None:
        assert peak is not None
        inside = histograms.within(*peak.gate)
    if not histograms.total[inside].any():
        raise InputError(f"the gate from {span(*histograms.delays[inside][[0, -1]])} has no counts")
    counts = _noted(
        _ungated(counts),
        {GATE: _description(histograms, inside, peak)},
        _which_peak(peak),
        counts=histograms.counts[..., inside].sum(axis=2),
        window=np.array(inside.sum() * histograms.bin_width),
        metadata={**counts.metadata, GATE: histograms.delays[inside][[0, -1]].tolist()},
    )
    flat = flat_bins(histograms, accidentals, inside, peak)
    if flat is not None:
        counts = _with_background(counts, histograms, inside, flat)
    if side_peaks:
        assert peak is not None
        return _with_brightness(counts, histograms, peak, inside, flat)
    return _noted(counts, {}, _unequal_brightness(counts, histograms, peak, inside))


def _bins(histograms: Histograms, given: Any, name: str) -> np.ndarray:
    start, end = range_of(name, given)
    first, last, step = *histograms.delays[[0, -1]], histograms.bin_width
    if start < first - 1.5 * step or end > last + 1.5 * step:
        raise InputError(
            f"{name}: {span(start, end)} reaches beyond the histograms, which run from "
            f"{span(first, last)}. Give it in seconds, such as 1e-9 for 1 ns"
        )
    if not (inside := histograms.within(start, end)).any():
        raise InputError(
            f"{name}: no bin has its middle from {span(start, end)}. The bins are "
            f"{duration(step)} wide"
        )
    return inside


def _ungated(counts: Counts) -> Counts:
    """Without what an earlier gating added."""
    if GATE not in counts.corrections:
        return counts
    dropped = ["background", "background_std"]
    dropped += ["intensity", "intensity_std"] * (SIDE_PEAKS in counts.corrections)
    changes: dict[str, Any] = dict.fromkeys(dropped)
    suggested = dict(counts.suggested_options)
    if counts.background is not None:
        suggested.pop("accidentals", None)
    own = (GATE, SIDE_PEAKS, "accidentals")
    return replace(
        counts,
        corrections={name: text for name, text in counts.corrections.items() if name not in own},
        warnings=tuple(each for each in counts.warnings if each.code not in _OWN_WARNINGS),
        suggested_options=suggested,
        **changes,
    )


def _noted(old: Counts, notes: dict[str, str], warnings: list[Caveat], **changes: Any) -> Counts:
    return replace(
        old,
        corrections={**old.corrections, **notes},
        warnings=(*old.warnings, *warnings),
        **changes,
    )


def _description(histograms: Histograms, inside: np.ndarray, peak: Peak | None) -> str:
    text = f"gate from {span(*histograms.delays[inside][[0, -1]])}"
    if peak is not None and np.array_equal(inside, histograms.within(*peak.gate)):
        return f"{text}, the whole peak in the sum over all settings"
    if peak is not None:
        net = (histograms.total - peak.level) * histograms.within(*peak.gate)
        if net.sum() > 0:
            share = np.clip(net[inside].sum() / net.sum(), 0, 1)
            return f"{text}, chosen by the user, with {share:.0%} of the peak's pairs"
    return f"{text}, chosen by the user"


def _which_peak(peak: Peak | None) -> list[Caveat]:
    if peak is None or peak.distinct:
        return []
    message = (
        "No peak of the pulsed source differs clearly from the others, so that nearest to zero "
        f"delay, at {duration(peak.delay)}, was taken for the pairs. If it is another, give "
        "the gate."
    )
    return [Caveat("which_peak", message)]


def _unequal_brightness(
    counts: Counts, histograms: Histograms, peak: Peak | None, inside: np.ndarray
) -> list[Caveat]:
    """A warning if the side peaks show a change of brightness that nothing corrects for."""
    if peak is None or counts.intensity is not None or counts.efficiency is not None:
        return []
    seen = histograms.counts[..., peak.side_peaks & ~inside].sum(axis=2)
    if not seen.any():
        return []
    exposure = counts.times[:, None] * live_share(counts)
    rate, variance = (seen / exposure).sum(axis=1), (seen / exposure**2).sum(axis=1).mean()
    if rate.var() < max(4 * variance, variance + (_NOTABLE_SCATTER * rate.mean()) ** 2):
        return []
    message = (
        f"The side peaks of {counts.names[rate.argmin()]} are {1 - rate.min() / rate.max():.0%} "
        f"lower than those of {counts.names[rate.argmax()]}. If each photon alone is unpolarized, "
        "the brightness changed between settings, and the errors here do not cover that. "
        "--side-peaks corrects for it."
    )
    return [Caveat("unequal_brightness", message)]


def flat_bins(
    histograms: Histograms, accidentals: bool | Range, inside: np.ndarray, peak: Peak | None
) -> np.ndarray | None:
    """The mask of the bins in which the background is measured, if it is to be."""
    if not isinstance(accidentals, bool):
        flat = _bins(histograms, accidentals, "accidentals")
        if (flat & inside).any():
            raise InputError("accidentals: the range of the background overlaps the gate")
        return flat
    if not accidentals:
        return None
    flat = ~inside if peak is None else peak.flat & ~inside
    if flat.mean() < 0.02:
        raise InputError(
            "accidentals: the peaks and the gate leave no flat background in these histograms. "
            "If you know of some, give its range of delays"
        )
    return flat


def _under(histograms: Histograms, bins: np.ndarray, flat: np.ndarray) -> tuple[Real, Real]:
    """(S, K): the background in some bins, and its variance."""
    seen, scale = histograms.counts[..., flat].sum(axis=2), bins.sum() / flat.sum()
    # A count of zero does not prove a rate of zero.
    return scale * seen, scale**2 * np.maximum(seen, 1)


def _with_background(
    counts: Counts, histograms: Histograms, inside: np.ndarray, flat: np.ndarray
) -> Counts:
    background, variance = _under(histograms, inside, flat)
    if background.sum() >= counts.counts.sum():
        raise InputError(
            f"accidentals: the gate has {counts.counts.sum():.0f} counts, which is no more than "
            f"the background of {background.sum():.0f}"
        )
    warnings = []
    halves = np.array_split(histograms.total[flat], 2) if flat.sum() > 1 else [np.zeros(1)] * 2
    early, late = (each.mean() for each in halves)
    noise = np.sqrt(sum(each.mean() / len(each) for each in halves))
    # Only a slope that is real, and that outweighs the gate's shot noise, matters.
    if abs(early - late) > max(5 * noise, 2 * counts.counts.sum() ** 0.5 / inside.sum()):
        message = (
            f"The background is not flat: it has {early:.3g} counts per bin at early delays, and "
            f"{late:.3g} at late ones. Their mean was used. Give a range of delays near the peak."
        )
        warnings.append(Caveat("uneven_background", message))
    return _noted(
        counts,
        {"accidentals": f"from {duration(flat.sum() * histograms.bin_width)} of flat background"},
        warnings,
        background=background,
        background_std=np.sqrt(variance),
        suggested_options={**counts.suggested_options, "accidentals": True},
    )


def _with_brightness(
    counts: Counts, histograms: Histograms, peak: Peak, inside: np.ndarray, flat: np.ndarray | None
) -> Counts:
    if peak.period is None:
        raise InputError(
            "side_peaks: the histograms show no row of peaks. If the source is pulsed, give its "
            "pulse rate"
        )
    if not (bins := peak.side_peaks & ~inside).any():
        raise InputError(
            f"side_peaks: with pulses every {duration(peak.period)}, no whole side peak lies "
            f"within the histograms ({span(*histograms.delays[[0, -1]])}) and outside the gate"
        )
    seen = histograms.counts[..., bins].sum(axis=2)
    if (excess := seen.sum() - peak.level * bins.sum()) < 3 * seen.sum() ** 0.5 or excess <= 0:
        raise InputError(
            f"side_peaks: nothing stands above the background every {duration(peak.period)}. "
            "Check the pulse rate"
        )
    background, variance = (0, 0) if flat is None else _under(histograms, bins, flat)
    # The count model allows for dead time, which the side peaks have suffered too.
    exposure = counts.times[:, None] * live_share(counts)
    rate = ((seen - background) / exposure).sum(axis=1)
    std = np.sqrt(((seen + variance) / exposure**2).sum(axis=1))
    if rate.min() <= 0:
        raise InputError(
            f"side_peaks: those of setting {counts.names[rate.argmin()]} have no counts above the "
            "background, so they cannot give its brightness"
        )
    warnings = []
    if (noisiest := (std / rate).max()) > _NOISIEST_BRIGHTNESS:
        message = (
            f"The side peaks give a setting's brightness only to {noisiest:.0%}. Above "
            f"{_NOISIEST_BRIGHTNESS:.0%} the error bars are rough. Count for longer, or do without."
        )
        warnings.append(Caveat("weak_side_peaks", message))
    if (
        counts.detectors == 1
        and (rate - 2 * std).max() > _WIDEST_BRIGHTNESS * (rate + 2 * std).min()
    ):
        message = (
            f"The side peaks of {counts.names[rate.argmax()]} are {rate.max() / rate.min():.2g} "
            f"times those of {counts.names[rate.argmin()]}. That was put down to brightness. If it "
            "is because each photon alone is polarized, the state is wrong: do without side peaks."
        )
        warnings.append(Caveat("unequal_side_peaks", message))
    text = (
        f"brightness from the side peaks of pulses every {duration(peak.period)}, from "
        f"{rate.min() / rate.max():.3g} to 1"
    )
    text += ", taking each photon alone as unpolarized" * (counts.detectors == 1)
    return _noted(counts, {SIDE_PEAKS: text}, warnings, intensity=rate, intensity_std=std)
