"""`Tags`: clicks in chunks, from whatever source, and in the order of their times."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.errors import InputError

PICOSECONDS = 1e12
CHUNK = 2**16
"""Tags at a time. So many stay in the processor's cache."""
Times: TypeAlias = NDArray[np.int64]
Chunk: TypeAlias = tuple[Times, NDArray[np.integer[Any]]]
"""Times in picoseconds, and the channel of each."""
# How many places a tag may come too late, as it can from a device with a buffer for each channel.
_DISORDER = 2**14
# 53 days. The difference of any two such times fits in 64 bits.
_LATEST = 2**62


@dataclass(eq=False)
class Tags:
    """The clicks of one count. Nothing is read until `chunks` is called, which may be done again.

    Attributes
    ----------
    source
        What messages call them.
    resolution
        The step of the times, in seconds. Bins that are no multiple of it catch unequal shares.
    duration, pulse_rate
        The counting time in seconds and the rate of the sync pulses, if the file states them.
    warnings
        What the reader has noticed so far.
    """

    source: str
    chunks: Callable[[], Iterable[Chunk]]
    resolution: float = 1 / PICOSECONDS
    duration: float | None = None
    pulse_rate: float | None = None
    warnings: list[Caveat] = field(default_factory=list)

    def note_loss(self, cause: str) -> None:
        """Warn, once, that tags are missing."""
        message = f"{self.source} lacks some of its tags, so its counts are too low: {cause}."
        if (warning := Caveat("lost_tags", message)) not in self.warnings:
            self.warnings.append(warning)


def in_picoseconds(ticks: NDArray[Any], unit: float) -> Times:
    """Numbers of a unit in seconds, which need not be a whole number of picoseconds."""
    step = unit * PICOSECONDS
    whole = round(step)
    if step == 1 and ticks.dtype == np.int64:
        return ticks
    if len(ticks) and not max(abs(float(ticks.min())), float(ticks.max())) * step < _LATEST:
        raise InputError(
            f"some times are not numbers, or are beyond 53 days in their unit of {unit:g} s"
        )
    # A float would lose picoseconds after two and a half hours, so it holds only what is left over.
    counted = ticks.astype(np.int64)
    rest = counted * (step - whole) if abs(step - whole) > 1e-15 * step else None
    if ticks.dtype.kind == "f":
        rest = (ticks - counted) * step + (0 if rest is None else rest)
    return counted * whole if rest is None else counted * whole + np.rint(rest).astype(np.int64)


def in_order(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """The same tags, sorted. Each channel's own times must not go back."""
    held: Chunk | None = None
    released = None
    for chunk in chunks:
        for start in range(0, len(chunk[0]), CHUNK):
            times, channels = chunk[0][start : start + CHUNK], chunk[1][start : start + CHUNK]
            if held is not None:
                times, channels = np.append(held[0], times), np.append(held[1], channels)
            if (times[1:] < times[:-1]).any():
                for channel in np.unique(channels):
                    require_rising(times[channels == channel], channel)
                order = times.argsort(kind="stable")
                times, channels = times[order], channels[order]
            if released is not None and times[0] < released:
                raise InputError(
                    f"the tag of channel {channels[0]} at {times[0] / PICOSECONDS:.9g} s comes "
                    f"more than {_DISORDER:,} places late. Sort the tags by time, or give each "
                    "channel's as an array of its own"
                )
            if (ready := len(times) - _DISORDER) > 0:
                yield times[:ready], channels[:ready]
                released = times[ready - 1]
            held = times[-_DISORDER:], channels[-_DISORDER:]
    if held is not None:
        yield held


def require_rising(times: Times, channel: Any) -> None:
    """Refuse one channel's times if they go back. Sorting those would invent pairs."""
    if len(back := np.flatnonzero(times[1:] < times[:-1])):
        before, after = times[back[0] : back[0] + 2] / PICOSECONDS
        raise InputError(
            f"the times of channel {channel} go back from {before:.12g} s to {after:.12g} s. If "
            "the clock wrapped or was reset there, undo that; if the tags are shuffled, sort them"
        )
