"""The whole analysis: counts to a state, its errors, its diagnosis and its warnings."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bluesky_tomo.analysis.bounding import bound_fidelity
from bluesky_tomo.analysis.counts import Caveat, Counts
from bluesky_tomo.analysis.diagnosis import (
    Goodness,
    check_complete,
    convention_warnings,
    diagnose,
    estimate_warnings,
    frame_warnings,
    judge,
    process_warnings,
)
from bluesky_tomo.analysis.estimators import (
    Estimate,
    FittedPlates,
    estimate_state,
    fit_plates,
    james,
)
from bluesky_tomo.analysis.findings import HEADLINE, Fit, Metric, Residuals, budgeted_metric
from bluesky_tomo.analysis.hermitian import trace
from bluesky_tomo.analysis.intensities import as_counts, in_own_units
from bluesky_tomo.analysis.metrics import MATRICES, Merits, View, chsh_settings
from bluesky_tomo.analysis.model import (
    CountModel,
    StatedErrors,
    build_model,
    excluded,
    given_corrections,
    half_deviance,
    model_warnings,
)
from bluesky_tomo.analysis.options import Options, Reference
from bluesky_tomo.analysis.process_result import ProcessResult
from bluesky_tomo.analysis.progress import Progress, silent
from bluesky_tomo.analysis.result import Result
from bluesky_tomo.analysis.suitability import check_options
from bluesky_tomo.analysis.uncertainty import (
    Systematics,
    Uncertainty,
    add_systematics,
    best_action,
    bootstrap_errors,
    default_resamples,
    propagation,
)
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.completeness import EXACT_QUBITS, IncompleteError


def reconstruct(
    given: Counts, options: Options, progress: Progress = silent, fitted: FittedPlates | None = None
) -> Result:
    """What `bluesky_tomo.analyze` does, once the options are settled.

    `fitted` are plates that were fitted already, together with other measurements.
    """
    if given.n_inputs and options.target is None:
        options = replace(options, target="identity")
    target = check_options(options, given.n_qubits, given.handedness, given.n_inputs)
    if not options.intensities:
        return _from_counts(given, options, target, progress, fitted)
    _check_complete(given, build_model(given, False), options)
    counts, scale = as_counts(fitted.corrected(given) if fitted else given, options)
    counts = replace(
        given, counts=counts.counts, singles=None, dead_time=None, warnings=counts.warnings
    )
    return in_own_units(_from_counts(counts, options, target, progress, fitted), given, scale)


def _from_counts(
    given: Counts,
    options: Options,
    target: Complex | None,
    progress: Progress,
    fitted: FittedPlates | None,
) -> Result:
    if options.incomplete:
        model = build_model(given, options.accidentals)
        try:
            _check_complete(given, model, options)
        except IncompleteError:
            with progress("Bounding the fidelity", None):
                return bound_fidelity(given, model, options, target)
    options = _with_defaults(options, given)
    if options.fit_plates and fitted is None:
        fitted = shared_plates([(given, options)], progress)
    counts = fitted.corrected(given) if fitted else given
    model = build_model(counts, options.accidentals, options.lossy)
    warnings = [*counts.warnings, *_check_complete(counts, model, options)]
    warnings += model_warnings(counts, model)
    with progress("Fitting", None) as advance:
        estimate = estimate_state(counts, options, target, advance, model)

    stated = StatedErrors.of(counts, estimate.model, options)
    if fitted:
        stated = replace(stated, calibration=fitted.covariance)
        warnings += fitted.warnings(given)
    goodness = judge(estimate, stated, fitted)
    errors, systematics = _errors(estimate, stated, goodness, options, progress)
    cause, poor_fit = diagnose(estimate, stated, goodness, options, systematics.shortfall)
    warnings += estimate_warnings(estimate, options) + poor_fit
    warnings += convention_warnings(estimate, goodness, options) + errors.warnings
    budget, leading = systematics.budget, budgeted_metric(errors.metrics)
    corrections = _corrections(estimate, model, fitted, options.reference)
    warnings += process_warnings(estimate, options, errors.noise, corrections)
    warnings += frame_warnings(systematics.metrics, options)
    return (ProcessResult if counts.n_inputs else Result)(
        rho=estimate.merits.rho,
        **_element_errors(errors, systematics, counts.n_inputs > 0),
        metrics=systematics.metrics,
        fit=_fit(estimate, goodness, options, cause),
        warnings=tuple(warnings),
        corrections=corrections,
        uncorrected=_uncorrected(given, options, progress, fitted),
        chsh_settings=chsh_settings(estimate.merits.rho) if "chsh" in errors.metrics else None,
        residuals=_residuals(estimate, goodness),
        options=options,
        handedness=counts.handedness,
        raw_uids=counts.raw_uids,
        metadata=counts.metadata,
        budget=budget,
        systematics=fitted.credited(systematics.sizes) if fitted else systematics.sizes,
        advice=best_action(estimate, leading, budget[leading], cause)
        if leading in budget
        else None,
        angles_assumed=given.angles is None and bool(budget or fitted or options.angle_error),
        plates=fitted.table(counts) if fitted else None,
        geometry=counts.with_handedness("H-iV").geometry if fitted else None,
        counts=counts,
    )


def without_errors(result: Result, options: Options) -> Result:
    """A result seen with other `qubits` and another `target`, from its matrix alone."""
    target = check_options(options, result.n_qubits, result.handedness)
    merits = Merits(result.matrix, View.of(options, result.n_qubits), target, result.handedness)
    source = f'db.counts("{result.raw_uid[:8]}")' if result.raw_uid else "counts"
    message = (
        "A stored result has no counts to find the errors of a reduced state from. "
        f"For those, use analyze({source}, qubits={list(merits.view.qubits)})."
    )
    return Result(
        rho=merits.rho,
        metrics=merits.bare_metrics(merits.scores(merits.rho)),
        warnings=(*result.warnings, Caveat("no_errors", message)),
        options=options,
        **{
            name: getattr(result, name)
            for name in ("fit", "corrections", "residuals", "handedness", "raw_uids", "metadata")
        },
    )


def shared_plates(
    measurements: Sequence[tuple[Counts, Options]], progress: Progress
) -> FittedPlates:
    """The plates that best explain all these measurements of one bench."""
    for number, (counts, options) in enumerate(measurements, 1):
        try:
            check_options(options, counts.n_qubits, counts.handedness, counts.n_inputs)
            _check_complete(counts, build_model(counts, options.accidentals), options)
        except InputError as error:
            if len(measurements) == 1:
                raise
            raise InputError(
                f"{counts.metadata.get('source', f'measurement {number}')}: {error}"
            ) from None
    with progress("Fitting the plates", None) as advance:
        return fit_plates(measurements, advance)


def _with_defaults(options: Options, counts: Counts) -> Options:
    if options.errors != "bootstrap":
        return options
    return replace(
        options,
        resamples=options.resamples or default_resamples(counts.n_qubits, options),
        # Seeded by the counts, the same data give the same error bars every time.
        seed=zlib.crc32(counts.counts.tobytes()) if options.seed is None else options.seed,
    )


def _check_complete(counts: Counts, model: CountModel, options: Options) -> list[Caveat]:
    warnings = check_complete(counts, model.measurement)
    if not options.exclude:
        return warnings
    ignored = excluded(counts, options.exclude)
    rest = counts.select(~ignored.all(axis=1))
    try:
        warnings = check_complete(rest, build_model(rest, False).measurement)
        # That took every outcome of the remaining settings.
        if counts.detectors == 2 and counts.n_qubits <= EXACT_QUBITS:
            rank = np.linalg.matrix_rank(model.measurement.matrix[~ignored.ravel()], tol=1e-2)
            if rank < 4**counts.n_qubits:
                raise IncompleteError(rank, 4**counts.n_qubits)
    except IncompleteError as error:
        raise error.without(", ".join(options.exclude)) from None
    return warnings


def _errors(
    estimate: Estimate,
    stated: StatedErrors,
    goodness: Goodness,
    options: Options,
    progress: Progress,
) -> tuple[Uncertainty, Systematics]:
    widening = goodness.excess_scatter if options.widen else 1.0
    if options.errors == "bootstrap":
        with progress("Resampling", options.resamples) as advance:
            errors = bootstrap_errors(estimate, stated, options, widening, advance)
    elif options.errors == "propagate":
        errors = propagation.propagate(estimate, stated, widening)
    else:
        errors = Uncertainty(estimate.bare_metrics())
    if options.errors == "none" or options.tolerances == "none":
        return errors, Systematics(errors.metrics, {}, {})
    with progress("Systematic errors", None) as advance:
        return errors, add_systematics(
            estimate, errors.metrics, stated, goodness, options, widening, advance
        )


def _element_errors(
    errors: Uncertainty, systematics: Systematics, of_process: bool
) -> dict[str, Any]:
    """The fields of a result that hold the errors of its matrices."""
    if not of_process or errors.real_std is None or errors.imag_std is None:
        return {"real_std": errors.real_std, "imag_std": errors.imag_std}
    kinds = {"std": (errors.real_std, errors.imag_std), "syst": systematics.elements or ()}
    named = {
        f"{name}_{part}_{kind}": each
        for kind, parts in kinds.items()
        for part, matrices in zip(("real", "imag"), parts, strict=False)
        for name, each in zip(MATRICES, matrices, strict=True)
        if (name, part) != ("pauli_transfer", "imag")
    }
    return {"real_std": errors.real_std[0], "imag_std": errors.imag_std[0], "element_errors": named}


def _fit(estimate: Estimate, goodness: Goodness, options: Options, cause: str | None) -> Fit:
    pearson = (
        2 * james.objective(estimate.observed, estimate.means) if estimate.merits.physical else None
    )
    poisson = (
        float(half_deviance(estimate.observed, estimate.means)) if estimate.method == "mle" else 0
    )
    objectives = {"mle": max(poisson, 0.0), "james": pearson and pearson / 2, "linear": None}
    return Fit(
        converged=bool(estimate.converged),
        gap=estimate.gap,
        p_value=goodness.p_value,
        objective=objectives[estimate.method],
        chi_squared=pearson,
        pair_rate=float(trace(estimate.state)),
        widening=goodness.excess_scatter if options.widen else None,
        cause=cause,
    )


def _corrections(
    estimate: Estimate, model: CountModel, fitted: FittedPlates | None, reference: Reference | None
) -> dict[str, str]:
    counts = estimate.counts
    listed = given_corrections(counts, model) | estimate.nuisance.corrections(counts)
    if fitted:
        listed["fitted_plates"] = fitted.description
        del listed["plate_angles"], listed["calibration"]
    if reference is not None:
        named = f" ({reference.source})" * bool(reference.source)
        listed["reference"] = f"the empty bench's rotation{named} undone at the output"
    if len(left_out := np.flatnonzero(~estimate.model.kept)):
        names = dict.fromkeys(np.array(counts.row_names)[left_out])
        listed["excluded"] = f"{len(left_out)} count(s) left out: {', '.join(names)}"
    return listed


def _residuals(estimate: Estimate, goodness: Goodness) -> Residuals:
    sigmas = goodness.sigmas
    if estimate.method != "mle":
        variance = np.maximum(estimate.means, 1) + goodness.row_variance
        sigmas = (estimate.observed - estimate.means) / np.sqrt(variance)
    return Residuals.of(estimate.counts, estimate.means, sigmas, estimate.model.kept)


def _uncorrected(
    counts: Counts, options: Options, progress: Progress, fitted: FittedPlates | None
) -> dict[str, Metric]:
    if not options.accidentals:
        return {}
    metrics = reconstruct(counts, replace(options, accidentals=False), progress, fitted).metrics
    return {name: metrics[name] for name in HEADLINE if name in metrics}
