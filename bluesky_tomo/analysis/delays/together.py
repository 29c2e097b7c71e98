"""The states of many ranges of delays, fitted and resampled as one batch.

Their intervals are made as those of one analysis are, from fewer resamples and for fewer metrics.
What the counts show of the bench is taken from the whole gate, once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bluesky_tomo.analysis.bounding import bench_means
from bluesky_tomo.analysis.counts import GATE, Counts
from bluesky_tomo.analysis.delays.whole_gate import part_errors
from bluesky_tomo.analysis.estimators import Estimate, fit_many
from bluesky_tomo.analysis.findings import Fit, Metric
from bluesky_tomo.analysis.hermitian import normalised, trace
from bluesky_tomo.analysis.metrics import scores
from bluesky_tomo.analysis.model import StatedErrors
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.reconstruction import reconstruct
from bluesky_tomo.analysis.result import Result
from bluesky_tomo.analysis.uncertainty.bootstrap import Resamples
from bluesky_tomo.analysis.uncertainty.intervals import plausible_extremes, with_interval
from bluesky_tomo.analysis.uncertainty.systematic import with_total
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real

METRICS = ("fidelity", "purity", "concurrence", "negativity")
RESAMPLES = 200
_FEWEST, _FEWEST_BENCHES = 5, 24
_BATCH = 1000
# In log-likelihood: for the estimate, for a resample, and for counts with no shot noise.
_EXACT, _ROUGH, _FINE = 1e-7, 0.02, 1e-3
# These change how a state is fitted or shown, so each range gets an analysis of its own.
_APART = ("widen", "intensities", "qubits")
_ADVICE = "Analyse this gate on its own to see each source."

_Job = tuple[Estimate, Complex, Real]
"""An estimate, a state like it, and counts (batch, rows) that were simulated from that state."""


class _Estimate(Estimate):
    @cached_property
    def scores(self) -> dict[str, float]:
        """Without those that need a search over frames."""
        return {name: float(each) for name, each in scores(self.merits.rho, self.target).items()}


def fit_together(
    parts: Sequence[Counts], whole: Result, estimate: Estimate | None, options: Options
) -> Iterator[Result]:
    """The result of each part of the gate whose own result and fit are `whole` and `estimate`."""
    plain = options.method == "mle" and options.errors != "propagate"
    if not estimate or not plain or len(parts) == 1 or any(getattr(options, x) for x in _APART):
        yield from (_apart(each, options) for each in parts)
        return
    if options.errors == "bootstrap":
        options = replace(whole.options, resamples=options.resamples or RESAMPLES)
    rng, size = np.random.default_rng(options.seed), 4 * _BATCH // (options.resamples or 10) + 1
    for start in range(0, len(parts), size):
        some = parts[start : start + size]
        stated = _estimates([part_errors(each, estimate, options) for each in some], estimate)
        trials = _trials(stated, whole, options, rng)
        for part, each, (statistical, systematic) in zip(some, stated, trials, strict=True):
            yield _result(part, each, statistical, systematic, whole, options)


def _apart(part: Counts, options: Options) -> Result:
    try:
        # The part has the plates that were fitted to the whole gate.
        return reconstruct(part, replace(options, fit_plates=False))
    except InputError as error:
        raise InputError(f"the bin of the {part.corrections[GATE]}: {error}") from None


def _estimates(parts: Sequence[StatedErrors], whole: Estimate) -> dict[Estimate, StatedErrors]:
    found = [replace(whole, counts=each.counts, model=each.model) for each in parts]
    states = _fitted([(each, each.state, each.observed[None]) for each in found], _EXACT)
    return {
        _Estimate(**vars(replace(each, state=state, likeliest=state, gap=None))): stated
        for each, state, stated in zip(found, states, parts, strict=True)
    }


def _trials(
    stated: dict[Estimate, StatedErrors], whole: Result, options: Options, rng: np.random.Generator
) -> list[tuple[list[Resamples], list[Resamples]]]:
    """For each estimate: the refits with shot noise, and those of imperfect benches."""
    estimates = list(stated)
    if options.errors == "none":
        return [([], []) for _ in estimates]
    assert options.resamples is not None

    def noisy(each: Estimate, state: Complex, number: int) -> _Job:
        return (
            each,
            state,
            rng.poisson(stated[each].draw_means(state, rng, number, 1)).astype(float),
        )

    def imperfect(each: Estimate, state: Complex, number: int) -> _Job:
        return each, state, bench_means(stated[each], whole.systematics, state, rng, number).clip(0)

    half = max(options.resamples // 2, 2 * _FEWEST)
    statistical = _refitted([noisy(each, each.state, half) for each in estimates], _ROUGH)
    jobs = []
    for each, (first,) in statistical.items():
        others = plausible_extremes(each, first.noise) or [each.state]
        jobs += [noisy(each, state, half // len(others)) for state in others]
    for each, more in _refitted(jobs, _ROUGH).items():
        (first,) = statistical[each]
        statistical[each] = [first, *more] if len(more) > 1 else [first.joined(more[0])]
    if not whole.systematics:
        return [(statistical[each], []) for each in estimates]

    number = max(options.resamples // 5, _FEWEST_BENCHES)
    systematic = _refitted([imperfect(each, each.state, number) for each in estimates], _FINE)
    # The bench's errors may have made a pure state look mixed, and a pure one suffers more.
    jobs = [
        imperfect(each, state, number // 2)
        for each, (first,) in systematic.items()
        for state in plausible_extremes(each, first.noise)[:1]
    ]
    purest = _refitted(jobs, _FINE) if jobs else {}
    return [(statistical[each], systematic[each] + purest.get(each, [])) for each in estimates]


def _fitted(jobs: list[_Job], tolerance: float) -> Complex:
    """The states of all the jobs' counts. Their models differ only in the background."""
    counts = np.concatenate([counts for *_, counts in jobs])
    backgrounds = np.concatenate(
        [np.broadcast_to(each.model.background, counts.shape) for each, _, counts in jobs]
    )
    return np.concatenate(
        [
            fit_many(replace(jobs[0][0].model, background=backgrounds[at]), counts[at], tolerance)
            for at in np.array_split(np.arange(len(counts)), -(-len(counts) // _BATCH))
        ]
    )


def _refitted(jobs: list[_Job], tolerance: float) -> dict[Estimate, list[Resamples]]:
    view, target = jobs[0][0].view, jobs[0][0].target
    shown = view.shown(normalised(_fitted(jobs, tolerance)))
    truths = view.shown(normalised(np.array([state for _, state, _ in jobs])))
    scored, true_scores = scores(shown, target), scores(truths, target)
    found: dict[Estimate, list[Resamples]] = {}
    start = 0
    for index, (estimate, _, counts) in enumerate(jobs):
        own = slice(start, start := start + len(counts))
        errors = shown[own] - truths[index]
        real, imag = (np.sqrt(np.mean(each**2, axis=0)) for each in (errors.real, errors.imag))
        trial = Resamples(
            {name: float(each[index]) for name, each in true_scores.items()},
            {name: each[own] for name, each in scored.items()},
            real_error=real,
            imag_error=imag,
            noise=float(np.linalg.norm([real, imag])),
        )
        found.setdefault(estimate, []).append(trial)
    return found


def _result(
    part: Counts,
    estimate: Estimate,
    statistical: list[Resamples],
    systematic: list[Resamples],
    whole: Result,
    options: Options,
) -> Result:
    def with_errors(name: str, metric: Metric) -> Metric:
        metric = with_interval(estimate, name, metric, statistical) if statistical else metric
        return with_total(estimate, name, metric, systematic) if systematic else metric

    bare = estimate.bare_metrics()
    metrics = {name: with_errors(name, bare[name]) for name in METRICS if name in bare}
    real, imag = (
        np.max([getattr(each, name) for each in statistical], axis=0) if statistical else None
        for name in ("real_error", "imag_error")
    )
    return replace(
        whole,
        rho=estimate.merits.rho,
        real_std=real,
        imag_std=imag,
        metrics=metrics,
        fit=Fit(pair_rate=float(trace(estimate.state))),
        corrections={**whole.corrections, **part.corrections},
        uncorrected={},
        chsh_settings=None,
        residuals=None,
        options=options,
        metadata=part.metadata,
        budget={
            name: {"statistical": each.std or 0.0, "systematic": each.syst}
            for name, each in metrics.items()
            if each.syst is not None
        },
        advice=_ADVICE if systematic else None,
        counts=part,
    )
