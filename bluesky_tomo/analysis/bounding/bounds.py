"""What counts that do not determine the state still say: bounds on its fidelity to a target."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from bluesky_tomo.analysis.bounding.benches import SYSTEMATIC_REACH, bench_means
from bluesky_tomo.analysis.bounding.unpolarized import (
    UNPOLARIZED,
    unpolarized_fidelity,
)
from bluesky_tomo.analysis.counts import Caveat, Counts
from bluesky_tomo.analysis.diagnosis import count_warnings
from bluesky_tomo.analysis.diagnosis.correlations import unpolarized_advice
from bluesky_tomo.analysis.estimators import Extreme, Profile, kept_counts
from bluesky_tomo.analysis.findings import POOR_FIT, Z_95, Fit, Metric, Residuals, Size
from bluesky_tomo.analysis.metrics import View, is_pure
from bluesky_tomo.analysis.model import (
    TINY,
    CountModel,
    StatedErrors,
    deviance_terms,
    expected_sizes,
    given_corrections,
    model_warnings,
)
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.result import Result
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real

_MAX_QUBITS = 5
_BENCHES = 400
_NOTE = "the counts do not determine the state, so they only bound its fidelity"


def bound_fidelity(
    given: Counts, model: CountModel, options: Options, target: Complex | None
) -> Result:
    """Bounds on the fidelity; or its value, if the counts say that the photons are unpolarized."""
    _check(given, options, target)
    assert target is not None
    counts, model = kept_counts(given, model, options)
    observed = counts.counts.ravel()
    observable = View.of(options, counts.n_qubits, counts.handedness).measured_as(target)
    stated = StatedErrors.of(counts, model, options)
    sizes = {} if options.tolerances == "none" else expected_sizes(counts, options)
    warnings, fit = [*counts.warnings, *model_warnings(counts, model)], Fit()
    if UNPOLARIZED in counts.corrections:
        fidelity, means = unpolarized_fidelity(stated, sizes, observable)
        # The estimate is linear in each basis, so few counts do not flatter it.
        warnings += [each for each in count_warnings(counts, options) if each.code != "few_counts"]
    else:
        profile = Profile(model, observed)
        fidelity, means = (
            _bounds(profile, stated, sizes, observable),
            model.means(profile.likeliest),
        )
        deviance = 2 * float(deviance_terms(observed, means).clip(0).sum())
        p_value = _p_value(model, deviance, stated)
        fit = Fit(profile.converged, p_value=p_value, objective=deviance / 2)
        warnings += count_warnings(counts, options) + _warnings(profile, p_value)
        if advice := unpolarized_advice(counts):
            fidelity = replace(fidelity, note=f"{_NOTE}. {advice}")
    terms = 2 * deviance_terms(observed, np.maximum(means, TINY)).clip(0)
    sigmas = np.sign(observed - means) * np.sqrt(terms)
    return Result(
        rho=None,
        n_qubits=len(target).bit_length() - 1,
        metrics={"fidelity": fidelity},
        fit=fit,
        warnings=tuple(warnings),
        corrections=given_corrections(counts, model),
        residuals=Residuals.of(counts, means, sigmas, model.kept),
        options=options,
        handedness=counts.handedness,
        raw_uids=counts.raw_uids,
        metadata=counts.metadata,
        systematics=sizes,
        angles_assumed=counts.angles is None and bool(sizes or options.angle_error),
        counts=given,
    )


def _bounds(
    profile: Profile, stated: StatedErrors, sizes: dict[str, Size], observable: Complex
) -> Metric:
    """The 95% profile-likelihood interval, widened by the stated and the systematic errors."""
    model, observed = stated.model, stated.counts.counts.ravel()
    ends = [profile.extreme(observable, sign, Z_95**2 / 2) for sign in (-1, 1)]

    def scatter(draw: Callable[[Complex, np.random.Generator], Real]) -> Real:
        return np.array([_shift(each, profile, model, observed, draw) for each in ends])

    # How far each end lies beyond where it would be with no noise.
    counting = Z_95**2 * np.array([each.price for each in ends])
    statistical = np.hypot(
        counting, Z_95 * scatter(lambda state, rng: stated.draw_means(state, rng, _BENCHES, 1))
    )

    def interval(reach: Real) -> list[float]:
        moved = [each.value for each in ends] + (reach - counting) * [-1, 1]
        return moved.round(5).clip(0, 1).tolist()

    low, high = interval(statistical)
    fidelity = Metric(None, None, low, high, _NOTE)
    if sizes:
        syst = scatter(lambda state, rng: bench_means(stated, sizes, state, rng, _BENCHES))
        low, high = interval(np.hypot(statistical, SYSTEMATIC_REACH * syst))
        fidelity = replace(fidelity, syst=float(syst.max()), total_low=low, total_high=high)
    return fidelity


def _check(counts: Counts, options: Options, target: Complex | None) -> None:
    reason = "these projections are incomplete, so"
    if target is None or not is_pure(target):
        raise InputError(f"{reason} they only bound the fidelity to a pure state: give a --target")
    if counts.n_qubits > _MAX_QUBITS:
        raise InputError(f"incomplete projections can be analysed for up to {_MAX_QUBITS} qubits")
    if options.method != "mle":
        raise InputError(f"{reason} the method must be mle")
    for name in ("drift", "fit_efficiency", "fit_plates", "widen"):
        if getattr(options, name):
            raise InputError(f"{reason} --{name.replace('_', '-')} cannot be used")


def _shift(
    end: Extreme,
    profile: Profile,
    model: CountModel,
    observed: Real,
    draw: Callable[[Complex, np.random.Generator], Real],
) -> float:
    """The RMS move of an end, to first order, over the benches whose means `draw` gives."""

    def loss_change(state: Complex) -> Real:
        means = np.maximum(model.means(state), TINY)
        # The same seed gives both states the same benches.
        return (draw(state, np.random.default_rng(0)) - means) @ (1 - observed / means)

    moves = end.price * (loss_change(end.state) - loss_change(profile.likeliest))
    return float(np.mean(moves**2)) ** 0.5


def _p_value(model: CountModel, deviance: float, stated: StatedErrors) -> float | None:
    """A cautious one: positivity may leave the fit no more freedom than a pure state has."""
    if stated:
        return None
    rank = np.linalg.matrix_rank(model.measurement.matrix[model.kept], tol=1e-2)
    freedom = model.kept.sum() - min(rank, 2 * model.measurement.size - 1)
    return float(chdtrc(max(freedom, 1), deviance))


def _warnings(profile: Profile, p_value: float | None) -> list[Caveat]:
    warnings = []
    if not profile.converged:
        message = "The search for the bounds stopped early, so they may be too narrow."
        warnings.append(Caveat("not_converged", message))
    if p_value is not None and p_value < POOR_FIT:
        message = (
            "No state explains these counts within their shot noise, so the bounds may be too "
            "narrow. Measure a complete set of projections to find the cause."
        )
        warnings.append(Caveat("poor_fit", message))
    return warnings
