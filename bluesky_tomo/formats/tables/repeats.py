"""Whether groups of rows that repeat the same settings can be of one state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from bluesky_tomo.analysis import Counts
from bluesky_tomo.formats.tables.plausibility import MOST_QUBITS, misfit
from bluesky_tomo.optics.arrays import Real

Indices: TypeAlias = NDArray[np.intp]

BY_CHANCE = 1e-4
# With fewer settings, a smooth curve would take up most of any change of state.
_ENOUGH_FOR_DRIFT = 16
# Flicker alone makes counts scatter about as much as the totals of their bases.
_BEYOND_FLICKER = 5.0
# The factor by which flicker may move a count, and more misfit than imperfect plates cause.
_MOST_FLICKER, _BEYOND_PLATES = 2.2, 0.08
_BASES = str.maketrans("VAL", "HDR")


@dataclass(frozen=True)
class Differences:
    """The root mean square of the groups' relative differences; 0 if they may be chance.

    Attributes
    ----------
    beyond_shot_noise
        After each group is scaled to its own brightness.
    of_state
        What is left if the source may also drift or flicker.
    like_flicker
        Whether flicker may explain that too, where too few whole bases tell how strong it is.
    """

    beyond_shot_noise: float
    of_state: float
    like_flicker: bool = False


def compare(counts: Counts, groups: Indices, settings: Indices) -> Differences:
    """Pearson's test of a contingency table, with a number for each row's group and setting."""
    seen, n_settings = counts.counts, settings.max() + 1
    expected, freedom = _expected(counts, settings, groups)
    whole = _share(seen, expected, freedom - groups.max())
    if seen.shape[1] > 1:
        # Every outcome is counted at once, so each row may have a brightness of its own.
        expected, freedom = _expected(counts, settings, np.arange(len(seen)))
        return Differences(whole, _share(seen, expected, freedom - len(seen) + n_settings))
    seen, expected, fitted = seen[:, 0], expected[:, 0], groups.max()
    bases = _whole_bases(counts, groups)
    # The rows of a whole basis share a number, since no state can change their total.
    cells = numbered(
        np.where(bases < 0, ~np.arange(len(seen)), groups * len(seen) + bases).tolist()
    )
    if n_settings >= _ENOUGH_FOR_DRIFT:
        expected, fitted = _with_drift(seen, expected, groups, cells), 3 * fitted
    flicker = _flicker(seen, expected, bases, cells, fitted)
    if _scatter(seen, expected) < _BEYOND_FLICKER * flicker * (freedom - fitted):
        return Differences(whole, 0.0)
    of_state = min(_share(seen, expected, freedom - fitted), whole)
    unmeasured = bool(of_state) and not flicker
    return Differences(
        whole, of_state, unmeasured and _like_flicker(counts, expected, groups, of_state)
    )


def exposures(counts: Counts) -> Real:
    """For each row, its time and the source's brightness."""
    return counts.times * (1.0 if counts.intensity is None else counts.intensity)


def numbered(names: Sequence[object]) -> Indices:
    """A number for each, from 0 in the order of their first appearance."""
    numbers: dict[object, int] = {}
    found = (numbers.setdefault(each, len(numbers)) for each in names)
    return np.fromiter(found, np.intp, len(names))


def _expected(counts: Counts, settings: Indices, groups: Indices) -> tuple[Real, int]:
    """The counts of one state if each group has its brightness, and how many are left free."""
    seen, outcomes = counts.counts.ravel(), counts.counts.shape[1]
    kinds = (settings[:, None] * outcomes + np.arange(outcomes)).ravel()
    expected = np.repeat(exposures(counts), outcomes)
    for index in [kinds, np.repeat(groups, outcomes)] * 8:
        expected *= _ratio(np.bincount(index, seen), np.bincount(index, expected))[index]
    used = expected > 1e-9
    return expected.reshape(-1, outcomes), used.sum() - len(np.unique(kinds[used]))


def _whole_bases(counts: Counts, groups: Indices) -> Indices:
    """For each row a number for its basis; -1 unless its group has all of that basis's outcomes."""
    if counts.labels is None or any("?" in each for each in counts.labels):
        return np.full(len(groups), -1)
    bases = numbered([each.translate(_BASES) for each in counts.labels])
    cells = numbered((groups * len(groups) + bases).tolist())
    outcomes = [cell for cell, _ in set(zip(cells.tolist(), counts.labels, strict=True))]
    return np.where(np.bincount(outcomes)[cells] == 2**counts.n_qubits, bases, -1)


def _with_drift(seen: Real, expected: Real, groups: Indices, cells: Indices) -> Real:
    """The expected counts if each group's brightness is a parabola, fitted to the cells' totals."""
    rows = np.arange(len(groups), dtype=float)
    rows -= (np.bincount(groups, rows) / np.bincount(groups))[groups]
    brightness, curves = np.ones(len(rows)), [np.ones(len(rows))]

    def part(values: Real, curve: Real) -> Real:
        mean = _ratio(np.bincount(cells, expected * curve), np.bincount(cells, expected))[cells]
        overlap, norm = (np.bincount(groups, x * mean) for x in (values, expected * mean))
        return curve * _ratio(overlap, norm)[groups]

    for power in (rows, rows**2):
        curves.append(power - sum(part(expected * power, each) for each in curves))
        brightness += part(seen - expected, curves[-1])
    return expected * brightness.clip(0.1)


def _flicker(seen: Real, expected: Real, bases: Indices, cells: Indices, fitted: int) -> float:
    """The scatter of whole bases' totals, per degree of freedom; 0 if they are too few."""
    whole = np.unique(cells[bases >= 0])
    if (freedom := len(whole) - len(np.unique(bases[bases >= 0])) - fitted) < 2:
        return 0.0
    return _scatter(*(np.bincount(cells, each)[whole] for each in (seen, expected))) / freedom


def _like_flicker(counts: Counts, expected: Real, groups: Indices, difference: float) -> bool:
    """Unlike a change of state, flicker spoils each group's own fit, and moves no count far."""
    seen = counts.counts[:, 0]
    noise = 3 * np.sqrt(expected + 1)
    is_far = (seen > _MOST_FLICKER * expected + noise) | (seen < expected / _MOST_FLICKER - noise)
    if counts.n_qubits > MOST_QUBITS or is_far.mean() > 0.01:
        return False
    rates = seen / exposures(counts)
    squares = [
        misfit(counts.projectors[rows], rates[rows]) ** 2 - 1 / max(seen[rows].mean(), 1)
        for rows in (groups == each for each in range(min(groups.max() + 1, 10)))
    ]
    return bool(np.mean(squares) > max(difference / 2, _BEYOND_PLATES) ** 2)


def _share(seen: Real, expected: Real, freedom: int) -> float:
    scatter = _scatter(seen, expected)
    is_real = freedom > 0 and chdtrc(freedom, scatter) < BY_CHANCE
    return float(np.sqrt((scatter - freedom) / seen.sum())) if is_real else 0.0


def _scatter(seen: NDArray[Any], expected: NDArray[Any]) -> float:
    return float(_ratio((seen - expected) ** 2, expected).sum())


def _ratio(above: NDArray[Any], below: NDArray[Any]) -> Real:
    return above / below.clip(1e-9)
