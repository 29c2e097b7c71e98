"""The fits and decisions that plans need: plate calibration, CHSH and where to count next."""

from bluesky_tomo.analysis.experiments.allocation import (
    Forecast,
    forecast,
    seconds_needed,
    worthwhile_visits,
)
from bluesky_tomo.analysis.experiments.calibration import (
    PLATE_VALUES,
    PlateFit,
    Sweep,
    fit_plates,
    plate_values,
    with_plate_values,
)
from bluesky_tomo.analysis.experiments.chsh import (
    BELL_STATES,
    PAIRS,
    chsh_projections,
    chsh_value,
    standard_settings,
)
