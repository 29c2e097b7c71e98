"""Explanations by a slip in the record: one count, one label, or one analyzer's letters."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, product
from operator import ne

import numpy as np

from bluesky_tomo.analysis.counts import Counts, device_name
from bluesky_tomo.analysis.diagnosis.explanation import Explanation
from bluesky_tomo.analysis.diagnosis.goodness import Goodness
from bluesky_tomo.analysis.diagnosis.outcome_order import outcome_orders
from bluesky_tomo.analysis.estimators import Estimate, Leftovers, fit_many
from bluesky_tomo.analysis.model import Measurement, half_deviance
from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.states import LETTERS, as_measured, label_kets

_UNSEEN = 1e-4
# With few settings the fit spreads one wrong count over all of them, so every one is a suspect.
_ALL_SUSPECT_UP_TO = 16
# How many rows are left out in turn, by the number of qubits.
SLIPS = ("count", "label", "mirrored")
"""The causes that are mistakes in the record, not imperfections of the bench."""
_ROWS_TRIED = {1: 50, 2: 50, 3: 12, 4: 4}
# The counts of a process are those of a state with one qubit mirrored.
_OTHER_KIND = (
    " If the first label is what was sent into a sample, give --process.",
    " If both labels are analyzers' of a state, name their columns with --label-columns.",
)


def slips(estimate: Estimate, goodness: Goodness, leftovers: Leftovers) -> Iterator[Explanation]:
    """The likeliest slips of each kind."""
    counts = estimate.counts
    wrong_counts = _wrong_counts(estimate, goodness, leftovers)
    yield from (explanation for _, explanation in wrong_counts)
    if len(counts) <= _ALL_SUSPECT_UP_TO and counts.n_qubits <= 2:
        suspects = set(range(len(counts)))
    else:
        suspects = {
            row // counts.counts.shape[1] for row, _ in wrong_counts[: 1 + (counts.n_qubits <= 2)]
        }
        if counts.detectors == 2 or not suspects:
            suspects.add(int((goodness.sigmas.reshape(len(counts), -1) ** 2).sum(axis=1).argmax()))
    yield from _wrong_labels(estimate, sorted(suspects))
    yield from _mirrored(estimate)
    yield from outcome_orders(estimate)


def _wrong_counts(
    estimate: Estimate, goodness: Goodness, leftovers: Leftovers
) -> list[tuple[int, Explanation]]:
    """(row, explanation) for the few rows that it helps most to leave out, best first."""
    counts, model, observed = estimate.counts, estimate.model, estimate.observed
    # What the other rows leave open of each one. Without a row for which that is nothing, the
    # projections would be incomplete.
    spare = model.kept * (1 - (leftovers.basis**2).sum(axis=0))
    outlying = leftovers.of(leftovers.residuals) ** 2 / np.maximum(spare, _UNSEEN)
    rows = np.argsort(-outlying, kind="stable")
    rows = rows[spare[rows] > _UNSEEN][: _ROWS_TRIED[counts.n_qubits]]
    if not len(rows):
        return []
    left_out = np.arange(len(observed)) == rows[:, None]
    trial, others = model.without(left_out), observed * ~left_out
    states = fit_many(trial, others)
    deviances = 2 * half_deviance(others, trial.means(states))
    found = []
    for index in np.argsort(deviances)[:3]:
        row, deviance = int(rows[index]), float(deviances[index])
        predicted = model.means(states[index])
        noise = max(deviance / goodness.expected, 1) * max(predicted[row], 1) / spare[row]
        # A mistyped count could as well have been any other number up to twice as far off.
        choices = 4 * abs(observed[row] - predicted[row]) / (2 * np.pi * noise) ** 0.5
        price = np.log(len(observed) * max(choices, 1))
        setting, name = row // counts.counts.shape[1], counts.row_names[row]
        finding = (
            f"the count of {name} (setting {setting + 1}) alone is wrong. It is "
            f"{observed[row]:.10g}, where the others predict {predicted[row]:.0f}"
        )
        option = name if counts.row_names.count(name) == 1 and name.isalpha() else setting + 1
        remedy = f"Check it, or leave it out with --exclude {option}."
        found.append((row, Explanation("count", deviance, float(price), finding, remedy)))
    return found


def _wrong_labels(estimate: Estimate, suspects: list[int]) -> Iterator[Explanation]:
    """All other labels for these settings, fitted as one batch."""
    counts, model = estimate.counts, estimate.model
    changes = [(each, *change) for each in suspects for change in _other_labels(estimate, each)]
    if not changes:
        return
    labels = list(dict.fromkeys(label for _, label, _ in changes))
    outcomes, members = counts.counts.shape[1], np.arange(len(changes))
    origins = [setting for setting, _, _ in changes]
    places = [len(counts) + labels.index(label) for _, label, _ in changes]

    def relabelled(values: np.ndarray) -> np.ndarray:
        """One row per change, with the setting's values moved to the new label's place."""
        table = np.zeros((len(changes), len(counts) + len(labels), outcomes))
        table[:, : len(counts)] = values.reshape(-1, outcomes)
        table[members, places], table[members, origins] = table[members, origins], 0
        return table.reshape(len(changes), -1)

    kets = np.vstack([counts.projectors, _kets(counts, labels)])
    moved = {name: relabelled(getattr(model, name)) for name in ("weights", "background")}
    trial = replace(model.with_projectors(kets), **moved)  # type: ignore[arg-type]
    deviances = estimate.misfit(relabelled(estimate.observed), model=trial)
    for (setting, other, letters), deviance in zip(changes, deviances, strict=True):
        # Each changed letter could have been any of five, and a second one is a second slip.
        price = np.log(len(counts) * counts.n_qubits * 5) + (letters - 1) * np.log(50)
        finding = f"{counts.label(setting)} (setting {setting + 1}) was really {other}"
        remedy = "Correct the label, if your notes agree."
        yield Explanation("label", float(deviance), float(price), finding, remedy)


def _other_labels(estimate: Estimate, setting: int) -> list[tuple[str, int]]:
    """Those that a slip could have made this one of, each with the number of changed letters."""
    counts, model, label = estimate.counts, estimate.model, estimate.counts.label(setting)
    in_use = model.kept.reshape(len(counts), -1)[setting].any()
    if len(label) != counts.n_qubits or not set(label) <= set(LETTERS) or not in_use:
        return []
    changes = [
        ("".join(letters), sum(map(ne, letters, label)))
        for letters in product(LETTERS, repeat=counts.n_qubits)
    ]
    near = [each for each in changes if 0 < each[1] <= (2 if counts.n_qubits == 2 else 1)]
    kets = _kets(counts, [other for other, _ in near])
    return list(compress(near, _keeps_complete(model.measurement, setting, kets)))


def _kets(counts: Counts, labels: list[str]) -> Complex:
    return as_measured(label_kets(labels, counts.handedness), counts.n_inputs)


def _keeps_complete(measurement: Measurement, setting: int, kets: Complex) -> np.ndarray:
    """Which replacements (candidates, n, 2) for a setting see all that the other settings miss."""
    outcomes, width = measurement.outcomes, measurement.size**2
    others = np.delete(measurement.matrix, setting * outcomes + np.arange(outcomes), axis=0)
    strengths, directions = np.linalg.eigh(others.T @ others)
    missed = directions[:, strengths < _UNSEEN**2 * strengths[-1]]
    candidates = Measurement(kets, outcomes, measurement.crosstalk).matrix
    seen = np.linalg.svd(candidates.reshape(len(kets), outcomes, width) @ missed, compute_uv=False)
    return (seen > 0.01).sum(axis=1) == missed.shape[1]


def _mirrored(estimate: Estimate) -> Iterator[Explanation]:
    """No entangled state gives its own counts with one analyzer's Poincare sphere reflected.

    All reflections fit equally well, and for two qubits so does one of either analyzer.
    """
    counts = estimate.counts
    qubits = range(counts.n_qubits if counts.n_qubits > 2 else counts.n_qubits - 1)
    for qubit in qubits:
        kets = counts.projectors.copy()
        kets[:, qubit] = kets[:, qubit].conj()
        trial = estimate.model.with_projectors(kets)
        deviance = float(estimate.misfit(estimate.observed[None], model=trial)[0])
        either = "the preparer or the analyzer" if counts.n_inputs else "one analyzer"
        which = device_name(qubit, counts.n_inputs) if counts.n_qubits > 2 else either
        finding = f"{which} has its two ports swapped, or R and L"
        remedy = "Check its labels, its polarizer's port and its quarter-wave plate's fast axis."
        if counts.n_qubits == 2 and not counts.raw_uids:
            remedy += _OTHER_KIND[counts.n_inputs]
        yield Explanation("mirrored", deviance, float(np.log(10 * len(qubits))), finding, remedy)
