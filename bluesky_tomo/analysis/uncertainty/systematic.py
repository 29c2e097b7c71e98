"""Systematic errors: how far the estimate moves on benches like this one.

Benches are drawn from what is known of this one. Each gives counts with no shot noise, which are
fitted as if the bench were perfect. Refitting keeps what first order would miss: near its target, a
fidelity depends on the plates' errors only through their squares.
"""

import zlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri, stdtrit

from bluesky_tomo.analysis.diagnosis import Goodness
from bluesky_tomo.analysis.estimators import BenchErrors, Estimate
from bluesky_tomo.analysis.findings import Metric, Size, ranked
from bluesky_tomo.analysis.model import DENSE_QUBITS, StatedErrors, independent_errors
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.parallel import in_parallel
from bluesky_tomo.analysis.progress import Advance
from bluesky_tomo.analysis.uncertainty.bootstrap import (
    Repeats,
    Resamples,
    default_resamples,
    resample,
)
from bluesky_tomo.analysis.uncertainty.intervals import plausible_extremes, rms_error
from bluesky_tomo.optics.arrays import Complex, Real

# The error that a fit may keep, per parameter. Shot noise would give it 0.5.
_FIT_TOLERANCE = 6e-5
# Beyond this a misfit is no imperfection, but a mistake.
_LARGEST_SCALE = 10.0
_FEWEST_BENCHES, _FEWEST_PER_SOURCE = 10, 4


@dataclass(frozen=True, eq=False)
class Systematics:
    """The metrics with both their errors, and the `budget` and `sizes` that `Result` describes.

    Attributes
    ----------
    shortfall
        How many times larger than assumed the bench's errors would have to be, to explain a misfit
        that cannot be traced to any of them.
    elements
        The systematic errors of the matrices' real and imaginary parts, if there are any.
    """

    metrics: dict[str, Metric]
    budget: dict[str, dict[str, float]]
    sizes: dict[str, Size]
    shortfall: float = 1.0
    elements: tuple[Real, Real] | None = None


def add_systematics(
    estimate: Estimate,
    metrics: dict[str, Metric],
    stated: StatedErrors,
    goodness: Goodness,
    options: Options,
    widening: float,
    advance: Advance,
) -> Systematics:
    """Add `syst` and the total interval to metrics that have their statistical errors."""
    bench = BenchErrors(estimate, stated, options, widening)
    if estimate.method == "james":
        # Its objective is the likelihood's to second order, and it is slower.
        estimate = replace(estimate, method="mle", state=estimate.likeliest)
    resamples = options.resamples or default_resamples(estimate.counts.n_qubits, options)
    seed = zlib.crc32(estimate.observed.tobytes()) if options.seed is None else options.seed
    benches, rng = _Benches(estimate, bench), np.random.default_rng([seed, 1])
    sources = benches.sources
    number, few = max(resamples // 5, _FEWEST_BENCHES), max(resamples // 20, _FEWEST_PER_SOURCE)
    excess = goodness.deviance / widening**2 - goodness.expected - 2 * goodness.variance**0.5
    shortfall = 1.0
    if not estimate.has_spare:
        # Positivity can show that the tolerances are too small, but hardly which, or by how much.
        shortfall = benches.shortfall(excess, few, rng)
    elif estimate.counts.n_qubits > DENSE_QUBITS:
        # The model is too large for `BenchErrors` to weigh the residuals.
        benches.enlarge(benches.shortfall(excess, few, rng))

    def fitted(*wanted: Repeats) -> list[Resamples]:
        tolerance = min(_FIT_TOLERANCE * len(estimate.rho) ** 2, 0.1)
        return resample(estimate, wanted, rng, advance, tolerance)

    together = fitted(benches.repeats(sources, estimate.state, number)) if sources else []
    # The bench's errors may have made a pure state look mixed, and a pure one suffers more.
    noise = together[0].noise if together else 0.0
    purest = plausible_extremes(estimate, noise, goodness.excess_scatter)[: len(together)]
    few *= 2 if estimate.counts.n_qubits <= 2 else 1
    parts = stated.apart()
    trials = fitted(
        *(benches.repeats(sources, state, number // 2) for state in purest),
        *(benches.repeats([source], estimate.state, few) for source in sources),
        *(
            Repeats(estimate.state, partial(_stated_means, each, widening), few)
            for each in parts.values()
        ),
    )
    together += trials[: len(purest)]
    apart = dict(zip(sources, trials[len(purest) :], strict=False))
    stated_apart = dict(zip(parts, trials[len(purest) + len(sources) :], strict=True))
    if options.fit_plates and "calibration" in stated_apart:
        stated_apart["plate_fit"] = stated_apart.pop("calibration")

    found, budget = dict(metrics), {}
    for name, metric in metrics.items():
        if metric.value is None or metric.low is None:
            continue
        found[name] = with_total(estimate, name, metric, together)
        budget[name] = ranked(
            _statistical_shares(estimate, name, metric.std or 0.0, stated_apart)
            | _shares(estimate, name, found[name].syst or 0.0, apart)
        )
    elements = (together[0].real_error, together[0].imag_error) if together else None
    return Systematics(found, budget, benches.sizes, shortfall, elements)


class _Benches:
    """Draws benches, and what each would count."""

    def __init__(self, estimate: Estimate, errors: BenchErrors) -> None:
        self._estimate, self._errors = estimate, errors
        self._root, self._scale = independent_errors(errors.covariance), 1.0
        uncertain = errors.imperfections.sources[errors.covariance.diagonal() > 1e-14]
        drawn = {*uncertain, *["brightness"] * (errors.brightness > 0)}
        self.sources = [source for source in errors.sizes if source in drawn]
        self.sizes = errors.sizes

    def repeats(self, sources: Collection[str], state: Complex, number: int) -> Repeats:
        """Benches that have only these imperfections."""
        return Repeats(state, partial(self._means, sources), number)

    def shortfall(self, deviance: float, number: int, rng: np.random.Generator) -> float:
        """How many times larger the errors must be for one in ten benches to misfit this much."""
        if deviance <= 0 or not self.sources:
            return 1.0
        estimate = self._estimate
        batch = number if estimate.counts.n_qubits <= DENSE_QUBITS else 1

        def misfits(rng: np.random.Generator) -> Real:
            return estimate.misfit(self._means(self.sources, estimate.likeliest, batch, rng))

        caused = float(np.quantile([*in_parallel(misfits, rng.spawn(number // batch))], 0.9))
        return float(np.clip((deviance / max(caused, 1e-9)) ** 0.5, 1, _LARGEST_SCALE))

    def enlarge(self, scale: float) -> None:
        """Multiply the sizes of all imperfections."""
        if scale > 1:
            self._scale = scale
            self.sizes = self.sizes | {
                source: Size(scale * self.sizes[source].rms, "counts") for source in self.sources
            }

    def _means(
        self, sources: Collection[str], state: Complex, batch: int, rng: np.random.Generator
    ) -> Real:
        known = self._errors
        errors = known.mean + _stratified_normals(rng, batch, len(self._root)) @ self._root
        errors *= self._scale * np.isin(known.imperfections.sources, list(sources))
        scatter = self._scale * known.brightness * ("brightness" in sources)
        brightness = rng.normal(0, scatter, (batch, len(self._estimate.counts)))
        signal = known.imperfections.signal(state, errors, brightness)
        return np.maximum(signal + self._estimate.model.background, 0)


def _stated_means(
    errors: StatedErrors, widening: float, state: Complex, batch: int, rng: np.random.Generator
) -> Real:
    return errors.draw_means(state, rng, batch, widening)


def _stratified_normals(rng: np.random.Generator, batch: int, size: int) -> Real:
    """(batch, size): a Latin hypercube, whose mean squares vary less than those of plain draws."""
    strata = rng.permuted(np.tile(np.arange(batch), (size, 1)), axis=1).T
    return ndtri((strata + rng.uniform(1e-9, 1, strata.shape)) / batch)


def with_total(estimate: Estimate, name: str, metric: Metric, trials: list[Resamples]) -> Metric:
    """The statistical interval, with the systematic error added to each side in quadrature."""
    assert metric.value is not None
    assert metric.low is not None
    assert metric.high is not None
    if not trials:
        return replace(metric, syst=0.0, total_low=metric.low, total_high=metric.high)
    score, rule = estimate.merits.rules[name]
    # The errors are often all of one sign, so either side must allow for 97.5% of their sizes.
    reach = max(
        stdtrit(len(each), 0.9875) * np.mean(each.errors(score) ** 2) ** 0.5 for each in trials
    )
    centre = estimate.scores[score]
    ends = rule(estimate.merits.bounded(score, centre + np.array([-reach, 0, reach])))
    below = np.hypot(metric.value - metric.low, ends[1] - ends.min())
    above = np.hypot(metric.high - metric.value, ends.max() - ends[1])
    lowest, highest = estimate.merits.limits(name)
    return replace(
        metric,
        syst=rms_error(estimate, name, trials),
        total_low=min(max(metric.value - float(below), lowest), metric.low),
        total_high=max(min(metric.value + float(above), highest), metric.high),
    )


def _shares(
    estimate: Estimate, name: str, total: float, apart: dict[str, Resamples]
) -> dict[str, float]:
    """Each source's error on its own, scaled so that the squares add up to that of `total`.

    They would not otherwise, because the sources are correlated and do not act linearly.
    """
    errors = {source: rms_error(estimate, name, [each]) for source, each in apart.items()}
    scale = total / max(float(np.linalg.norm(list(errors.values()))), 1e-100)
    return {source: scale * error for source, error in errors.items()}


def _statistical_shares(
    estimate: Estimate, name: str, std: float, apart: dict[str, Resamples]
) -> dict[str, float]:
    """The stated errors' shares of `std`. Counting has the rest."""
    stated = float(np.linalg.norm([rms_error(estimate, name, [each]) for each in apart.values()]))
    stated = min(stated, std)
    return {"counting": (std**2 - stated**2) ** 0.5} | _shares(estimate, name, stated, apart)
