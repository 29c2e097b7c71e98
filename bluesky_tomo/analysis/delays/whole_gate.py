"""The bench as the whole gate shows it, for the fits of parts of that gate.

Plates, efficiencies, drift and dead time do not depend on the delay, and a part has too few counts
to fit them anew.
"""

from dataclasses import replace

from bluesky_tomo.analysis.counts import Counts
from bluesky_tomo.analysis.estimators import Estimate, estimate_state, kept_counts
from bluesky_tomo.analysis.model import StatedErrors, build_model
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.result import Result
from bluesky_tomo.analysis.suitability import check_options


def estimate_of(whole: Result) -> Estimate:
    """The maximum-likelihood fit behind the result of a whole gate, with its count model."""
    assert whole.counts is not None
    options = replace(whole.options, method="mle")
    return estimate_state(whole.counts, options, check_options(options, 2, whole.handedness))


def part_errors(part: Counts, whole: Estimate | None, options: Options) -> StatedErrors:
    """A part's counts, its count model and its stated errors.

    `whole` is None for projections that fix no state, and so nothing of the bench either.
    """
    counts, model = kept_counts(part, build_model(part, options.accidentals), options)
    if whole is None:
        return StatedErrors.of(counts, model, options)
    model = replace(whole.model, background=model.background)
    return replace(StatedErrors.of(counts, model, options), weights=whole.nuisance.errors)
