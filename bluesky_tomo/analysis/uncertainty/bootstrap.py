"""Refitting simulated repeats of the measurement: a parametric bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bluesky_tomo.analysis.estimators import Estimate
from bluesky_tomo.analysis.hermitian import normalised, trace
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.progress import Advance
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real

_DEFAULT_RESAMPLES = {1: 1000, 2: 1000, 3: 500, 4: 200, 5: 200, 6: 100, 7: 40, 8: 20}
_BATCH = {1: 1000, 2: 250, 3: 25, 4: 2}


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
        (d, d) the RMS errors of the matrix elements.
    """

    truth: dict[str, float]
    scores: dict[str, Real]
    real_error: Real
    imag_error: Real

    def __len__(self) -> int:
        return len(self.scores["purity"])

    @property
    def noise(self) -> float:
        """The matrix's total error: the root sum of squares over its elements."""
        return float(np.linalg.norm([self.real_error, self.imag_error]))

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


def default_resamples(n_qubits: int, options: Options) -> int:
    """As many as are worth waiting for."""
    slow = options.method == "james" or options.fit_efficiency
    return max(_DEFAULT_RESAMPLES[n_qubits] // (5 if slow else 1), 20)


def resample(
    estimate: Estimate,
    state: Complex,
    draw: Callable[[Complex, int], Real],
    number: int,
    advance: Advance,
    tolerance: float = 0.02,
) -> Resamples:
    """Fit, as the estimate was fitted, the counts (batch, rows) that `draw(state, batch)` gives.

    `tolerance` is how near each fit must come to its optimum, in log-likelihood.
    """
    batch = 1 if estimate.method == "james" else _BATCH.get(estimate.counts.n_qubits, 1)
    batch = max(min(batch, 2**19 // len(estimate.observed)), 1)
    rho, found = normalised(state), []
    squares = np.zeros((2, *rho.shape))
    for start in range(0, number, batch):
        size = min(batch, number - start)
        counts = draw(state, size)
        # A repeat that counted nothing would have been refused, not analysed.
        counts = counts[counts.sum(axis=1) > estimate.model.background.sum()]
        if len(counts):
            states, rates = estimate.refit(counts, tolerance)
            usable = trace(states) > 1e-9 * trace(estimate.state)
            rhos = normalised(states[usable])
            found.append(estimate.scores_of(rhos, rates[usable]))
            squares += [((rhos - rho).real ** 2).sum(axis=0), ((rhos - rho).imag ** 2).sum(axis=0)]
        advance(size)
    total = sum(len(each["purity"]) for each in found)
    if total < 2:
        raise InputError(
            "there are too few counts to resample: ask for more resamples, or no errors"
        )
    truth = estimate.scores_of(rho, estimate.model.measurement.probabilities(state))
    return Resamples(
        {name: float(value) for name, value in truth.items()},
        {name: np.concatenate([each[name] for each in found]) for name in truth},
        *np.sqrt(squares / total),
    )
