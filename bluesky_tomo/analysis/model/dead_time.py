"""Detectors that are blind for a fixed time after each click.

The model is non-paralysable: a photon that comes in that time is lost, and does not prolong it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bluesky_tomo.analysis.counts import Caveat, Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Real, row_kron

# The share of its time that a detector may be blind: with up to two qubits, and with more.
_TRUSTED, _TRUSTED_BEYOND_PAIRS = 0.1, 0.02


def blind_time(dead_time: Real, pulse_rate: float | None) -> Real:
    """The source's time that a click costs. A pulsed source loses whole pulses."""
    return dead_time if pulse_rate is None else np.floor(dead_time * pulse_rate + 1e-9) / pulse_rate


def shared_blind_time(blind: Real) -> Real:
    """(n, detectors) -> (K,): how long a coincidence blinds both its detectors; 0 unless n = 2."""
    return np.minimum.outer(*blind).ravel() if len(blind) == 2 else 0 * row_kron(blind)


@dataclass(frozen=True, eq=False)
class Readiness:
    """How much of each setting's time the detectors could click.

    Attributes
    ----------
    singles
        (S, n, detectors) the share for each detector.
    coincidences
        (S, K) the share for all the detectors of an outcome at once.
    """

    singles: Real
    coincidences: Real

    @classmethod
    def of(
        cls, singles: Real | None, counts: Real, times: Real, blind: Real, names: Sequence[str]
    ) -> Self:
        """From what was counted in the named settings, and each detector's `blind_time`.

        One detector is ready for 1 - singles x dead time / counting time. The two photons of a pair
        blind their detectors together, so the product of two such shares counts that time twice. It
        is divided by the same expression for the coincidences. One photon's counts are its singles.
        """
        shares = (counts[:, None] if singles is None else singles) * blind / times[:, None, None]
        if shares.max() >= 1:
            setting, qubit, port = np.unravel_index(shares.argmax(), shares.shape)
            raise InputError(
                f"a detector with a dead time of {blind[qubit, port]:g} s cannot click as "
                f"often as that of qubit {qubit + 1} did in setting {names[int(setting)]}: check "
                "that dead_time is in seconds, and the counting times"
            )
        both = counts * shared_blind_time(blind) / times[:, None]
        both = np.minimum(both, shares.max(axis=2).min(axis=1, keepdims=True))
        return cls(1 - shares, row_kron(1 - shares) / (1 - both))

    @property
    def warnings(self) -> list[Caveat]:
        """One, where the model is no longer to be trusted."""
        limit = _TRUSTED if self.singles.shape[1] <= 2 else _TRUSTED_BEYOND_PAIRS
        if (worst := 1 - self.singles.min()) <= limit:
            return []
        message = (
            f"A detector was blind for {worst:.1%} of the time. Above {limit:.0%} the dead-time "
            "correction depends on details that it leaves out, and the error bars do not cover "
            "those. Lower the count rate."
        )
        return [Caveat("dead_time", message)]


def live_share(counts: Counts) -> Real:
    """(S, K): the chance that all the detectors of an outcome are ready."""
    if counts.dead_time is None:
        return np.ones(counts.counts.shape)
    return _readiness(counts).coincidences


def dead_time_warnings(counts: Counts) -> list[Caveat]:
    """Those of the counts' `Readiness`."""
    return [] if counts.dead_time is None else _readiness(counts).warnings


def _readiness(counts: Counts) -> Readiness:
    assert counts.dead_time is not None
    blind = blind_time(counts.dead_time, counts.pulse_rate)
    return Readiness.of(counts.singles, _pairs(counts), counts.times, blind, counts.names)


def _pairs(counts: Counts) -> Real:
    """(S, K). Those outside a gate blind both detectors too, and histograms show them."""
    if (histograms := counts.histograms) is None or counts.singles is None:
        return counts.counts
    span = len(histograms.delays) * histograms.bin_width
    by_chance = row_kron(counts.singles) * span / counts.times[:, None]
    return np.maximum(counts.counts, histograms.counts.sum(axis=2) - by_chance)
