"""Plate angles for a list of settings, and an order that spends little time turning plates.

Plates turn together, so a step takes as long as its farthest plate.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.geometry import Geometry
from bluesky_tomo.optics.stokes import stokes_vectors

# Beyond this many settings the distances between all pairs would not be worth their memory.
_MOST_SETTINGS_TO_SEARCH = 1300
# The turning that it is worth to show one more kind of plate error.
_DEGREES_PER_HIDDEN_ERROR = 150.0
# Radians on the Poincare sphere per radian of error; about what the paper's angles give.
_WELL_SHOWN = 0.75


def plain_angles(kets: Complex, geometry: Sequence[Geometry]) -> Real:
    """(S, n, 2): each ket's usual angles, those of the paper's Table 1 for its geometry."""
    angles = np.empty(kets.shape)
    for qubit, each in enumerate(geometry):
        distinct, which = _distinct(kets[:, qubit])
        angles[:, qubit] = np.array([_angles(each, *ket) for ket in distinct.tolist()])[which]
    return angles


@lru_cache(256)
def _angles(geometry: Geometry, *ket: complex) -> tuple[float, float]:
    return geometry.angles(ket)


def turn(origin: Real, goal: Real) -> Real:
    """The degrees that the farther plate turns between angles (..., 2), by the shorter way."""
    return abs((goal - origin + 90) % 180 - 90).max(axis=-1)


def quick_route(kets: Complex, geometry: Sequence[Geometry], start: Real) -> tuple[list[int], Real]:
    """An order of the settings (S, n, 2), and their angles (S, n, 2), from plates at `start`.

    Every state can be passed at several pairs of angles. One pair is chosen for each state, the
    same throughout, so that a plate's imperfections do not vary between repeats of a state. Among
    quick choices, those are preferred at which the plates' errors show in the residuals.
    """
    start = np.nan_to_num(start)
    angles = np.empty(kets.shape)
    for qubit, each in enumerate(geometry):
        distinct, which = _distinct(kets[:, qubit])
        options = [each.equivalent_angles(ket) for ket in distinct]
        angles[:, qubit] = _closest_together(each, options, start[qubit])[which]
    if len(kets) > _MOST_SETTINGS_TO_SEARCH:
        return _snake(angles), angles
    stops = np.concatenate([start[None], angles]).reshape(len(kets) + 1, -1)
    distances = np.array([turn(stop, stops) for stop in stops])
    candidates = [_nearest_neighbour(distances), [0, *(np.array(_snake(angles)) + 1)]]
    best = min(
        (_untangled(each, distances) for each in candidates),
        key=lambda path: distances[path[:-1], path[1:]].sum(),
    )
    return [int(stop) - 1 for stop in best[1:]], angles


def _distinct(kets: Complex) -> tuple[Complex, np.ndarray]:
    _, first, which = np.unique(kets.round(12) @ [1, np.pi], return_index=True, return_inverse=True)
    return kets[first], which


def _closest_together(geometry: Geometry, options: list[Real], start: Real) -> Real:
    """One of each state's options (k, 2), such that each is near its neighbours."""
    pairs, firsts = np.concatenate(options), np.cumsum([0, *map(len, options)])
    hidden = _hidden_errors(geometry, pairs, firsts[:-1])

    def cost(indices: np.ndarray) -> float:
        chosen = pairs[indices]
        distances = np.sort(turn(chosen[:, None], chosen), axis=1)
        spread = distances[:, 1:3].sum() + 0.1 * distances.mean() + 1e-3 * turn(start, chosen).min()
        return spread + _DEGREES_PER_HIDDEN_ERROR * hidden(indices)

    choices = []
    for anchor in options[0]:
        chosen = firsts[:-1] + [turn(anchor, each).argmin() for each in options]
        for _, state in product(range(2), range(min(len(options), 12))):
            trials = np.repeat(chosen[None], len(options[state]), axis=0)
            trials[:, state] = np.arange(firsts[state], firsts[state + 1])
            chosen = min(trials, key=cost)
        choices.append(chosen)
    return pairs[min(choices, key=cost)]


def _hidden_errors(geometry: Geometry, pairs: Real, states: np.ndarray) -> Callable[[Any], float]:
    """A function of the indices chosen from `pairs`: how many kinds of plate error they hide.

    An error hides if it moves the analyzer's states just as some linear map would, because another
    density matrix then gives the same counts. The quickest angles of all hide three of the four.
    """
    passed = stokes_vectors(geometry.projection(*pairs.T))
    if not 4 < len(states) <= 12:
        return lambda indices: 0.0
    moved = stokes_vectors(geometry.projection(pairs[:, 0], pairs[:, 1], 1e-3 * np.eye(4)[:, None]))
    slopes = np.degrees(moved - passed) / 1e-3
    unexplained = np.eye(len(states)) - passed[states] @ np.linalg.pinv(passed[states])

    def hidden(indices: Any) -> float:
        shown = np.linalg.norm(unexplained @ slopes[:, indices], axis=(1, 2))
        # One combination of the two zeros always hides, since it only turns the state.
        return float((1 - np.array([shown[:2].max(), *shown[2:]]) / _WELL_SHOWN).clip(0).sum())

    return hidden


def _snake(angles: Real) -> list[int]:
    """Like counting, but every digit runs back and forth instead of jumping home."""
    keys, reversed_here = [], np.zeros(len(angles), bool)
    for pairs in angles.swapaxes(0, 1):
        distinct, which = np.unique(pairs, axis=0, return_inverse=True)
        path = _nearest_neighbour(turn(distinct[:, None], distinct))
        rank = np.argsort(path)[which.ravel()]
        rank = np.where(reversed_here, len(distinct) - 1 - rank, rank)
        keys.append(rank)
        reversed_here = (reversed_here * len(distinct) + rank) % 2 == 1
    return np.lexsort(keys[::-1]).tolist()


def _nearest_neighbour(distances: Real) -> list[int]:
    path, left = [0], np.ones(len(distances), bool)
    for _ in range(len(distances) - 1):
        left[path[-1]] = False
        path.append(int(np.where(left, distances[path[-1]], np.inf).argmin()))
    return path


def _untangled(stops: list[int], distances: Real) -> np.ndarray:
    """Reverse stretches of an open path for as long as that shortens it (2-opt)."""
    path, improved = np.array(stops), True
    while improved:
        improved = False
        for first in range(1, len(path) - 1):
            before, head, tails, afters = (
                path[first - 1],
                path[first],
                path[first:],
                path[first + 1 :],
            )
            gains = distances[before, head] - distances[before, tails]
            gains[:-1] += distances[tails[:-1], afters] - distances[head, afters]
            if gains.max() > 1e-9:
                last = first + gains.argmax()
                path[first : last + 1] = path[first : last + 1][::-1].copy()
                improved = True
    return path
