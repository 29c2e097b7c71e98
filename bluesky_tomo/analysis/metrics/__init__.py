"""Figures of merit of a density matrix (`definitions`), and their `gradients`."""

from bluesky_tomo.analysis.metrics.definitions import (
    NEEDS_POSITIVITY,
    chsh_settings,
    correlations,
    is_pure,
    metric_rules,
    score_range,
    scores,
)
from bluesky_tomo.analysis.metrics.gradients import score_gradients
