"""What to tell the user about a poor fit."""

from dataclasses import replace
from itertools import product

import numpy as np

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.diagnosis.goodness import POOR_FIT, Goodness
from bluesky_tomo.analysis.estimators import Estimate, fit_many
from bluesky_tomo.analysis.model import DENSE_QUBITS, Measurement, half_deviance
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.states import LETTERS, label_kets

_SHOWN = 3
_UNSEEN = 1e-4
# With few settings the fit spreads one wrong count over all of them, so every one is a suspect.
_ALL_SUSPECT_UP_TO = 16


def poor_fit_warnings(
    estimate: Estimate, goodness: Goodness, p_value: float | None, options: Options
) -> list[Caveat]:
    """The `poor_fit` warning, or nothing if the fit is good."""
    if p_value is None or p_value >= POOR_FIT:
        return []
    counts, sigmas = estimate.counts, goodness.sigmas
    worst = ", ".join(
        f"{counts.label(*divmod(row, counts.counts.shape[1]))} ({sigmas[row]:+.1f} sigma)"
        for row in np.argsort(-abs(sigmas))[:_SHOWN]
    )
    scatter = goodness.excess_scatter
    consequence = (
        f"The error bars were widened {scatter:.1f} times to match, but a bias may remain."
        if options.widen
        else "The error bars are therefore too small; --widen matches them to the scatter."
    )
    # Asking for no errors is asking for speed, and this search takes many fits.
    cure = "" if options.errors == "none" else _curing_labels(estimate, goodness)
    chance = "< 1e-10" if p_value < 1e-10 else f"= {p_value:.1g}"
    message = (
        f"No state explains these counts (p {chance}): they scatter {scatter:.1f} times as much as "
        f"the stated errors allow. Worst settings: {worst}. {cure}"
        f"Likely causes: {'; '.join(_likely_causes(estimate, options))}. {consequence}"
    )
    return [Caveat("poor_fit", message)]


def _likely_causes(estimate: Estimate, options: Options) -> list[str]:
    counts = estimate.counts
    causes = ["wrong plate zeros or retardances (calibrate them)"]
    if not options.angle_error:
        causes.append("scatter in the plates' angles (--angle-error)")
    if counts.detectors == 2 and not options.fit_efficiency:
        causes.insert(0, "unequal detector efficiencies (--fit-efficiency)")
    if not options.drift and counts.intensity is None:
        causes.append(f"a drifting source ({'--drift' if counts.detectors == 2 else 'monitor it'})")
    if counts.singles is not None and counts.singles.any() and not options.accidentals:
        causes.append("accidental coincidences (--accidentals)")
    return causes


def _curing_labels(estimate: Estimate, goodness: Goodness) -> str:
    """A sentence naming the changes of one label that give a good fit, if there are any."""
    counts = estimate.counts
    if counts.n_qubits > DENSE_QUBITS:
        return ""
    misfit = (goodness.sigmas.reshape(len(counts), -1) ** 2).sum(axis=1)
    suspects = np.argsort(-misfit)[: _ALL_SUSPECT_UP_TO if counts.n_qubits <= 2 else 1]
    cures = sorted(
        cure for setting in suspects for cure in _cures(estimate, goodness, int(setting))
    )
    if not cures:
        return ""
    fewest_letters, best_deviance = cures[0][:2]
    named = [
        f"{counts.label(setting)} (setting {setting + 1}) was really {label}"
        for letters, deviance, setting, label in cures
        if letters == fewest_letters and deviance < best_deviance + 6
    ]
    more = f" (or one of {len(named) - 6} other changes)" if len(named) > 6 else ""
    return (
        f"One wrong label would explain it: the fit is good if {', or if '.join(named[:6])}{more}. "
    )


def _cures(
    estimate: Estimate, goodness: Goodness, setting: int
) -> list[tuple[int, float, int, str]]:
    """(letters changed, deviance, setting, label) for each new label that gives a good fit."""
    counts, model, label = estimate.counts, estimate.model, estimate.counts.label(setting)
    if len(label) != counts.n_qubits or not set(label) <= set(LETTERS):
        return []
    changes = {
        "".join(letters): sum(new != old for new, old in zip(letters, label, strict=True))
        for letters in product(LETTERS, repeat=counts.n_qubits)
    }
    most = 2 if counts.n_qubits == 2 else 1
    labels = [other for other, letters in changes.items() if 0 < letters <= most]
    kets, outcomes = label_kets(labels, counts.handedness), counts.counts.shape[1]

    def relabelled(values: np.ndarray, unused: float) -> np.ndarray:
        """One row a candidate, with the setting's values moved to that candidate's place."""
        table = np.full((len(labels), len(counts) + len(labels), outcomes), unused)
        table[:, : len(counts)] = values.reshape(-1, outcomes)
        table[:, len(counts) :][np.diag_indices(len(labels))] = table[0, setting]
        table[:, setting] = unused
        return table.reshape(len(labels), -1)

    complete = _keeps_complete(model.measurement, setting, kets)
    if not complete.any():
        return []
    trial = replace(
        model,
        measurement=Measurement(np.vstack([counts.projectors, kets]), outcomes, counts.crosstalk),
        weights=relabelled(model.weights, 0.0)[complete],
        background=relabelled(model.background, 0.0)[complete],
    )
    observed = relabelled(estimate.observed, 0.0)[complete]
    deviances = 2 * half_deviance(observed, trial.means(fit_many(trial, observed)))
    return [
        (changes[other], float(deviance), setting, str(other))
        for other, deviance in zip(np.array(labels)[complete], deviances, strict=True)
        if (goodness.p_value_of(deviance) or 0) > POOR_FIT and deviance < goodness.deviance - 20
    ]


def _keeps_complete(measurement: Measurement, setting: int, kets: Complex) -> np.ndarray:
    """Which replacements (candidates, n, 2) for a setting see all that the other settings miss."""
    outcomes, width = measurement.outcomes, measurement.size**2
    others = np.delete(measurement.matrix, setting * outcomes + np.arange(outcomes), axis=0)
    strengths, directions = np.linalg.eigh(others.T @ others)
    missed = directions[:, strengths < _UNSEEN**2 * strengths[-1]]
    candidates = Measurement(kets, outcomes, measurement.crosstalk).matrix
    seen = np.linalg.svd(candidates.reshape(len(kets), outcomes, width) @ missed, compute_uv=False)
    return (seen > 0.01).sum(axis=1) == missed.shape[1]
