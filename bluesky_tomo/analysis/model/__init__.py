"""What the apparatus makes of a state: the expected counts, and their likelihood.

`measurement` holds the projectors (the paper's B matrix), and `count_model` the times, efficiencies
and accidentals, with the losses of `dead_time`. `analyzers` turns the plates a little. `stated` has
the errors that the user states, and `imperfections` those that every real bench has, whose sizes
start from `tolerances`.
"""

from bluesky_tomo.analysis.model.analyzers import (
    PLATE_VALUES,
    Analyzers,
    plate_values,
    with_plate_values,
)
from bluesky_tomo.analysis.model.count_model import (
    FITTED_TO,
    CountModel,
    build_model,
    elapsed_share,
    expected_accidentals,
    given_corrections,
    model_warnings,
    reflected_ports,
)
from bluesky_tomo.analysis.model.dead_time import (
    Readiness,
    blind_time,
    live_share,
    shared_blind_time,
)
from bluesky_tomo.analysis.model.exclusion import excluded
from bluesky_tomo.analysis.model.halves import pauli_coordinates
from bluesky_tomo.analysis.model.imperfections import Imperfections, analyzer_positions
from bluesky_tomo.analysis.model.likelihood import TINY, deviance_terms, duality_gap, half_deviance
from bluesky_tomo.analysis.model.measurement import DENSE_QUBITS, Measurement
from bluesky_tomo.analysis.model.stated import Sensitivities, StatedErrors, independent_errors
from bluesky_tomo.analysis.model.tolerances import expected_sizes, singles_scatter
