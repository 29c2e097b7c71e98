"""Source drift and detector efficiencies, fitted with the state."""

from dataclasses import dataclass, replace

import numpy as np

from bluesky_tomo.analysis.counts import Counts
from bluesky_tomo.analysis.estimators.mle import fit_many
from bluesky_tomo.analysis.model import (
    TINY,
    CountModel,
    elapsed_share,
    half_deviance,
    independent_errors,
    reflected_ports,
)
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Real

_MAX_STEPS = 40
_PROBE = 0.02
# The data determine the fitted values if so large a change of them costs two sigma.
_LARGE_CHANGE = 0.3
_NO_EFFICIENCIES = (
    "these counts do not determine the detectors' efficiencies, which look just like a change of "
    "the state: count longer, measure with the ports swapped, or give them"
)
_NO_DRIFT = (
    "these counts do not determine the drift, which looks just like a change of the state. That "
    "needs spare settings (james24 or pauli), repeats, a monitor or two detectors per qubit"
)


@dataclass(frozen=True, eq=False)
class Nuisance:
    """What was fitted beside the state.

    Attributes
    ----------
    factors
        (rows,) what the given weights were multiplied by.
    patterns
        (rows, p) the logarithms of the factors, for a unit of each fitted value. With two detectors
        per qubit the values are log(reflected / transmitted efficiency) of each qubit. With one
        they are the slope and the curvature of the source's drift.
    values, covariance
        (p,) and (p, p).
    levels
        How many settings have an intensity of their own: all or none.
    converged
        Whether these values settled.
    """

    factors: Real
    patterns: Real
    values: Real
    covariance: Real
    levels: int
    converged: bool = True

    @property
    def parameters(self) -> int:
        """The number of values fitted."""
        return len(self.values) + max(self.levels - 1, 0)

    @property
    def errors(self) -> Real | None:
        """(p, rows): independent relative errors of the factors; None if no value was fitted."""
        return independent_errors(self.covariance) @ self.patterns.T if self.values.size else None

    def slopes(self, signal: Real) -> Real:
        """(parameters, rows): how each fitted value changes the signal (rows,)."""
        if not self.levels:
            return self.patterns.T * signal
        by_setting = np.repeat(np.eye(self.levels), len(signal) // self.levels, axis=1)
        return np.vstack([self.patterns.T, by_setting[1:]]) * signal

    def refit(self, model: CountModel, counts: Real) -> CountModel:
        """The models for resamples (batch, rows), given the one fitted to the measured counts."""
        if not self.parameters:
            return model
        values = np.zeros((len(counts), len(self.values)))
        for _ in range(6):
            factors, gradient, _ = _profile(model, counts, self.patterns, values, self.levels > 0)
            step = gradient @ self.covariance
            if (np.einsum("bp,bp->b", step, gradient) < 0.01).all():
                break
            values -= step.clip(-_LARGE_CHANGE, _LARGE_CHANGE)
        return model.scaled(factors)

    def corrections(self, counts: Counts) -> dict[str, str]:
        """Lines for the result's list of corrections."""
        listed, level = {}, self.factors.reshape(len(counts), -1)[:, 0]
        span = f"from {level.min() / level.max():.4g} to 1"
        if self.values.size and counts.detectors == 1:
            listed["drift"] = f"source intensity as a smooth curve through the settings, {span}"
        elif self.values.size:
            ratios = np.exp(self.values)
            errors = ratios * self.covariance.diagonal() ** 0.5
            values = ", ".join(f"{r:.4f} +- {e:.4f}" for r, e in zip(ratios, errors, strict=True))
            listed["fitted_efficiency"] = f"reflected / transmitted efficiency by qubit: {values}"
        if self.levels:
            listed["drift"] = f"source intensity from each setting's total, {span}"
        return listed


def drift_patterns(counts: Counts) -> Real:
    """(rows, 2): a steady change and a curved one, in the order of the settings."""
    elapsed = np.repeat(elapsed_share(counts), counts.counts.shape[1])
    return np.stack([elapsed, elapsed**2 - 1 / 3], axis=1)


def fit_nuisance(counts: Counts, model: CountModel, options: Options) -> Nuisance:
    """Fit what the options ask for, by maximising the likelihood over it and the state together."""
    rows, observed = counts.counts.size, counts.counts.ravel()
    by_totals = options.drift and counts.detectors == 2
    found = Nuisance(
        np.ones(rows), np.zeros((rows, 0)), np.zeros(0), np.zeros((0, 0)), len(counts) * by_totals
    )
    if not options.drift and not options.fit_efficiency:
        return found
    if options.fit_efficiency and counts.detectors != 2:
        raise InputError(
            "fitting efficiencies needs two detectors per qubit; with one, give the efficiencies "
            "with the counts"
        )
    empty = ~counts.counts.any(axis=1) & model.kept.reshape(len(counts), -1).any(axis=1)
    if by_totals and empty.any():
        label = counts.label(int(empty.argmax()))
        raise InputError(f"drift cannot be taken from the totals: setting {label} has no counts")
    if options.fit_efficiency:
        found = replace(found, patterns=np.tile(reflected_ports(counts), (len(counts), 1)))
        found = _fit_values(model, observed, found, _NO_EFFICIENCIES)
    elif not by_totals:
        found = _fit_values(
            model, observed, replace(found, patterns=drift_patterns(counts)), _NO_DRIFT
        )
    factors, _, _ = _profile(model, observed[None], found.patterns, found.values[None], by_totals)
    return replace(found, factors=factors[0])


def _fit_values(model: CountModel, counts: Real, found: Nuisance, refusal: str) -> Nuisance:
    """Damped Newton steps on the likelihood, maximised over everything else."""
    number, drift = found.patterns.shape[1], found.levels > 0
    offsets = np.vstack([np.zeros(number), _PROBE * np.eye(number), -_PROBE * np.eye(number)])
    batch = np.tile(counts, (len(offsets), 1))
    best, step, lowest = np.zeros(number), np.zeros(number), np.inf
    for _ in range(_MAX_STEPS):
        _, gradients, objectives = _profile(
            model, batch, found.patterns, best + step + offsets, drift
        )
        if objectives[0] > lowest + 1e-4:
            step /= 3
            continue
        best, lowest = best + step, objectives[0]
        hessian = (gradients[1 : number + 1] - gradients[number + 1 :]) / (2 * _PROBE)
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        covariance = axes / np.maximum(abs(curvatures), 1) @ axes.T
        step = -covariance @ gradients[0]
        if converged := bool(-step @ gradients[0] < 1e-3):
            break
        step /= max(1, abs(step).max() / 0.3)
    # The curvature would not show it: along a flat direction the fit runs up against positivity.
    far = best + _LARGE_CHANGE * np.vstack([axes.T, -axes.T])
    if _profile(model, batch[1:], found.patterns, far, drift)[2].min() < lowest + 2:
        raise InputError(refusal)
    return replace(found, values=best, covariance=covariance, converged=converged)


def _profile(
    model: CountModel, counts: Real, patterns: Real, values: Real, drift: bool
) -> tuple[Real, Real, Real]:
    """For values (batch, p): the best weight factors, the gradient and the objective."""
    factors = np.exp(values @ patterns.T)
    by_setting = (len(counts), -1, model.measurement.outcomes)
    totals = np.maximum((counts - model.background).reshape(by_setting).sum(axis=2), 0.5)
    if drift:
        level = totals / (factors * model.weights).reshape(by_setting).sum(axis=2)
        kept = model.kept.reshape(by_setting[1:]).any(axis=1)
        level[:, ~kept] = level[:, kept].mean(axis=1, keepdims=True)
        factors *= np.repeat(level / level.mean(axis=1, keepdims=True), by_setting[2], axis=1)
    for _ in range(_MAX_STEPS):
        scaled = model.scaled(factors)
        signal = scaled.signal(fit_many(scaled, counts, 1e-5))
        means = np.maximum(signal + model.background, TINY)
        pull = signal * (1 - counts / means)
        excess = pull.reshape(by_setting).sum(axis=2)
        if not drift or (excess**2 / totals).sum(axis=1).max() < 1e-4:
            break
        change = 1 - excess / np.maximum(signal.reshape(by_setting).sum(axis=2), TINY)
        factors = factors * np.repeat(
            np.where(kept, np.maximum(change, 0.1), 1), by_setting[2], axis=1
        )
    return factors, pull @ patterns, half_deviance(counts, means)
