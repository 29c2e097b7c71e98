"""The whole analysis: counts to a state, its errors, its diagnosis and its warnings."""

import zlib
from dataclasses import replace

import numpy as np

from bluesky_tomo.analysis.counts import Caveat, Counts
from bluesky_tomo.analysis.diagnosis import Goodness, check_complete, judge, poor_fit_warnings
from bluesky_tomo.analysis.estimators import Estimate, estimate_state, james, promised_gap
from bluesky_tomo.analysis.findings import Fit, Metric, Residuals
from bluesky_tomo.analysis.hermitian import trace
from bluesky_tomo.analysis.metrics import chsh_settings
from bluesky_tomo.analysis.model import ApparatusErrors, build_model, given_corrections
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.progress import Progress, silent
from bluesky_tomo.analysis.result import Result
from bluesky_tomo.analysis.uncertainty import Uncertainty, bootstrap, intervals, propagation
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.states import Handedness, density_matrix, describe

HEADLINE = ("fidelity", "purity", "concurrence", "chsh")
_FEW_COUNTS_A_PARAMETER = 25


def reconstruct(counts: Counts, options: Options, progress: Progress = silent) -> Result:
    """What `bluesky_tomo.analyze` does, once the options are settled."""
    target = check_options(options, counts.n_qubits, counts.handedness)
    options = _with_defaults(options, counts)
    model = build_model(counts, options.accidentals)
    warnings = [*counts.warnings, *check_complete(counts, model.measurement)]
    with progress("Fitting", None) as advance:
        estimate = estimate_state(counts, model, options, target, advance)
    apparatus = ApparatusErrors(counts, estimate.model, options.angle_error, options.drift)
    goodness = judge(estimate, apparatus)
    widening = goodness.excess_scatter if options.widen else 1.0
    p_value = goodness.p_value()

    if options.errors == "bootstrap":
        resamples, errors = _bootstrap(estimate, apparatus, options, widening, progress)
        if options.method == "mle" and widening == 1:
            p_value = goodness.p_value(resamples.deviances)
    elif options.errors == "propagate":
        errors = propagation.propagate(estimate, apparatus, widening)
    else:
        errors = Uncertainty(estimate.bare_metrics())

    warnings += _estimate_warnings(estimate, options)
    warnings += poor_fit_warnings(estimate, goodness, p_value, options) + errors.warnings
    return Result(
        rho=estimate.rho,
        real_std=errors.real_std,
        imag_std=errors.imag_std,
        metrics=errors.metrics,
        fit=_fit(estimate, goodness, p_value, widening if options.widen else None),
        warnings=tuple(warnings),
        corrections=given_corrections(counts, model) | estimate.nuisance.corrections(len(counts)),
        uncorrected=_uncorrected(counts, options, progress),
        chsh_settings=chsh_settings(estimate.rho) if counts.n_qubits == 2 else None,
        residuals=_residuals(estimate, goodness),
        options=options,
        handedness=counts.handedness,
        raw_uids=counts.raw_uids,
        metadata=counts.metadata,
    )


def check_options(
    options: Options, n_qubits: int, handedness: Handedness = "H-iV"
) -> Complex | None:
    """Refuse options that cannot suit so many qubits. Returns the target's density matrix."""
    if options.errors == "propagate":
        propagation.check_size(n_qubits)
    if options.method == "james":
        james.check_size(n_qubits)
    if options.target is None:
        return None
    try:
        return density_matrix(options.target, n_qubits, handedness)
    except InputError as error:
        raise InputError(f"target: {error}") from None


def _with_defaults(options: Options, counts: Counts) -> Options:
    if options.errors != "bootstrap":
        return options
    return replace(
        options,
        resamples=options.resamples or bootstrap.default_resamples(counts.n_qubits, options),
        # Seeded by the counts, the same data give the same error bars every time.
        seed=zlib.crc32(counts.counts.tobytes()) if options.seed is None else options.seed,
    )


def _bootstrap(
    estimate: Estimate,
    apparatus: ApparatusErrors,
    options: Options,
    widening: float,
    progress: Progress,
) -> tuple[bootstrap.Resamples, Uncertainty]:
    more, if_purer = bootstrap.purer_resamples(estimate, options), {}
    with progress("Resampling", (options.resamples or 0) + more) as advance:
        settings = apparatus, options, widening, advance
        resamples = bootstrap.resample(estimate, *settings)
        if more:
            if_purer = bootstrap.purer_deviations(estimate, resamples.noise, *settings)
    return resamples, intervals.summarise(estimate, resamples, if_purer, widening)


def _fit(
    estimate: Estimate, goodness: Goodness, p_value: float | None, widening: float | None
) -> Fit:
    pearson = 2 * james.objective(estimate.observed, estimate.means) if estimate.physical else None
    objectives = {"mle": goodness.deviance / 2, "james": pearson and pearson / 2, "linear": None}
    return Fit(
        converged=bool(estimate.converged),
        gap=estimate.gap,
        p_value=p_value,
        objective=objectives[estimate.method],
        chi_squared=pearson,
        pair_rate=float(trace(estimate.state)),
        widening=widening,
    )


def _residuals(estimate: Estimate, goodness: Goodness) -> Residuals:
    counts, outcomes = estimate.counts, estimate.counts.counts.shape[1]
    labels = counts.labels or tuple(describe(counts.projectors, counts.handedness))
    if outcomes > 1:
        named = replace(counts, labels=labels) if counts.labels is None else counts
        labels = tuple(named.label(*divmod(row, outcomes)) for row in range(counts.counts.size))
    sigmas = goodness.sigmas
    if estimate.method != "mle":
        variance = np.maximum(estimate.means, 1) + goodness.row_variance
        sigmas = (estimate.observed - estimate.means) / np.sqrt(variance)
    return Residuals(labels, estimate.observed, estimate.means, sigmas)


def _uncorrected(counts: Counts, options: Options, progress: Progress) -> dict[str, Metric]:
    if not options.accidentals:
        return {}
    metrics = reconstruct(counts, replace(options, accidentals=False), progress).metrics
    return {name: metrics[name] for name in HEADLINE if name in metrics}


def _estimate_warnings(estimate: Estimate, options: Options) -> list[Caveat]:
    warnings, counts = [], estimate.counts
    if not estimate.physical:
        message = (
            f"This matrix is not a state: it has the eigenvalue {estimate.eigenvalues[0]:.4g}. "
            "Linear inversion often gives such matrices near pure states; the mle method cannot."
        )
        warnings.append(Caveat("unphysical", message))
    if not estimate.converged:
        message = "The fit stopped before it could be shown to be at its optimum"
        if estimate.gap is not None and estimate.gap > promised_gap(counts.n_qubits):
            message += f": it may be up to {estimate.gap:.3g} below it in log-likelihood"
        warnings.append(Caveat("not_converged", message + "."))
    if options.errors != "none" and abs(estimate.observed - estimate.observed.round()).max() > 1e-6:
        message = (
            "Some counts are not whole numbers. The error bars and the p-value take them as raw "
            "counts, and are wrong if they are rates, averages or already corrected."
        )
        warnings.append(Caveat("fractional_counts", message))
    if (total := estimate.observed.sum()) < _FEW_COUNTS_A_PARAMETER * 4**counts.n_qubits:
        message = (
            f"{total:.0f} counts in all are few for {counts.n_qubits} qubit(s). Noise then makes a "
            "state look purer and more entangled than it is, by more than the error bars show."
        )
        warnings.append(Caveat("few_counts", message))
    if options.accidentals and counts.n_qubits > 2:
        message = (
            "The accidental correction covers unrelated clicks in all detectors. It leaves out "
            "true pairs that coincide with other clicks, which beyond two qubits often dominate."
        )
        warnings.append(Caveat("partial_accidentals", message))
    return warnings
