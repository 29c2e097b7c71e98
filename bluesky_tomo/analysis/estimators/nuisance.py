"""Source drift and detector efficiencies, fitted with the state from two-detector counts."""

from dataclasses import dataclass, replace

import numpy as np

from bluesky_tomo.analysis.counts import Counts
from bluesky_tomo.analysis.estimators.mle import fit_many
from bluesky_tomo.analysis.model import TINY, CountModel, half_deviance
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Real

_MAX_STEPS = 40
_PROBE = 0.02
# The data determine the efficiencies if so large a change of their logarithms costs two sigma.
_LARGE_CHANGE = 0.3


@dataclass(frozen=True, eq=False)
class Nuisance:
    """What was fitted beside the state.

    Attributes
    ----------
    factors
        (rows,) what the given weights were multiplied by.
    ports
        (rows, p) 1 where a row uses a qubit's reflected port; p = 0 unless fitted.
    imbalance
        (p,) log(reflected / transmitted efficiency) of each qubit.
    covariance
        (p, p) of the imbalance.
    drift
        Whether each setting has an intensity of its own.
    converged
        Whether these values settled.
    """

    factors: Real
    ports: Real
    imbalance: Real
    covariance: Real
    drift: bool
    converged: bool = True

    def parameters(self, settings: int) -> int:
        """The number of values fitted."""
        return len(self.imbalance) + (settings - 1) * self.drift

    def refit(self, model: CountModel, counts: Real) -> CountModel:
        """The models for resamples (batch, rows), given the one fitted to the measured counts."""
        if not self.imbalance.size and not self.drift:
            return model
        imbalance = np.zeros((len(counts), len(self.imbalance)))
        for _ in range(6):
            factors, gradient, _ = _profile(model, counts, self.ports, imbalance, self.drift)
            step = gradient @ self.covariance
            if (np.einsum("bp,bp->b", step, gradient) < 0.01).all():
                break
            imbalance -= step.clip(-_LARGE_CHANGE, _LARGE_CHANGE)
        return model.scaled(factors)

    def corrections(self, settings: int) -> dict[str, str]:
        """Lines for the result's list of corrections."""
        listed = {}
        if self.imbalance.size:
            ratios = np.exp(self.imbalance)
            errors = ratios * self.covariance.diagonal() ** 0.5
            values = ", ".join(f"{r:.4f} +- {e:.4f}" for r, e in zip(ratios, errors, strict=True))
            listed["fitted_efficiency"] = f"reflected / transmitted efficiency by qubit: {values}"
        if self.drift:
            level = self.factors.reshape(settings, -1)[:, 0]
            span = level.min() / level.max()
            listed["drift"] = f"source intensity from each setting's total, from {span:.4g} to 1"
        return listed


def fit_nuisance(counts: Counts, model: CountModel, options: Options) -> Nuisance:
    """Fit what the options ask for, by maximising the likelihood over it and the state together."""
    rows, observed = counts.counts.size, counts.counts.ravel()
    found = Nuisance(
        np.ones(rows), np.zeros((rows, 0)), np.zeros(0), np.zeros((0, 0)), options.drift
    )
    if not options.drift and not options.fit_efficiency:
        return found
    if counts.detectors != 2:
        wanted = "fitting efficiencies" if options.fit_efficiency else "drift from the totals"
        raise InputError(
            f"{wanted} needs two detectors a qubit; with one, give the efficiencies "
            "or a monitor's intensity with the counts"
        )
    if options.drift and not (totals := counts.counts.any(axis=1)).all():
        label = counts.label(int(totals.argmin()))
        raise InputError(f"drift cannot be taken from the totals: setting {label} has no counts")
    if options.fit_efficiency:
        reflected = np.indices((2,) * counts.n_qubits).reshape(counts.n_qubits, -1).T
        found = _fit_imbalance(
            model, observed, replace(found, ports=np.tile(reflected, (len(counts), 1)))
        )
    factors, _, _ = _profile(model, observed[None], found.ports, found.imbalance[None], found.drift)
    return replace(found, factors=factors[0])


def _fit_imbalance(model: CountModel, counts: Real, found: Nuisance) -> Nuisance:
    """Damped Newton steps on the likelihood, maximised over everything else."""
    n_qubits = found.ports.shape[1]
    offsets = np.vstack([np.zeros(n_qubits), _PROBE * np.eye(n_qubits), -_PROBE * np.eye(n_qubits)])
    batch = np.tile(counts, (len(offsets), 1))
    best, step, lowest = np.zeros(n_qubits), np.zeros(n_qubits), np.inf
    for _ in range(_MAX_STEPS):
        _, gradients, objectives = _profile(
            model, batch, found.ports, best + step + offsets, found.drift
        )
        if objectives[0] > lowest + 1e-4:
            step /= 3
            continue
        best, lowest = best + step, objectives[0]
        hessian = (gradients[1 : n_qubits + 1] - gradients[n_qubits + 1 :]) / (2 * _PROBE)
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        covariance = axes / np.maximum(abs(curvatures), 1) @ axes.T
        step = -covariance @ gradients[0]
        if converged := bool(-step @ gradients[0] < 1e-3):
            break
        step /= max(1, abs(step).max() / 0.3)
    # The curvature would not show it: along a flat direction the fit runs up against positivity.
    far = best + _LARGE_CHANGE * np.vstack([axes.T, -axes.T])
    if _profile(model, batch[1:], found.ports, far, found.drift)[2].min() < lowest + 2:
        raise InputError(
            "these counts do not determine the detectors' efficiencies, which look just like a "
            "change of the state: count longer, measure with the ports swapped, or give them"
        )
    return replace(found, imbalance=best, covariance=covariance, converged=converged)


def _profile(
    model: CountModel, counts: Real, ports: Real, imbalance: Real, drift: bool
) -> tuple[Real, Real, Real]:
    """For imbalances (batch, p): the best weight factors, the gradient and the objective."""
    factors = np.exp(imbalance @ ports.T)
    by_setting = (len(counts), -1, model.measurement.outcomes)
    totals = np.maximum((counts - model.background).reshape(by_setting).sum(axis=2), 0.5)
    if drift:
        level = totals / (factors * model.weights).reshape(by_setting).sum(axis=2)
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
        factors = factors * np.repeat(np.maximum(change, 0.1), by_setting[2], axis=1)
    return factors, pull @ ports, half_deviance(counts, means)
