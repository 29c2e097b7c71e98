"""The warning of a flat background that matters, and that nothing corrects for."""

from collections.abc import Sequence

import numpy as np

from bluesky_tomo.analysis.counts import GATE, Caveat, Counts
from bluesky_tomo.analysis.delays.gating import flat_bins
from bluesky_tomo.analysis.delays.peaks import NoPeakError, find_peak
from bluesky_tomo.analysis.histograms import Histograms, span
from bluesky_tomo.errors import InputError

# A smaller share of the counts lowers a fidelity by less than 0.004.
_LEAST_SHARE = 0.005


def background_warnings(
    counts: Counts, accidentals: bool, parts: Sequence[slice] = ()
) -> list[Caveat]:
    """If it outweighs the shot noise in the gate, or in one of some `parts` of the histograms."""
    histograms = counts.histograms
    if histograms is None or accidentals or counts.background is not None:
        return []
    if (inside := _counted_bins(counts, histograms)) is None:
        return []
    try:
        near = float(histograms.delays[inside].mean())
        peak = find_peak(histograms, counts.pulse_rate, near)
    except NoPeakError:
        peak = None
    try:
        flat = histograms.total[flat_bins(histograms, True, inside, peak)]
    except InputError:
        return []

    def share(bins: slice | np.ndarray) -> float:
        """Zero if it does not matter."""
        total = histograms.total[bins]
        scale, seen = len(total) / len(flat), total.sum()
        # A few stray counts do not prove a background.
        surely = scale * (flat.sum() - 2 * flat.sum() ** 0.5)
        matters = surely > max(seen**0.5, _LEAST_SHARE * seen) > 0
        return min(scale * flat.sum() / seen, 1) if matters else 0

    whole, name = share(inside), "gate" if GATE in counts.metadata else "counter's window"
    places = [f"{whole:.1%} of the counts in the {name}"] if whole else []
    if parts and share(worst := max(parts, key=share)) > whole:
        ends = histograms.delays[worst][[0, -1]] + np.array([-0.5, 0.5]) * histograms.bin_width
        places.append(f"{share(worst):.1%} of the counts from {span(*ends)}")
    if not places:
        return []
    message = (
        f"A flat background makes up {', and '.join(places)}. It was left in, so the state looks "
        "more mixed than the pairs are. To correct for it, add --background flat. In Python, use "
        "gated(counts, gate, accidentals=True)."
    )
    return [Caveat("flat_background", message)]


def _counted_bins(counts: Counts, histograms: Histograms) -> np.ndarray | None:
    """Those of the gate, or else of the counter's window; None if there are none."""
    if GATE in counts.metadata:
        inside = histograms.within(*counts.metadata[GATE])
    elif counts.window is not None:
        half = float(np.mean(counts.window)) / 2
        inside = histograms.within(-half, half)
    else:
        return None
    return inside if inside.any() else None
