"""Ophyd devices: waveplates, analyzers and coincidence counters, and the bases of drivers."""

from bluesky_tomo.devices.analyzer import Analyzer
from bluesky_tomo.devices.counter import CoincidenceCounter, Tally
from bluesky_tomo.devices.readable_counter import ReadableCounter
from bluesky_tomo.devices.rotator import Rotator, RotatorState
from bluesky_tomo.devices.waveplate import Waveplate

__all__ = [
    "Analyzer",
    "CoincidenceCounter",
    "ReadableCounter",
    "Rotator",
    "RotatorState",
    "Tally",
    "Waveplate",
]
