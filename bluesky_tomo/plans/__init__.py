"""Bluesky plans."""

from bluesky_tomo.plans.bell import bell_test
from bluesky_tomo.plans.calibration import calibrate
from bluesky_tomo.plans.fringes import fringe
from bluesky_tomo.plans.precision import measure_to_precision
from bluesky_tomo.plans.scan import continue_tomography, process_tomography, tomography
from bluesky_tomo.plans.series import tomography_scan, watch_source

__all__ = [
    "bell_test",
    "calibrate",
    "continue_tomography",
    "fringe",
    "measure_to_precision",
    "process_tomography",
    "tomography",
    "tomography_scan",
    "watch_source",
]
