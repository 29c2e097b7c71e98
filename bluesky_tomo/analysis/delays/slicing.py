"""A gate as many ranges of delays: side by side, or each wider than the last.

Only the sum over all settings decides the ranges, so they cannot favour one state over another.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bluesky_tomo.analysis.bounding import UNPOLARIZED
from bluesky_tomo.analysis.counts import GATE, Counts
from bluesky_tomo.analysis.histograms import duration, span
from bluesky_tomo.errors import InputError

# Below the first, `analyze` warns of few counts. Three correlations need fewer than a whole state.
_ENOUGH, _ENOUGH_FOR_CORRELATIONS = 400, 150
_SHARES = (0.05, *np.arange(1, 10) / 10, 0.95, 1.0)


class Slicer:
    """The histograms of gated counts. A range is a slice of their bins."""

    def __init__(self, counts: Counts, accidentals: bool) -> None:
        assert counts.histograms is not None
        self.counts, self.histograms = counts, counts.histograms
        inside = np.flatnonzero(self.histograms.within(*counts.metadata[GATE]))
        self.gate = slice(int(inside[0]), int(inside[-1]) + 1)
        if not np.allclose(self.histograms.counts[..., self.gate].sum(axis=2), counts.counts):
            raise InputError("these counts are not those of one gate: give the gate again")
        if accidentals and counts.background is None:
            raise InputError(
                "the singles do not show how the accidentals depend on delay. Measure them with "
                "--background flat, or give --no-accidentals"
            )
        self.enough = _ENOUGH_FOR_CORRELATIONS if UNPOLARIZED in counts.corrections else _ENOUGH
        level = counts.background.sum() if accidentals and counts.background is not None else 0
        self._gross = np.append(0, np.cumsum(self.histograms.total))
        self._net = self._gross - level / len(inside) * np.arange(len(self._gross))

    def share(self, bins: slice) -> float:
        """Of the gate's pairs."""
        return _sum(self._net, bins) / _sum(self._net, self.gate)

    def suffices(self, bins: slice) -> bool:
        """Whether its counts are as good as `enough` with no background."""
        net = _sum(self._net, bins)
        return net > 0 and net**2 >= self.enough * _sum(self._gross, bins)

    def edges(self, bins: slice) -> tuple[float, float]:
        """Where its first bin starts and its last one ends, in seconds."""
        half, delays = self.histograms.bin_width / 2, self.histograms.delays
        return round(delays[bins.start] - half, 18), round(delays[bins.stop - 1] + half, 18)

    def middle(self, bins: slice) -> float:
        """The mean delay of its counts."""
        return float(np.average(self.histograms.delays[bins], weights=self.histograms.total[bins]))

    def part(self, bins: slice) -> Counts:
        """Its counts, with the brightness of the gate and their share of its background."""
        whole, delays = self.counts, self.histograms.delays[bins]
        share = len(delays) / (self.gate.stop - self.gate.start)
        scaled = {name: getattr(whole, name) for name in ("background", "background_std", "window")}
        return replace(
            whole,
            counts=self.histograms.counts[..., bins].sum(axis=2),
            corrections={**whole.corrections, GATE: f"delays from {span(*self.edges(bins))}"},
            metadata={**whole.metadata, GATE: delays[[0, -1]].tolist()},
            **{name: share * each for name, each in scaled.items() if each is not None},
        )

    def bins_in(self, width: float) -> int:
        """The whole number of the histograms' bins that is nearest to a width."""
        if not 0.75 * self.histograms.bin_width <= width:
            raise InputError(
                f"a width of {duration(width)} is less than the histograms' own bins, of "
                f"{duration(self.histograms.bin_width)}"
            )
        if width > np.ptp(self.histograms.delays) + 2 * self.histograms.bin_width:
            raise InputError(
                f"a width of {duration(width)} is more than the whole histograms. Give it in "
                "seconds or with a unit, such as 100e-12 or 100ps"
            )
        return round(width / self.histograms.bin_width)

    def side_by_side(self, size: int) -> list[slice]:
        """Ranges of `size` bins. Weak ones are merged, from the fullest outward."""
        edges = [*range(self.gate.start, self.gate.stop, size), self.gate.stop]
        fullest = int(np.diff(self._net[edges]).argmax())
        cuts = {edges[fullest]}
        for outward in (edges[fullest:], edges[fullest::-1]):
            last = outward[0]
            for edge in outward:
                if self.suffices(slice(*sorted((last, edge)))):
                    cuts.add(last := edge)
        # What is left at each end joins its neighbour.
        found = [self.gate.start, *sorted(cuts)[1:-1], self.gate.stop]
        # Its background may have made that one too weak in turn.
        while len(found) > 2 and not self.suffices(slice(*found[:2])):
            del found[1]
        while len(found) > 2 and not self.suffices(slice(*found[-2:])):
            del found[-2]
        return [slice(*each) for each in pairwise(found)]

    def widening(self) -> list[slice]:
        """The shortest ranges that hold 5%, 10%, 20% and so on of the pairs, and the whole gate."""
        net = np.maximum.accumulate(self._net[self.gate.start : self.gate.stop + 1])
        found = {}
        for share in _SHARES[:-1]:
            stops = np.searchsorted(net, net + share * (net[-1] - net[0]))
            starts = np.flatnonzero(stops < len(net))
            start = starts[
                np.lexsort((net[starts] - net[stops[starts]], stops[starts] - starts))[0]
            ]
            bins = slice(self.gate.start + int(start), self.gate.start + int(stops[start]))
            if self.suffices(bins) and bins != self.gate:
                found[bins.start, bins.stop] = bins
        return [*found.values(), self.gate]


def _sum(running: np.ndarray, bins: slice) -> float:
    return float(running[bins.stop] - running[bins.start])
