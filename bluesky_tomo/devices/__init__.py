"""Ophyd devices: waveplates, analyzers and coincidence counters."""

from bluesky_tomo.devices.analyzer import Analyzer
from bluesky_tomo.devices.counter import CoincidenceCounter, Tally
from bluesky_tomo.devices.waveplate import Waveplate

__all__ = ["Analyzer", "CoincidenceCounter", "Tally", "Waveplate"]
