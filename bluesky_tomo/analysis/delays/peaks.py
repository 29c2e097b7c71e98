"""Where the pairs are in a histogram, and where the side peaks and the flat background.

Only the sum over all settings is looked at, so nothing here can favour one state over another.
Positions are in bins until a `Peak` is made.
"""

from dataclasses import dataclass

import numpy as np

from bluesky_tomo.analysis.histograms import Histograms
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Real

# Standard deviations. Noise does not reach this in a million bins.
_SIGNIFICANT = 5.5
# A peak ends where it has fallen to this share of its height, or into the noise.
_FOOT = 0.005
# The background begins this share of a peak's length beyond its ends.
_MARGIN = 0.25
# Side peaks that differ by less than this share may do so by the counter's nonlinearity.
_ALIKE = 0.05
_COUNTS_AT_TOP = 400


class NoPeakError(InputError):
    """Nothing in the histograms stands out from their noise."""


@dataclass(frozen=True, eq=False)
class Peak:
    """The peak of the true pairs, and what lies around it. Times are seconds.

    Attributes
    ----------
    delay
        Where it is highest.
    gate
        The middles of its first and last bin. It holds about 99% of a clear peak.
    period
        The time between pulses; None if none was stated and no side peaks show.
    distinct
        False if it looks like the side peaks, and was taken for being nearest to zero delay.
    level
        The background per bin, summed over the settings.
    side_peaks, flat
        (B,) masks of the bins of all whole side peaks, and of those far from every peak.
    """

    delay: float
    gate: tuple[float, float]
    period: float | None
    distinct: bool
    level: float
    side_peaks: np.ndarray
    flat: np.ndarray


def find_peak(
    histograms: Histograms, pulse_rate: float | None = None, near: float | None = None
) -> Peak:
    """Find the peak, and the pulse period unless `pulse_rate` states it.

    A pulsed source gives a row of peaks. That of the pairs may be higher or lower than the
    others, so the one that differs from its neighbours is taken; or else that nearest to `near`.
    """
    total, delays, step = histograms.total, histograms.delays, histograms.bin_width
    if pulse_rate is not None and 1 / pulse_rate < 4 * step:
        # The bins do not resolve the pulses, so the source looks continuous.
        pulse_rate = None
    width = _peak_width(total)
    smooth = _smoothed(total, width)
    top = float(smooth.argmax())
    period = _period(smooth, width) if pulse_rate is None else 1 / (pulse_rate * step)
    distinct, sides = True, np.zeros(0)
    if period is not None:
        row = top + period * np.arange(-(top // period) - 1, (len(total) - top) // period + 2)
        whole = row[(row >= width / 2) & (row <= len(total) - 1 - width / 2) | (row == top)]
        odd = _odd_one(total, whole, min(period / 2, 2 * width)) if near is None else None
        distinct = odd is not None or near is not None or len(whole) == 1
        nearest = whole[np.argmin(abs(delays[0] + step * whole - (near or 0.0)))]
        top = nearest if odd is None else odd
        sides = row[row != top]
    reach = len(total) if period is None else int((period - 1) / 2)
    own = _extent(_folded(total, np.array([top]), reach), width, 1)
    others = _extent(_folded(total, sides, reach), width, len(sides)) if len(sides) else None
    # A setting such as HV has no central peak, and weak side peaks have no shape to go by.
    before, after = own or others or (-width, width)
    side = others or (-max(-before, after), max(-before, after))
    complete = sides[(sides + side[0] > -0.5) & (sides + side[1] < len(total) - 0.5)]
    first, last = np.clip(round(top) + np.array([before, after]), 0, len(total) - 1)
    centre = _mask(len(total), np.array([top]), (before, after))
    flat = ~centre & ~_mask(len(total), sides, side)
    # Smoothing moves the top of a lopsided peak, so use no more than its noise needs.
    fine = _smoothed(total, min(int(_COUNTS_AT_TOP / smooth.max()) | 1, width))
    highest = first + fine[first : last + 1].argmax() if own else round(top)
    return Peak(
        delay=float(delays[highest]),
        gate=(float(delays[first]), float(delays[last])),
        period=None if period is None else float(period * step),
        distinct=distinct,
        level=float(total[flat].mean() if flat.any() else smooth.min()),
        side_peaks=_mask(len(total), complete, side) & ~centre,
        flat=flat,
    )


def _smoothed(values: Real, width: int) -> Real:
    """A triangular mean, whose noise is that of the mean of 1.5 x `width` bins."""
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(uniform_filter1d(values, width), width).clip(0)


def _sigmas(smooth: Real, width: int, copies: int = 1) -> Real:
    """How far smoothed counts lie above their median. The root makes Poisson noise uniform."""
    roots = 2 * np.sqrt(max(1.5 * width - 0.5, 1) * copies * smooth + 3 / 8)
    return roots - np.median(roots)


def _peak_width(total: Real) -> int:
    """The smoothing, an odd number of bins, under which the highest peak stands out most."""
    gains = {}
    for width in {int(1.5**power) | 1 for power in range(40) if 1.5**power <= len(total) / 4} | {1}:
        smooth = _smoothed(total, width)
        if _sigmas(smooth, width).max() > _SIGNIFICANT:
            gains[width] = (smooth.max() - np.median(smooth)) * max(1.5 * width - 0.5, 1) ** 0.5
    if not gains:
        raise NoPeakError("the histograms have no peak that stands out from their noise")
    return max(gains, key=lambda width: gains[width])


def _period(smooth: Real, width: int) -> float | None:
    """The spacing of the high peaks, if they fill an even row."""
    # It takes longer to import than a file of counts takes to analyse.
    from scipy.signal import find_peaks

    sigmas = _sigmas(smooth, width)
    places, _ = find_peaks(sigmas, height=_SIGNIFICANT, prominence=4, distance=2 * width)
    if len(places) < 2:
        return None
    # Reflections and afterpulses make small peaks anywhere.
    heights = smooth[places] - np.median(smooth)
    places = places[heights > 0.3 * np.sort(heights)[-2]]
    left, middle, right = (smooth[places + each] for each in (-1, 0, 1))
    places = places + (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-100)
    gaps = np.diff(places)
    numbers = np.append(0, np.cumsum(np.round(gaps / np.quantile(gaps, 0.5, method="lower"))))
    period, start = np.polyfit(numbers, places, 1)
    even = abs(places - start - period * numbers).max() <= max(0.15 * period, 1)
    room = (start - width) // period + (len(smooth) - 1 - width - start) // period + 1
    # Two peaks are a row only to one who knows the period: a reflection looks the same.
    return float(period) if even and len(places) >= max(0.7 * room, 3) else None


def _odd_one(total: Real, row: Real, half: float) -> float | None:
    """The peak whose area differs most from both of the two nearest; None if none clearly does."""
    if len(row) < 2:
        return None
    # Areas between fractional edges, so that all have the same width.
    running = np.append(0, np.cumsum(total))
    low, high = (
        np.interp(row + 0.5 + side * half, np.arange(len(running)), running) for side in (-1, 1)
    )
    areas = high - low
    if len(row) == 2:
        # Only a peak many times higher than its one neighbour is surely not a side peak.
        return float(row[areas.argmax()]) if areas.max() > 3 * areas.min() else None
    index = np.arange(len(row))
    neighbours = np.array([index - 1, index + 1])
    neighbours[0, 0], neighbours[1, -1] = 2, len(row) - 3
    larger = np.maximum(areas, areas[neighbours])
    noise = np.hypot(_SIGNIFICANT * np.sqrt(areas + areas[neighbours] + 1), _ALIKE * larger)
    oddness = (abs(areas - areas[neighbours]) / noise).min(axis=0)
    # A peak that the histogram's end cuts off is low for that reason alone.
    cut = (row - half < -0.5) | (row + half > len(total) - 0.5)
    oddness[cut & (areas < areas[neighbours].max(axis=0))] = 0
    return float(row[oddness.argmax()]) if oddness.max() > 1 else None


def _folded(total: Real, places: Real, reach: int) -> tuple[np.ndarray, Real]:
    """Offsets of up to `reach` bins from some places, and the mean count at each."""
    offsets = np.arange(-reach, reach + 1)
    bins = np.round(places).astype(int)[:, None] + offsets
    inside = (bins >= 0) & (bins < len(total))
    sums, copies = (total[bins * inside] * inside).sum(axis=0), inside.sum(axis=0)
    return offsets[copies > 0], sums[copies > 0] / copies[copies > 0]


def _extent(folded: tuple[np.ndarray, Real], width: int, copies: int) -> tuple[int, int] | None:
    """The first and last offset of a peak near offset zero; None if there is none."""
    offsets, values = folded
    if not (close := abs(offsets) <= 2 * width).any():
        return None
    smooth = _smoothed(values, width)
    top = int(np.argmax(smooth * close))
    if _sigmas(smooth, width, copies)[top] < _SIGNIFICANT - 1.5:
        return None
    # A background may slope, and its higher side must not pass for the peak's tail.
    wings = [each for each in (smooth[:top], smooth[top:]) if len(each) > 20 * width]
    level = float(max(map(np.median, wings or [smooth])))
    for _ in range(3):
        noise = (max(level * copies, 1 / width) / width) ** 0.5 / copies
        excess = values - level - max(_FOOT * (smooth[top] - level), noise)
        # Running sums carry the ends across the dips of a state that precesses.
        first = top - int(np.cumsum(excess[top::-1]).argmax())
        last = top + int(np.cumsum(excess[top:]).argmax())
        outside = [values[:first], values[last + 1 :]]
        wings = [each for each in outside if len(each) > 20 * width] or [np.concatenate(outside)]
        level = float(max((each.mean() for each in wings if len(each)), default=level))
    return int(offsets[first]), int(offsets[last])


def _mask(size: int, places: Real, extent: tuple[int, int]) -> np.ndarray:
    """The bins of peaks at some places, with their margins."""
    extra = int(np.ceil(_MARGIN * (extent[1] - extent[0] + 1)))
    offsets = np.arange(extent[0] - extra, extent[1] + extra + 1)
    return np.isin(np.arange(size), np.round(places).astype(int)[:, None] + offsets)
