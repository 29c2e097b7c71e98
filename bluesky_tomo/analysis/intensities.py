"""Readings that are intensities, not counts, so that only their scatter tells their errors.

Their variance is taken to be proportional to their mean. They are then worth a number of counts,
and are analysed as those: a quasi-Poisson model.
"""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from bluesky_tomo.analysis.counts import Caveat, Counts
from bluesky_tomo.analysis.diagnosis import Goodness, judge
from bluesky_tomo.analysis.estimators import estimate_state
from bluesky_tomo.analysis.model import StatedErrors
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.result import Result
from bluesky_tomo.errors import InputError

# The mean count for the trial fit. A reading may be worth up to a thousand times as much.
_BRIGHT = 1e6
_OF_COUNTS = ("poor_fit", "assumed_counts", "few_counts")
_LARGE_SCATTER, _SLIGHT_SCATTER = 0.05, 0.005
_BY_CHANCE, _SHARE_TO_NAME = 0.003, 0.3
_FEWEST_SPARE, _ENOUGH_SPARE = 2, 12


def as_counts(readings: Counts, options: Options) -> tuple[Counts, float]:
    """The counts that would scatter as the readings do, and how many one unit is worth."""
    if options.accidentals:
        raise InputError("intensities have no accidental coincidences to correct")
    scale = _BRIGHT / readings.counts.mean()
    bright = replace(readings, counts=scale * readings.counts, singles=None, dead_time=None)
    goodness, has_spare = _fit(bright, options)
    if not has_spare or goodness.expected < _FEWEST_SPARE:
        if options.errors == "none":
            return bright, scale
        raise InputError(
            "intensities get their errors from their scatter about the fit, which needs spare "
            "settings or repeats. Measure more, or ask for --errors none"
        )
    worth = goodness.expected / max(goodness.deviance, 1e-3 * goodness.expected)
    doubts = _misfit_warnings(bright, options, goodness, (worth * _BRIGHT) ** -0.5)
    if goodness.expected < _ENOUGH_SPARE and options.errors != "none":
        message = (
            f"The errors come from the scatter of only about {goodness.expected:.0f} spare "
            f"readings, so they are themselves uncertain by {(2 * goodness.expected) ** -0.5:.0%}."
        )
        doubts.append(Caveat("few_spare_readings", message))
    counts = replace(bright, counts=worth * bright.counts, warnings=(*readings.warnings, *doubts))
    return counts, scale * worth


def _fit(bright: Counts, options: Options) -> tuple[Goodness, bool]:
    """Judged by shot noise alone; and whether any readings are spare."""
    estimate = estimate_state(bright, replace(options, method="mle"))
    stated = StatedErrors.of(estimate.counts, estimate.model, options)
    shot_noise = replace(stated, angle_error=0, calibration=0 * stated.calibration, monitor=None)
    return judge(estimate, shot_noise), estimate.has_spare


def _misfit_warnings(
    bright: Counts, options: Options, goodness: Goodness, scatter: float
) -> list[Caveat]:
    """Scatter that is taken for noise may be a wrong model, and no p-value can say so."""
    if bright.n_inputs and not options.lossy:
        free, _ = _fit(bright, replace(options, lossy=True))
        removed, added = goodness.deviance - free.deviance, 4**bright.n_inputs - 1
        ratio = removed / added / (max(free.deviance, 1e-9) / max(free.expected, 1))
        is_real = fdtrc(added, max(free.expected, 1), max(ratio, 0)) < _BY_CHANCE
        if is_real and removed > _SHARE_TO_NAME * goodness.deviance and scatter > _SLIGHT_SCATTER:
            message = (
                f"The readings scatter by {scatter:.1%} about the fit. A loss that depends on the "
                f"polarization explains {removed / goodness.deviance:.0%} of that misfit. Allow "
                "for it with --lossy."
            )
            return [Caveat("large_scatter", message)]
    message = (
        f"The readings scatter by {scatter:.0%} about the fit, which is much for a meter. The "
        "errors take that as noise, but the cause may be a mistake. Check the labels, the "
        "geometry, the units and the dark reading."
    )
    if bright.n_qubits == 2 and not bright.n_inputs:
        message += " If the first label is what was sent into a sample, give --process."
    return [Caveat("large_scatter", message)] * (scatter > _LARGE_SCATTER)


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
