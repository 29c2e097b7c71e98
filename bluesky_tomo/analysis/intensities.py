"""Readings that are intensities, not counts, so that only their scatter tells their errors.

Their variance is taken to be proportional to their mean. They are then worth a number of counts,
and are analysed as those: a quasi-Poisson model.
"""

from dataclasses import replace

import numpy as np

from bluesky_tomo.analysis.counts import Caveat, Counts
from bluesky_tomo.analysis.diagnosis import judge
from bluesky_tomo.analysis.estimators import estimate_state
from bluesky_tomo.analysis.model import StatedErrors
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.result import Result
from bluesky_tomo.errors import InputError

# The mean count for the trial fit. A reading may be worth up to a thousand times as much.
_BRIGHT = 1e6
_OF_COUNTS = ("poor_fit", "assumed_counts")
_FEWEST_SPARE, _ENOUGH_SPARE = 2, 12


def as_counts(readings: Counts, options: Options) -> tuple[Counts, float]:
    """The counts that would scatter as the readings do, and how many one unit is worth."""
    if options.accidentals:
        raise InputError("intensities have no accidental coincidences to correct")
    scale = _BRIGHT / readings.counts.mean()
    bright = replace(readings, counts=scale * readings.counts, singles=None, dead_time=None)
    if options.errors == "none":
        return bright, scale
    estimate = estimate_state(bright, replace(options, method="mle"))
    stated = StatedErrors.of(estimate.counts, estimate.model, options)
    shot_noise = replace(stated, angle_error=0, calibration=0 * stated.calibration, monitor=None)
    goodness = judge(estimate, shot_noise)
    if not estimate.has_spare or goodness.expected < _FEWEST_SPARE:
        raise InputError(
            "intensities get their errors from their scatter about the fit, which needs spare "
            "settings or repeats. Measure more, or ask for --errors none"
        )
    worth = goodness.expected / max(goodness.deviance, 1e-3 * goodness.expected)
    message = (
        f"The errors come from the scatter of only about {goodness.expected:.0f} spare readings, "
        f"so they are themselves uncertain by {(2 * goodness.expected) ** -0.5:.0%}."
    )
    doubt = [Caveat("few_spare_readings", message)] * (goodness.expected < _ENOUGH_SPARE)
    counts = replace(bright, counts=worth * bright.counts, warnings=(*readings.warnings, *doubt))
    return counts, scale * worth


def in_own_units(result: Result, readings: Counts, scale: float) -> Result:
    """The result of `as_counts`, without what only real counts can say."""
    assert result.residuals is not None
    assert result.fit.pair_rate is not None
    assert result.counts is not None
    residuals, note = result.residuals, "intensities, not counts"
    if result.options.errors != "none":
        typical = np.mean(residuals.measured) ** -0.5
        note += f", with errors from their scatter of {typical:.2%} about the fit"
    unknown = dict.fromkeys(("p_value", "objective", "chi_squared", "cause"))
    return replace(
        result,
        fit=replace(result.fit, pair_rate=result.fit.pair_rate / scale, **unknown),  # type: ignore[arg-type]
        warnings=tuple(each for each in result.warnings if each.code not in _OF_COUNTS),
        corrections={**result.corrections, "intensities": note},
        residuals=replace(
            residuals, measured=residuals.measured / scale, fitted=residuals.fitted / scale
        ),
        counts=replace(result.counts, counts=readings.counts, warnings=readings.warnings),
    )
