"""One estimate of the state, by any of the three methods."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bluesky_tomo.analysis.counts import Counts
from bluesky_tomo.analysis.estimators import james, linear
from bluesky_tomo.analysis.estimators.mle import fit_certified, fit_many, promised_gap
from bluesky_tomo.analysis.estimators.nuisance import Nuisance, fit_nuisance
from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.analysis.hermitian import normalised, trace
from bluesky_tomo.analysis.metrics import LossyMerits, Merits, ProcessMerits, View, is_pure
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
    view, target
        What is reported of the state, and the density matrix that this is compared with.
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
    view: View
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
    def merits(self) -> Merits:
        """The state that is reported, and its figures of merit."""
        of_process = ProcessMerits if self.model.preserving else LossyMerits
        kind = of_process if self.counts.n_inputs else Merits
        return kind(self.rho, self.view, self.target, self.counts.handedness)

    @property
    def has_spare(self) -> bool:
        """Whether there are more counts than values fitted."""
        return bool(self.model.kept.sum() > self.model.parameters + self.nuisance.parameters)

    @cached_property
    def scores(self) -> dict[str, float]:
        """`scores_of` the estimate."""
        rates = (self.observed - self.model.background) / self.model.weights
        return {name: float(each) for name, each in self.scores_of(self.merits.rho, rates).items()}

    def scores_of(
        self, shown: Complex, rates: Real, truth: Complex | None = None
    ) -> dict[str, Real]:
        """`Merits.scores` of fits (..., d, d), and the linear fidelity of rates (..., rows)."""
        found = self.merits.scores(shown, truth)
        if self._linear_fidelity is not None:
            overlap, intensity = np.moveaxis(rates @ self._linear_fidelity.T, -1, 0)
            # With a handful of counts the intensity can come out as zero or less.
            found["fidelity_linear"] = overlap / np.maximum(intensity, 0.01 * trace(self.state))
        return found

    def bare_metrics(self) -> dict[str, Metric]:
        """The metrics without errors."""
        return self.merits.bare_metrics(self.scores)

    def refit(self, resamples: Real, tolerance: float) -> tuple[Complex, Real]:
        """The states that the same method finds for counts (batch, rows), and the rows' rates."""
        model = self.nuisance.refit(self.model, resamples)
        if self.method == "mle":
            states = fit_many(model, resamples, tolerance)
        else:
            states = linear.invert(model, resamples)
        if self.method == "james":
            states = james.fit_many(model, resamples, states, tolerance)
        return states, (resamples - model.background) / model.weights

    def misfit(self, counts: Real, model: CountModel | None = None) -> Real:
        """The deviance that the likeliest state leaves in counts (batch, rows), in any model."""
        model = self.nuisance.refit(self.model, counts) if model is None else model
        return 2 * half_deviance(counts, model.means(fit_many(model, counts)))

    @cached_property
    def _linear_fidelity(self) -> Real | None:
        """(2, rows): the rates' coefficients in the overlap with the target, and in the trace."""
        if self.target is None or self.counts.n_inputs or self.method == "linear":
            return None
        if not is_pure(self.target):
            return None
        observables = self.view.measured_as(np.array([self.target, np.eye(len(self.target))]))
        return linear.coefficients(self.model, observables)


def kept_counts(counts: Counts, model: CountModel, options: Options) -> tuple[Counts, CountModel]:
    """Both without what is excluded. Refuses counts that accidentals alone would explain."""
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
    return counts, model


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
    counts, model = kept_counts(
        counts, model or build_model(counts, options.accidentals, options.lossy), options
    )
    observed = counts.counts.ravel()
    nuisance = fit_nuisance(counts, model, options)
    model = model.scaled(nuisance.factors)
    gap, converged = None, True
    optimum = fit_certified(model, observed, advance)
    if options.method == "mle":
        state, gap = optimum.state, optimum.gap
        converged = gap <= promised_gap(counts.n_qubits)
    else:
        state = linear.invert(model, observed[None])[0]
        if trace(state) <= 1e-9 * trace(optimum.state):
            raise InputError(
                "linear inversion gives no positive intensity for these counts; use mle"
            )
    if options.method == "james":
        state, converged = james.fit(model, observed, state, advance)
    view = View.of(options, counts.n_qubits, counts.handedness)
    return Estimate(
        counts, options.method, view, target, model, nuisance, state, optimum.state, gap,
        converged and nuisance.converged,
    )  # fmt: skip
