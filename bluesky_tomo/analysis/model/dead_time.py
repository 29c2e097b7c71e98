"""Detectors that are blind for a fixed time after each click.

The model is non-paralysable: a photon that comes in that time is lost, and does not prolong it.
"""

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


def live_share(counts: Counts) -> Real:
    """(S, K): the chance that all the detectors of an outcome are ready.

    One detector is ready for 1 - singles x dead time / counting time. The two photons of a pair
    blind their detectors together, so the product of two such shares counts that time twice. It
    is divided by the same expression for the coincidences.
    """
    if counts.dead_time is None:
        return np.ones(counts.counts.shape)
    shares = _blind_shares(counts)
    if shares.max() >= 1:
        setting, qubit, port = np.unravel_index(shares.argmax(), shares.shape)
        raise InputError(
            f"a detector with a dead time of {counts.dead_time[qubit, port]:g} s cannot click as "
            f"often as that of qubit {qubit + 1} did in setting {counts.names[setting]}: check "
            "that dead_time is in seconds, and the counting times"
        )
    live = row_kron(1 - shares)
    if counts.n_photons != 2:
        return live
    shared = shared_blind_time(blind_time(counts.dead_time, counts.pulse_rate))
    both = counts.counts * shared / counts.times[:, None]
    return live / (1 - np.minimum(both, shares.max(axis=2).min(axis=1, keepdims=True)))


def dead_time_warnings(counts: Counts) -> list[Caveat]:
    """A warning where the model is no longer to be trusted."""
    limit = _TRUSTED if counts.n_photons <= 2 else _TRUSTED_BEYOND_PAIRS
    if counts.dead_time is None or (worst := _blind_shares(counts).max()) <= limit:
        return []
    message = (
        f"A detector was blind for {worst:.1%} of the time. Above {limit:.0%} the dead-time "
        "correction depends on details that it leaves out, and the error bars do not cover those. "
        "Lower the count rate."
    )
    return [Caveat("dead_time", message)]


def _blind_shares(counts: Counts) -> Real:
    """(S, n, detectors). One photon's counts are its singles."""
    assert counts.dead_time is not None
    singles = counts.counts[:, None] if counts.singles is None else counts.singles
    return singles * blind_time(counts.dead_time, counts.pulse_rate) / counts.times[:, None, None]
