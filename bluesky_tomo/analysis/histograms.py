"""`Histograms`: the coincidences of each outcome of each setting, against delay."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Real, read_only

# In bin widths: how far a file may have rounded a delay, and how far arithmetic may have.
_ROUNDING, _SLACK = 0.3, 1e-3
_SECONDS = {"s": 1.0, "ms": 1e-3, "ns": 1e-9, "ps": 1e-12}
_SECONDS |= dict.fromkeys(("us", "\xb5s", "\u03bcs"), 1e-6)
# Seconds. No delay between two photons is this long, so such a number has lost its unit.
_LONGEST = 1e-2


@dataclass(frozen=True, eq=False, repr=False)
class Histograms:
    """Histograms that share their bins. Immutable.

    Attributes
    ----------
    delays
        (B,) the middle of each bin in seconds, rising in even steps. A delay is the time of the
        second qubit's click minus that of the first's.
    counts
        (S, K, B) for each setting and outcome; (S, B) is taken as K = 1.
    """

    delays: Real
    counts: Real

    def __post_init__(self) -> None:
        try:
            delays, counts = np.array(self.delays, float), np.array(self.counts, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"histograms must be numbers, all of one length: {error}") from None
        if delays.ndim != 1 or len(delays) < 2 or not np.isfinite(delays).all():
            raise InputError("a histogram needs the delays of two or more bins, as finite numbers")
        even, step = np.linspace(delays[0], delays[-1], len(delays), retstep=True)
        if step <= 0 or abs(delays - even).max() > _ROUNDING * step:
            worst = np.argmax(abs(np.diff(delays) - abs(step)))
            raise InputError(
                f"the delays of a histogram must rise in even steps, but {duration(delays[worst])} "
                f"is followed by {duration(delays[worst + 1])}"
            )
        if counts.ndim not in (2, 3) or counts.shape[-1] != len(delays) or not counts.size:
            raise InputError(
                f"histograms must have the shape (settings, outcomes, {len(delays)}), "
                f"not {counts.shape}"
            )
        counts = counts.reshape(len(counts), -1, len(delays))
        if not (valid := np.isfinite(counts) & (counts >= 0)).all():
            where = tuple(np.argwhere(~valid)[0])
            raise InputError(
                f"histograms must be finite and not negative: setting {where[0] + 1} has "
                f"{counts[where]:g} at {duration(delays[where[2]])}"
            )
        object.__setattr__(self, "delays", read_only(delays))
        object.__setattr__(self, "counts", read_only(counts))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, since an array that is unpickled can be written to.
        return type(self), (self.delays, self.counts)

    def __repr__(self) -> str:
        return (
            f"<Histograms: {len(self.counts)} settings, {len(self.delays)} bins of "
            f"{duration(self.bin_width)} from {span(*self.delays[[0, -1]])}>"
        )

    @property
    def bin_width(self) -> float:
        """In seconds."""
        return float(self.delays[-1] - self.delays[0]) / (len(self.delays) - 1)

    @property
    def total(self) -> Real:
        """(B,): the sum over all settings and outcomes."""
        return self.counts.sum(axis=(0, 1))

    def within(self, start: float, end: float) -> np.ndarray:
        """(B,): the mask of the bins whose middle lies from `start` to `end`, both included."""
        slack = _SLACK * self.bin_width
        return (self.delays >= start - slack) & (self.delays <= end + slack)

    def select(self, settings: ArrayLike) -> Self:
        """Some of the settings, by their indices or by a mask."""
        return type(self)(self.delays, self.counts[np.asarray(settings)])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The settings of several, one after another."""
        first = parts[0]
        for part in parts:
            if part.counts.shape[1:] != first.counts.shape[1:] or (
                abs(part.delays - first.delays).max() > _SLACK * first.bin_width
            ):
                raise InputError(f"histograms with other bins cannot be joined: {first}, {part}")
        return cls(first.delays, np.concatenate([part.counts for part in parts]))


@dataclass(frozen=True)
class Binning:
    """The bins that a counter records: `bins` of `bin_width` seconds, about zero delay."""

    bin_width: float
    bins: int

    @property
    def delays(self) -> Real:
        """(bins,): the middle of each. One is at zero."""
        return self.bin_width * (np.arange(self.bins) - self.bins // 2)


def duration(seconds: float) -> str:
    """Such as "12.5 ns"."""
    scale, unit = _unit(abs(seconds))
    return f"{seconds / scale:z.5g} {unit}"


def span(start: float, end: float) -> str:
    """Such as "-0.1 to 1 ns"."""
    scale, unit = _unit(max(abs(start), abs(end)))
    return f"{round(start / scale, 6):z.5g} to {round(end / scale, 6):z.5g} {unit}"


def _unit(seconds: float) -> tuple[float, str]:
    units = ((1.0, "s"), (1e-3, "ms"), (1e-6, "us"), (1e-9, "ns"))
    return next((each for each in units if seconds > 0.999999 * each[0]), (1e-12, "ps"))


def seconds_of(name: str, given: Any) -> float:
    """A number of seconds, or text such as "100ps" or "1e-10"."""
    text = str(given).strip().replace("\N{MINUS SIGN}", "-")
    number, unit = re.sub(r"\s*[a-z\xb5\u03bc]?s$", "", text), re.search(r"[^\d\s.]?s$", text)
    try:
        value = float(number) * _SECONDS[unit[0] if unit else "s"]
    except (ValueError, KeyError):
        value = np.nan
    if not np.isfinite(value):
        raise InputError(
            f"{name} takes seconds, or a time with its unit (s, ms, us, ns or ps), such as 1e-10 "
            f"or 100ps: not {given!r}"
        )
    return value


def range_of(name: str, given: Any) -> tuple[float, float]:
    """Two such times, as a pair or as text such as "-1ns,2ns"."""
    parts = given.split(",") if isinstance(given, str) else given
    if not isinstance(parts, Sequence | np.ndarray) or len(parts) != 2:
        raise InputError(f"{name} must be (start, end) in seconds, or START,END: not {given!r}")
    start, end = (seconds_of(name, each) for each in parts)
    if not start <= end:
        raise InputError(f"{name} must start before it ends, unlike {span(start, end)}")
    if any(str(each).strip().endswith("s") for each in parts) and max(-start, end) > _LONGEST:
        raise InputError(f"{name}: give each of the two times its own unit, as in -1ns,2ns")
    return start, end
