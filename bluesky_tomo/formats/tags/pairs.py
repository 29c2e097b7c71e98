"""The histogram of all pairs of clicks between two channels.

In a sorted stream few tags have a neighbour within reach, and fewer a second one. So one pass finds
the close neighbours, and only those are followed further. That needs no compiled code.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.histograms import duration
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.tags.stream import PICOSECONDS, Chunk, Tags, Times, in_order
from bluesky_tomo.optics.arrays import Real

_MOST_BINS = 10**7
# With more tags than this within reach of one another, a unit is wrong and the work has no end.
_MOST_NEIGHBOURS = 2000


@dataclass(frozen=True, eq=False)
class PairCounts:
    """What one pass over some tags gave.

    Attributes
    ----------
    delays
        (B,) the middle of each bin, in seconds.
    histograms
        (pairs of channels, B) counts, as 64-bit integers.
    singles
        The clicks of each of those channels.
    duration
        The counting time that the file states, or else that from its first tag to its last.
    """

    delays: Real
    histograms: Times
    singles: dict[int, int]
    duration: float
    warnings: tuple[Caveat, ...]


def count_pairs(
    tags: Tags, pairs: Sequence[tuple[int, int]], start: float, bin_width: float, bins: int
) -> PairCounts:
    """For each (first, second) of channels, histogram the second's times minus the first's.

    Every click is paired with every other, not only with the next. Bin k holds the delays from
    `start` + k `bin_width`, included, to the start of the next bin. Both are seconds, and whole
    numbers of picoseconds.
    """
    first, width = _whole("start", start), _whole("bin_width", bin_width)
    if width < 1 or not isinstance(bins, Integral) or not 0 < bins <= _MOST_BINS:
        raise InputError(f"a histogram needs a positive bin_width and 1 to {_MOST_BINS:,} bins")
    if np.ndim(pairs) != 2 or any(len(each) != 2 or each[0] == each[1] for each in pairs):
        raise InputError(f"pairs must be a list of two different channels each, not {pairs!r}")
    histograms = np.zeros((len(pairs), bins), np.int64)
    singles = {channel: 0 for pair in pairs for channel in pair}
    reach, survey = max(-first, first + width * bins - 1), _Survey(singles)
    try:
        for earlier, later, gaps in _neighbours(survey.kept(in_order(tags.chunks())), reach):
            for histogram, (one, other) in zip(histograms, pairs, strict=True):
                forward = np.compress((earlier == one) & (later == other), gaps)
                backward = np.compress((earlier == other) & (later == one), gaps)
                delays = np.append(forward - first, -first - backward)
                # As unsigned numbers, the negative ones are too large as well.
                delays = np.compress(delays.view(np.uint64) < width * bins, delays)
                np.add.at(histogram, delays // width, 1)
        survey.require_clicks()
    except InputError as error:
        raise InputError(f"{tags.source}: {error}") from None
    middles = (first + width * (np.arange(bins) + 0.5)) / PICOSECONDS
    seconds = tags.duration or (survey.last - (survey.first or 0)) / PICOSECONDS
    return PairCounts(middles, histograms, singles, seconds, tuple(tags.warnings))


class _Survey:
    """Counts each wanted channel's clicks, and drops the other channels."""

    def __init__(self, singles: dict[int, int]) -> None:
        self._singles, self._others = singles, set[int]()
        self.first: int | None = None
        self.last = 0

    def kept(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        for times, channels in chunks:
            self.first = int(times[0]) if self.first is None else self.first
            self.last, wanted = int(times[-1]), np.zeros(len(times), bool)
            for channel in self._singles:
                self._singles[channel] += int(np.count_nonzero(own := channels == channel))
                wanted |= own
            if wanted.all():
                yield times, channels
                continue
            if not all(self._singles.values()):
                self._others.update(np.unique(channels)[:64].tolist())
            yield np.compress(wanted, times), np.compress(wanted, channels)

    def require_clicks(self) -> None:
        if silent := [channel for channel, clicks in self._singles.items() if not clicks]:
            seen = sorted(self._others | set(self._singles) - set(silent))
            there = f"Its channels are {', '.join(map(str, seen))}" if seen else "There are none"
            raise InputError(f"no tags on channel {silent[0]}. {there}")


def _neighbours(chunks: Iterator[Chunk], reach: int) -> Iterator[tuple[np.ndarray, ...]]:
    """The earlier channel, the later one and the gap, of every two tags up to `reach` apart."""
    tail: Chunk | None = None
    for times, channels in chunks:
        if not len(times):
            continue
        old = 0 if tail is None else len(tail[0])
        if tail is not None:
            times, channels = np.append(tail[0], times), np.append(tail[1], channels)
        # Each pair is found from its later tag, so those within the tail are not found again.
        new = max(old, 1)
        later = np.flatnonzero(times[new:] - times[new - 1 : -1] <= reach) + new
        ends, lag = times.take(later), 1
        gaps = ends - times.take(later - 1)
        while len(later):
            yield channels.take(later - lag), channels.take(later), gaps
            lag += 1
            if lag == 16:
                _require_sparse(times, reach)
            begin = np.searchsorted(later, lag)
            gaps = ends[begin:] - times.take(later[begin:] - lag)
            near = np.flatnonzero(gaps <= reach)
            later, ends, gaps = later[begin:].take(near), ends[begin:].take(near), gaps.take(near)
        keep = np.searchsorted(times, int(times[-1]) - reach)
        tail = times[keep:], channels[keep:]


def _require_sparse(times: Times, reach: int) -> None:
    if (times[_MOST_NEIGHBOURS:] - times[:-_MOST_NEIGHBOURS] <= reach).any():
        raise InputError(
            f"more than {_MOST_NEIGHBOURS:,} tags lie within {duration(reach / PICOSECONDS)}, the "
            "reach of the histogram. Check the unit of the times, or narrow the histogram"
        )


def _whole(name: str, seconds: float) -> int:
    picoseconds = seconds * PICOSECONDS
    if not abs(seconds) <= 1 or abs(picoseconds - round(picoseconds)) > 1e-3:
        raise InputError(f"{name} must be seconds, up to 1, in whole picoseconds: not {seconds:g}")
    return round(picoseconds)
