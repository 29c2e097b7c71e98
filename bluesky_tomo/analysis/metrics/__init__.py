"""Figures of merit.

`definitions` and `gradients` have those of one matrix, and `best_frames` the maxima over local
rotations. `merits` gathers them for an estimate, seen through a `view`, and `process` does
so for a Choi state. `compensation` and
`description` say what to turn, and what the state is in words.
"""

from bluesky_tomo.analysis.metrics.best_frames import BestFrame
from bluesky_tomo.analysis.metrics.compensation import Compensation
from bluesky_tomo.analysis.metrics.definitions import (
    BASES,
    chsh_settings,
    correlations,
    is_pure,
    metric_rules,
    scores,
)
from bluesky_tomo.analysis.metrics.description import (
    biseparable_fidelity,
    ket_text,
    nearest_name,
)
from bluesky_tomo.analysis.metrics.gradients import score_gradients
from bluesky_tomo.analysis.metrics.merits import HELD, Merits
from bluesky_tomo.analysis.metrics.process import (
    MATRICES,
    LossyMerits,
    ProcessMerits,
    in_display_order,
)
from bluesky_tomo.analysis.metrics.view import View
