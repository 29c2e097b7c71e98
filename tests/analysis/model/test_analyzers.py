from functools import reduce
from itertools import product

import numpy as np
import pytest

from bluesky_tomo import Counts
from bluesky_tomo.analysis.model import Analyzers, build_model

# The first and third pass the same state, but plates that are off act differently on them.
POSITIONS = np.array([[45, 0], [0, 90], [-45, 90], [22.5, 45], [22.5, 0]])


def settings(kind, n_qubits, rng):
    if kind == "scattered":
        return rng.uniform(0, 180, (300, n_qubits, 2))
    grid = np.array(list(product(POSITIONS[: 5 if n_qubits < 7 else 3], repeat=n_qubits)))
    return grid if kind == "grid" else grid[rng.integers(len(grid), size=len(grid) // 2)]


@pytest.mark.parametrize("kind", ["grid", "shuffled, with gaps and repeats", "scattered"])
@pytest.mark.parametrize(("n_qubits", "outcomes"), [(2, 1), (4, 1), (4, 16), (5, 1), (7, 1)])
def test_the_signal_behind_imperfect_plates_follows_borns_rule(kind, n_qubits, outcomes):
    rng = np.random.default_rng(n_qubits)
    angles, errors = settings(kind, n_qubits, rng), rng.normal(0, 3, (2, n_qubits, 4))
    counts = Counts.from_angles(angles, np.ones((len(angles), outcomes)))
    ket = rng.normal(size=(2**n_qubits, 2)) @ [1, 1j]
    analyzers, model = Analyzers(counts), build_model(counts, False)

    found = analyzers.signal(model, np.outer(ket, ket.conj()), errors)[:, ::outcomes]

    some = rng.integers(len(angles), size=30)
    passed = [[reduce(np.kron, each) for each in bench[some]] for bench in analyzers.kets(errors)]
    np.testing.assert_allclose(found[:, some], abs(np.conj(passed) @ ket) ** 2, atol=1e-10)
