"""Refitting simulated repeats of the measurement: a parametric bootstrap."""

from dataclasses import dataclass

import numpy as np

from bluesky_tomo.analysis.apparatus import ApparatusErrors
from bluesky_tomo.analysis.estimate import Estimate
from bluesky_tomo.analysis.hermitian import normalised, trace
from bluesky_tomo.analysis.likelihood import half_deviance
from bluesky_tomo.analysis.metrics import scores
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.progress import Advance
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Real

_DEFAULT_RESAMPLES = {1: 1000, 2: 1000, 3: 500, 4: 200, 5: 200, 6: 100, 7: 40, 8: 20}
_BATCH = {1: 1000, 2: 250, 3: 25, 4: 2}


@dataclass(frozen=True, eq=False)
class Resamples:
    """The fits of the repeats.

    Attributes:
        scores: (resamples,) for each of `metrics.scores`.
        deviances: (resamples,) how badly each repeat fitted its own estimate.
        real_std, imag_std: (d, d) the spread of the matrix elements.
    """

    scores: dict[str, Real]
    deviances: Real
    real_std: Real
    imag_std: Real


def default_resamples(n_qubits: int, options: Options) -> int:
    """As many as are worth waiting for."""
    slow = options.method == "james" or options.fit_efficiency
    return max(_DEFAULT_RESAMPLES[n_qubits] // (5 if slow else 1), 20)


def resample(
    estimate: Estimate,
    apparatus: ApparatusErrors,
    options: Options,
    widening: float,
    advance: Advance,
) -> Resamples:
    """Simulate the estimate's counts, with every error multiplied by `widening`, and refit them."""
    assert options.resamples is not None
    rng = np.random.default_rng(options.seed)
    batch = 5 if options.method == "james" else _BATCH.get(estimate.counts.n_qubits, 1)
    batch = max(min(batch, 2**19 // len(estimate.observed)), 1)
    found, deviances = [], []
    moments = np.zeros((2, 2, *estimate.rho.shape))
    for start in range(0, options.resamples, batch):
        size = min(batch, options.resamples - start)
        means = apparatus.draw_means(estimate.state, rng, size, widening)
        counts = widening**2 * rng.poisson(means / widening**2)
        # A repeat that counted nothing would have been refused, not analysed.
        counts = counts[counts.sum(axis=1) > estimate.model.background.sum()]
        if len(counts):
            states, fitted = estimate.refit(counts)
            usable = trace(states) > 1e-9 * trace(estimate.state)
            rhos = normalised(states[usable])
            found.append(scores(rhos, estimate.target))
            deviances.append(2 * half_deviance(counts[usable], fitted[usable]))
            shifts = np.array([(rhos - estimate.rho).real, (rhos - estimate.rho).imag])
            moments += [shifts.sum(axis=1), (shifts**2).sum(axis=1)]
        advance(size)
    total = sum(map(len, deviances))
    if total < 2:
        raise InputError(
            "there are too few counts to resample: ask for more resamples, or no errors"
        )
    real_std, imag_std = np.sqrt((moments[1] - moments[0] ** 2 / total).clip(0) / (total - 1))
    joined = {name: np.concatenate([each[name] for each in found]) for name in found[0]}
    return Resamples(joined, np.concatenate(deviances), real_std, imag_std)
