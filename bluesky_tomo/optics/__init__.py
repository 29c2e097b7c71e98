"""Polarization states, waveplates, analyzer geometry and measurement schemes."""

from bluesky_tomo.optics.completeness import measurement_rank
from bluesky_tomo.optics.geometry import Geometry, Plate
from bluesky_tomo.optics.jones import waveplate_matrix
from bluesky_tomo.optics.schemes import Scheme, make_scheme
from bluesky_tomo.optics.states import density_matrix, polarization
from bluesky_tomo.optics.stokes import state_from_stokes, stokes_from_counts, stokes_parameters

__all__ = [
    "Geometry",
    "Plate",
    "Scheme",
    "density_matrix",
    "make_scheme",
    "measurement_rank",
    "polarization",
    "state_from_stokes",
    "stokes_from_counts",
    "stokes_parameters",
    "waveplate_matrix",
]
