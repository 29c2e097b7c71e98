"""The delay between a bench's detectors, and the `delays` and `window` that suit it."""

import math
from dataclasses import dataclass

import numpy as np

from bluesky_tomo.analysis.delays import NoPeakError, Peak, find_peak
from bluesky_tomo.analysis.histograms import Binning, Histograms, duration
from bluesky_tomo.devices import CoincidenceCounter
from bluesky_tomo.optics.arrays import Real

SEARCH = Binning(50e-12, 40_000)
"""A microsecond to either side, which is 200 m of fibre or cable."""
# The window leaves this much room around the peak, for the drift of delays.
_ROOM = 1.2


@dataclass
class DelayFinding:
    """What the delays between the clicks showed. Times are seconds.

    Attributes
    ----------
    peaks
        For each outcome, how much later than the first qubit the second clicks; None if no peak
        shows. The counter's present delays are included.
    extents
        For each outcome, the first and the last delay of its peak. The suggested `delays` move the
        middle of this range to zero. For a peak with a tail, that is not its top.
    caught
        The share of the pairs that the present window holds.
    delays, window
        What to write in [counter].
    note
        Why there is no suggestion.
    """

    peaks: list[float | None]
    extents: list[tuple[float, float] | None]
    caught: float | None = None
    delays: list[float] | None = None
    window: float | None = None
    note: str | None = None


def search_delays(counter: CoincidenceCounter, counts: Real) -> DelayFinding:
    """From one count's histograms (outcomes, bins) in the bins of `SEARCH`."""
    histograms = [Histograms(SEARCH.delays, each[None]) for each in counts]
    peaks = [_peak(each, counter.pulse_rate) for each in histograms]
    found = {outcome: each for outcome, each in enumerate(peaks) if each and each.distinct}
    clear = [found.get(outcome) for outcome in range(len(peaks))]
    finding = DelayFinding(
        [x.delay if x else None for x in clear], [x.gate if x else None for x in clear]
    )
    ports = counter.detectors
    # Each peak ties two detectors together, and all detectors must be tied.
    if len(found) < 2 * ports - 1:
        finding.note = _no_suggestion(peaks, len(found))
        return finding
    ties = np.zeros((len(found), 2 * ports))
    for row, outcome in enumerate(found):
        ties[row, [outcome // ports, ports + outcome % ports]] = 1, -1
    gates = np.array([each.gate for each in found.values()])
    changes = np.append(0, np.linalg.lstsq(ties[:, 1:], gates.mean(axis=1), rcond=None)[0])
    widest = 2 * abs(gates - (ties @ changes)[:, None]).max() + 2 * SEARCH.bin_width
    present = np.array(counter.delays or [0.0] * 2 * ports)
    finding.delays = [round(float(each), 11) + 0.0 for each in present + changes]
    finding.window = _rounded_up(_ROOM * widest)
    if window := float(counter.window.get()):
        inside = histograms[0].within(-window / 2, window / 2)
        pairs = sum(
            (counts[outcome] - peak.level) * histograms[0].within(*peak.gate)
            for outcome, peak in found.items()
        )
        # Where a setting has no pairs, only the gap in a row of pulses shows their place.
        if np.sum(pairs) > 5 * (counts[:, np.flatnonzero(pairs)].sum() + 1) ** 0.5:
            finding.caught = float(np.clip(np.sum(pairs * inside) / np.sum(pairs), 0, 1))
    return finding


def _peak(histograms: Histograms, pulse_rate: float | None) -> Peak | None:
    try:
        return find_peak(histograms, pulse_rate)
    except NoPeakError:
        return None


def _no_suggestion(peaks: list[Peak | None], found: int) -> str:
    if found:
        cause = f"only {found} of the {len(peaks)} outcomes show a peak of pairs"
    elif any(peaks):
        cause = "no peak of the pulsed source differs from the others"
    else:
        cause = f"no peak of pairs within {duration(-SEARCH.delays[0])} of zero delay"
    return f"{cause}. Count for longer (--exposure), or turn a plate so that more pairs pass"


def _rounded_up(seconds: float) -> float:
    """To two digits."""
    digits = 1 - math.floor(math.log10(seconds))
    return round(math.ceil(seconds * 10**digits - 1e-9) / 10**digits, digits)
