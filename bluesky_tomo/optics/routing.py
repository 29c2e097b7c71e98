"""Plate angles for a list of settings, and an order that spends little time turning plates.

Plates turn together, so a step takes as long as its farthest plate.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.geometry import Geometry

# Beyond this many settings the distances between all pairs would not be worth their memory.
_MOST_SETTINGS_TO_SEARCH = 1300


def plain_angles(kets: Complex, geometry: Sequence[Geometry]) -> Real:
    """(S, n, 2): each ket's usual angles, those of the paper's Table 1 for its geometry."""
    angles = np.empty(kets.shape)
    for qubit, each in enumerate(geometry):
        distinct, which = _distinct(kets[:, qubit])
        angles[:, qubit] = np.array([each.angles(ket) for ket in distinct])[which]
    return angles


def turn(origin: Real, goal: Real) -> Real:
    """The degrees that the farther plate turns between angles (..., 2), by the shorter way."""
    return abs((goal - origin + 90) % 180 - 90).max(axis=-1)


def quick_route(kets: Complex, geometry: Sequence[Geometry], start: Real) -> tuple[list[int], Real]:
    """An order of the settings (S, n, 2), and their angles (S, n, 2), from plates at `start`.

    Every state can be passed at several pairs of angles. One pair is chosen for each state, the
    same throughout, so that a plate's imperfections do not vary between repeats of a state.
    """
    start = np.nan_to_num(start)
    angles = np.empty(kets.shape)
    for qubit, each in enumerate(geometry):
        distinct, which = _distinct(kets[:, qubit])
        options = [each.equivalent_angles(ket) for ket in distinct]
        angles[:, qubit] = _closest_together(options, start[qubit])[which]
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


def _closest_together(options: list[Real], start: Real) -> Real:
    """One of each state's options (k, 2), such that each is near its neighbours."""

    def spread(chosen: Real) -> float:
        distances = np.sort(turn(chosen[:, None], chosen), axis=1)
        return distances[:, 1:3].sum() + 0.1 * distances.mean() + 1e-3 * turn(start, chosen).min()

    choices = []
    for anchor in options[0]:
        chosen = np.array([each[turn(anchor, each).argmin()] for each in options])
        for _, state in product(range(2), range(min(len(options), 12))):
            trials = np.repeat(chosen[None], len(options[state]), axis=0)
            trials[:, state] = options[state]
            chosen = min(trials, key=spread)
        choices.append(chosen)
    return min(choices, key=spread)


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
