"""Refitting simulated repeats of the measurement: a parametric bootstrap."""

from dataclasses import dataclass, replace

import numpy as np

from bluesky_tomo.analysis.estimators import Estimate
from bluesky_tomo.analysis.hermitian import compose, normalised, trace
from bluesky_tomo.analysis.metrics import scores
from bluesky_tomo.analysis.model import ApparatusErrors, half_deviance
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.progress import Advance
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Real

_DEFAULT_RESAMPLES = {1: 1000, 2: 1000, 3: 500, 4: 200, 5: 200, 6: 100, 7: 40, 8: 20}
_BATCH = {1: 1000, 2: 250, 3: 25, 4: 2}


@dataclass(frozen=True, eq=False)
class Resamples:
    """The fits of the repeats.

    Attributes
    ----------
    scores
        (resamples,) for each of `metrics.scores`.
    deviances
        (resamples,) how badly each repeat fitted its own estimate.
    real_std, imag_std
        (d, d) the spread of the matrix elements.
    """

    scores: dict[str, Real]
    deviances: Real
    real_std: Real
    imag_std: Real

    @property
    def noise(self) -> float:
        """The matrix's total error: the root sum of squares over its elements."""
        return float(np.linalg.norm([self.real_std, self.imag_std]))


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
    batch = 1 if options.method == "james" else _BATCH.get(estimate.counts.n_qubits, 1)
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


def purer_resamples(estimate: Estimate, options: Options) -> int:
    """How many resamples `purer_deviations` takes; none where it is not needed."""
    at_edge = estimate.method != "linear" and estimate.rank < len(estimate.rho)
    return max((options.resamples or 0) // 4, 5) if at_edge and estimate.counts.n_qubits > 2 else 0


def purer_deviations(
    estimate: Estimate,
    noise: float,
    apparatus: ApparatusErrors,
    options: Options,
    widening: float,
    advance: Advance,
) -> dict[str, Real]:
    """Each score's errors if the truth has white noise in place of the eigenvalues below `noise`.

    Those eigenvalues may be shot noise themselves. From three qubits on they hide much of the
    bias, since resamples of the estimate start from a state that already has them.
    """
    from scipy.optimize import minimize_scalar

    eigenvalues, eigenvectors = np.linalg.eigh(estimate.rho)
    kept = eigenvalues * (eigenvalues >= min(noise, eigenvalues[-1]))
    spectra = trace(estimate.state) * np.array(
        [kept / kept.sum(), np.full(len(kept), 1 / len(kept))]
    )
    clean, white = estimate.model.means(compose(spectra, eigenvectors))
    share = minimize_scalar(
        lambda share: half_deviance(estimate.observed, clean + share * (white - clean)),
        bounds=(0, 1),
    ).x
    purer = replace(estimate, state=compose([1 - share, share] @ spectra, eigenvectors))
    fewer = replace(options, resamples=purer_resamples(estimate, options))
    found = resample(purer, apparatus, fewer, widening, advance).scores
    return {name: samples - purer.scores[name] for name, samples in found.items()}
