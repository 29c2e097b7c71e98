"""Refitting simulated repeats of the measurement: a parametric bootstrap."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bluesky_tomo.analysis.estimators import Estimate
from bluesky_tomo.analysis.hermitian import normalised, trace
from bluesky_tomo.analysis.metrics import HELD
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.parallel import in_parallel
from bluesky_tomo.analysis.progress import Advance
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real

_DEFAULT_RESAMPLES = {1: 1000, 2: 1000, 3: 500, 4: 200, 5: 200, 6: 100, 7: 40, 8: 20}
# Large enough to hide Python's overhead, and small enough to share out and to stay in the cache.
_BATCH = {1: 1000, 2: 500, 3: 64, 4: 50, 5: 13, 6: 2}
_MOST_NUMBERS_PER_BATCH = 2**19


@dataclass(frozen=True, eq=False)
class Resamples:
    """The fits of repeats that were simulated from one state.

    Attributes
    ----------
    truth
        That state's scores.
    scores
        (resamples,) for each of those.
    real_error, imag_error
        The RMS errors of the reported matrix's elements.
    noise
        The measured matrix's total error: the root sum of squares over its elements.
    """

    truth: dict[str, float]
    scores: dict[str, Real]
    real_error: Real
    imag_error: Real
    noise: float

    def __len__(self) -> int:
        return len(self.scores["purity"])

    def joined(self, other: Self) -> Self:
        """With about as many more repeats of the same state."""
        return replace(
            self,
            scores={
                name: np.append(each, other.scores[name]) for name, each in self.scores.items()
            },
            real_error=np.hypot(self.real_error, other.real_error) / 2**0.5,
            imag_error=np.hypot(self.imag_error, other.imag_error) / 2**0.5,
        )

    def errors(self, score: str) -> Real:
        """(resamples,): how far each fit's score is from the truth."""
        return self.scores[score] - self.truth[score]

    def held(self, score: str) -> Real | None:
        """For a maximum over frames: the truth's score in the frame that suits each fit best."""
        return self.scores.get(score + HELD)


def default_resamples(n_qubits: int, options: Options) -> int:
    """As many as are worth waiting for."""
    slow = options.method == "james" or options.fit_efficiency
    return max(_DEFAULT_RESAMPLES[n_qubits] // (5 if slow else 1), 20)


@dataclass(frozen=True, eq=False)
class Repeats:
    """So many simulated repeats. `draw(state, batch, rng)` gives their counts (batch, rows).

    With `noisy` they also get the noise of any reference.
    """

    state: Complex
    draw: Callable[[Complex, int, np.random.Generator], Real]
    number: int
    noisy: bool = False


def resample(
    estimate: Estimate,
    wanted: Sequence[Repeats],
    rng: np.random.Generator,
    advance: Advance,
    tolerance: float = 0.02,
) -> list[Resamples]:
    """Fit each kind of repeat as the estimate was fitted.

    `tolerance` is how near each fit must come to its optimum, in log-likelihood. Every batch has a
    random generator of its own, so the outcome does not depend on which thread takes it.
    """
    largest = _BATCH.get(estimate.counts.n_qubits, 1)
    largest = max(min(largest, _MOST_NUMBERS_PER_BATCH // len(estimate.observed)), 1)
    batches = [
        (kind, len(part))
        for kind, each in enumerate(wanted)
        for part in np.array_split(np.arange(each.number), -(-each.number // largest))
    ]
    generators = rng.spawn(len(batches))

    def work(index: int) -> _Sums:
        (kind, size), generator = batches[index], generators[index]
        return _fitted(estimate, wanted[kind], size, generator, tolerance)

    # Calls on the smallest matrices spend their time in locks, so threads would only slow them.
    outcomes = (in_parallel if estimate.counts.n_qubits > 3 else map)(work, range(len(batches)))
    sums = [_Sums() for _ in wanted]
    for (kind, size), found in zip(batches, outcomes, strict=True):
        sums[kind].add(found)
        advance(size)
    return [
        _gathered(estimate, each.state, found) for each, found in zip(wanted, sums, strict=True)
    ]


@dataclass
class _Sums:
    """Each batch's scores, and the summed squares of the errors that `Resamples` describes."""

    scores: list[dict[str, Real]] = field(default_factory=list)
    real: Any = 0.0
    imag: Any = 0.0
    noise: float = 0.0

    def add(self, other: Self) -> None:
        self.scores += other.scores
        self.real, self.imag = self.real + other.real, self.imag + other.imag
        self.noise += other.noise


def _fitted(
    estimate: Estimate, repeats: Repeats, batch: int, rng: np.random.Generator, tolerance: float
) -> _Sums:
    state, counts = repeats.state, repeats.draw(repeats.state, batch, rng)
    # A repeat that counted nothing would have been refused, not analysed.
    counts = counts[counts.sum(axis=1) > estimate.model.background.sum()]
    if not len(counts):
        return _Sums()
    states, rates = estimate.refit(counts, tolerance)
    usable = trace(states) > 1e-9 * trace(estimate.state)
    measured, truth = normalised(states[usable]), normalised(state)
    shown, shown_truth = estimate.view.shown(measured), estimate.view.shown(truth)
    shown = estimate.view.shaken(shown, rng) if repeats.noisy else shown
    errors = estimate.merits.matrices(shown - shown_truth)
    return _Sums(
        [estimate.scores_of(shown, rates[usable], shown_truth)],
        (errors.real**2).sum(axis=0),
        (errors.imag**2).sum(axis=0),
        float(np.linalg.norm(measured - truth)) ** 2,
    )


def _gathered(estimate: Estimate, state: Complex, sums: _Sums) -> Resamples:
    total = sum(len(each["purity"]) for each in sums.scores)
    if total < 2:
        raise InputError(
            "there are too few counts to resample: ask for more resamples, or no errors"
        )
    rates = estimate.model.measurement.probabilities(state)
    truth = estimate.scores_of(estimate.view.shown(normalised(state)), rates)
    return Resamples(
        {name: float(value) for name, value in truth.items()},
        {name: np.concatenate([each[name] for each in sums.scores]) for name in sums.scores[0]},
        real_error=np.sqrt(sums.real / total),
        imag_error=np.sqrt(sums.imag / total),
        noise=(sums.noise / total) ** 0.5,
    )
