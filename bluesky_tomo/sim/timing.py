"""When the two photons of a pair click, and how their state turns in between."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import e, hbar
from scipy.special import log_ndtr, ndtr

from bluesky_tomo.optics.arrays import Complex, Real

# Seconds. It stands for no jitter at all, so that one formula serves.
_SHARPEST = 1e-14


@dataclass(frozen=True, eq=False)
class Timing:
    """The second photon leaves an exponentially distributed time t after the first.

    Attributes
    ----------
    lifetime
        The mean of t. Above zero the source is a cascade, with at most one pair per pulse.
    splitting
        S in microelectronvolts. The second photon's V gains the phase S t / hbar.
    jitter
        The RMS error of each click's time.
    delays
        (2, detectors) how late each detector's clicks come.
    """

    lifetime: float = 0.0
    splitting: float = 0.0
    jitter: float = 0.0
    delays: Real = field(default_factory=lambda: np.zeros((2, 1)))

    def __bool__(self) -> bool:
        """Whether the clicks of a pair can come apart at all."""
        return bool(self.lifetime or self.jitter or np.ptp(self.delays))

    def delayed(self, more: ArrayLike) -> Self:
        """With what a counter adds to each detector's clicks, qubit by qubit."""
        return replace(self, delays=self.delays + np.reshape(more, (2, -1)))

    @property
    def offsets(self) -> Real:
        """(K,): the delay that each outcome's two detectors add."""
        return (self.delays[1] - self.delays[0][:, None]).ravel()

    @property
    def coherence(self) -> complex:
        """The mean of the phase factor over all pairs."""
        return 1 / (1 - 1j * self._frequency * self.lifetime)

    def share_below(self, delays: Real) -> Real:
        """The share of the pairs whose clicks are less than each delay apart."""
        return self._integral(delays, 0.0).real

    def phase_below(self, delays: Real) -> Complex:
        """As `share_below`, with each pair weighted by its phase factor."""
        return self._integral(delays, self._frequency)

    def pulses_below(self, delays: Real, period: float) -> Real:
        """As `share_below`, summed over peaks at all multiples of a period, less a constant."""
        whole, rest = np.divmod(delays, period)
        reach = int((25 * self.lifetime + 8 * self.jitter) / period) + 1
        return whole + sum(self.share_below(rest + n * period) for n in range(-reach, reach + 1))

    @property
    def _frequency(self) -> float:
        return self.splitting * 1e-6 * e / hbar

    def _integral(self, delays: Real, frequency: float) -> Complex:
        """Of exp(i frequency t - t / lifetime) / lifetime, blurred by both detectors' jitter."""
        blur = max(2**0.5 * self.jitter, _SHARPEST)
        lifetime = max(self.lifetime, 1e-3 * blur)
        rate = 1 / lifetime - 1j * frequency
        x = np.clip(delays, -10 * blur, 10 * blur + 40 * lifetime)
        tail = np.exp(rate * (rate * blur**2 / 2 - x) + log_ndtr(x / blur - rate * blur))
        return (ndtr(x / blur) - tail) / (rate * lifetime)
