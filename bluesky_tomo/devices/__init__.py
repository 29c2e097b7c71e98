"""Ophyd devices: waveplates, analyzers, preparers and counters, and the bases of drivers."""

from bluesky_tomo.devices.analyzer import Analyzer, Preparer
from bluesky_tomo.devices.counter import CoincidenceCounter, Tally
from bluesky_tomo.devices.readable_counter import ReadableCounter
from bluesky_tomo.devices.rotator import Rotator, RotatorState
from bluesky_tomo.devices.waveplate import Waveplate

__all__ = [
    "Analyzer",
    "CoincidenceCounter",
    "Preparer",
    "ReadableCounter",
    "Rotator",
    "RotatorState",
    "Tally",
    "Waveplate",
]
