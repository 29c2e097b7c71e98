"""One estimate of the state, by any of the three methods."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bluesky_tomo.analysis.counts import Counts
from bluesky_tomo.analysis.estimators import james, linear
from bluesky_tomo.analysis.estimators.mle import fit_certified, fit_many, promised_gap
from bluesky_tomo.analysis.estimators.nuisance import Nuisance, fit_nuisance
from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.analysis.hermitian import normalised, trace
from bluesky_tomo.analysis.metrics import (
    NEEDS_POSITIVITY,
    is_pure,
    metric_rules,
    score_range,
    scores,
)
from bluesky_tomo.analysis.model import CountModel, build_model, excluded, half_deviance
from bluesky_tomo.analysis.options import Method, Options
from bluesky_tomo.analysis.progress import Advance, ignore_steps
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted state, with all that its errors and its diagnosis need.

    Attributes
    ----------
    model
        The count model, with the nuisance factors in its weights.
    state
        The estimate, unnormalised.
    likeliest
        The maximum-likelihood state, by which the counts are judged in any method.
    gap
        The bound for `state`, if it is the maximum-likelihood one.
    """

    counts: Counts
    method: Method
    target: Complex | None
    model: CountModel
    nuisance: Nuisance
    state: Complex
    likeliest: Complex
    gap: float | None
    converged: bool

    @property
    def observed(self) -> Real:
        """The counts (rows,)."""
        return self.counts.counts.ravel()

    @cached_property
    def means(self) -> Real:
        """The counts (rows,) that the estimate predicts."""
        return self.model.means(self.state)

    @cached_property
    def rho(self) -> Complex:
        """The density matrix."""
        return normalised(self.state)

    @cached_property
    def eigenvalues(self) -> Real:
        """Those of `rho`, ascending."""
        return np.linalg.eigvalsh(self.rho)

    @property
    def rank(self) -> int:
        """How many of the eigenvalues are positive."""
        return int((self.eigenvalues > 1e-12).sum())

    @property
    def has_spare(self) -> bool:
        """Whether there are more counts than values fitted."""
        return bool(self.model.kept.sum() > self.rho.size + self.nuisance.parameters)

    @property
    def physical(self) -> bool:
        """Whether `rho` is a state."""
        return self.method != "linear" or bool(self.eigenvalues[0] > -1e-9)

    @cached_property
    def scores(self) -> dict[str, float]:
        """`scores_of` the estimate."""
        rates = (self.observed - self.model.background) / self.model.weights
        return {name: float(value) for name, value in self.scores_of(self.rho, rates).items()}

    def scores_of(self, rhos: Complex, rates: Real) -> dict[str, Real]:
        """`metrics.scores` of fits (..., d, d), and the linear fidelity of rates (..., rows)."""
        found = scores(rhos, self.target)
        if self._linear_fidelity is not None:
            overlap, intensity = np.moveaxis(rates @ self._linear_fidelity.T, -1, 0)
            # With a handful of counts the intensity can come out as zero or less.
            found["fidelity_linear"] = overlap / np.maximum(intensity, 0.01 * trace(self.state))
        return found

    def bounded(self, score: str, values: Any) -> Any:
        """Values of a score, cut to the range that states have if the estimate is one."""
        lowest, highest = score_range(score, len(self.rho))
        return np.minimum(np.maximum(values, lowest), highest) + 0.0 if self.physical else values

    def limits(self, name: str) -> list[float]:
        """The least and the greatest value that `bounded` lets a metric have."""
        score, rule = metric_rules(len(self.rho))[name]
        if not self.physical:
            return [-np.inf, np.inf]
        return sorted(float(rule(end)) + 0.0 for end in score_range(score, len(self.rho)))

    def bare_metrics(self) -> dict[str, Metric]:
        """The metrics without errors."""
        undefined = set() if self.physical else set(NEEDS_POSITIVITY)
        if undefined and self.target is not None and not is_pure(self.target):
            undefined.add("fidelity")
        return {
            name: Metric(None, note="undefined for a matrix with negative eigenvalues")
            if name in undefined
            else Metric(float(rule(self.bounded(score, self.scores[score]))) + 0.0)
            for name, (score, rule) in metric_rules(len(self.rho)).items()
            if score in self.scores
        }

    def refit(self, resamples: Real, tolerance: float) -> tuple[Complex, Real]:
        """The states that the same method finds for counts (batch, rows), and the rows' rates."""
        model = self.nuisance.refit(self.model, resamples)
        if self.method == "mle":
            states = fit_many(model, resamples, tolerance)
        else:
            states = linear.invert(model, resamples)
        if self.method == "james":
            for index in np.flatnonzero(trace(states) > 0).tolist():
                states[index] = james.fit(
                    model.member(index), resamples[index], tolerance=1, linear=states[index]
                )[0]
        return states, (resamples - model.background) / model.weights

    def misfit(
        self, counts: Real, tolerance: float = 0.02, model: CountModel | None = None
    ) -> Real:
        """The deviance that the likeliest state leaves in counts (batch, rows), in any model."""
        model = self.nuisance.refit(self.model, counts) if model is None else model
        return 2 * half_deviance(counts, model.means(fit_many(model, counts, tolerance)))

    @cached_property
    def _linear_fidelity(self) -> Real | None:
        """(2, rows): the rates' coefficients in the overlap with the target, and in the trace."""
        if self.target is None or self.method == "linear" or not is_pure(self.target):
            return None
        return linear.coefficients(self.model, np.array([self.target, np.eye(len(self.target))]))


def estimate_state(
    counts: Counts,
    options: Options,
    target: Complex | None = None,
    advance: Advance = ignore_steps,
    model: CountModel | None = None,
) -> Estimate:
    """Fit the counts with the method and corrections of `options`.

    `model` is that of `build_model`, if it is at hand.
    """
    model = model or build_model(counts, options.accidentals)
    if options.exclude:
        ignored = excluded(counts, options.exclude)
        counts, model = (
            replace(counts, counts=counts.counts * ~ignored),
            model.without(ignored.ravel()),
        )
    observed = counts.counts.ravel()
    if observed.sum() <= model.background.sum():
        raise InputError(
            f"the expected accidentals ({model.background.sum():.4g}) exceed the counts "
            f"({observed.sum():.4g}): check the singles, and that the window is in seconds"
        )
    nuisance = fit_nuisance(counts, model, options)
    model = model.scaled(nuisance.factors)
    gap, converged = None, True
    if options.method == "james":
        state, converged = james.fit(model, observed, advance)
    optimum = fit_certified(model, observed, advance)
    if options.method == "mle":
        state, gap = optimum.state, optimum.gap
        converged = gap <= promised_gap(counts.n_qubits)
    elif options.method == "linear":
        state = linear.invert(model, observed[None])[0]
        if trace(state) <= 1e-9 * trace(optimum.state):
            raise InputError(
                "linear inversion gives no positive intensity for these counts; use mle"
            )
    return Estimate(
        counts, options.method, target, model, nuisance, state, optimum.state, gap,
        converged and nuisance.converged,
    )  # fmt: skip
