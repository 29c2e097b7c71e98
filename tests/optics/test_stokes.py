from functools import reduce
from itertools import product

import numpy as np
import pytest

from bluesky_tomo import InputError
from bluesky_tomo.optics import (
    density_matrix,
    state_from_stokes,
    stokes_from_counts,
    stokes_parameters,
)
from bluesky_tomo.optics.stokes import ket_from_direction, stokes_vectors

from support.paper import KETS
from support.states import overlap, random_state


@pytest.mark.parametrize(
    ("letter", "expected"),
    [("H", [1, 1, 0, 0]), ("A", [1, 0, 1, 0]), ("R", [1, 0, 0, 1]), ("L", [1, 0, 0, -1])],
)
def test_axes_are_the_papers(letter, expected):
    assert np.allclose(stokes_parameters(density_matrix(letter, 1)), expected)
    assert np.allclose(stokes_vectors(KETS[letter]), expected)
    assert overlap(ket_from_direction(expected[1:]), KETS[letter]) == pytest.approx(1)


@pytest.mark.parametrize("n_qubits", [1, 2, 3])
def test_stokes_measurements_give_back_the_state(n_qubits):
    rho = random_state(np.random.default_rng(n_qubits), n_qubits)
    filters = [np.eye(2) / 2] + [np.outer(KETS[each], KETS[each].conj()) for each in "HAR"]
    counts = [
        1000 * np.trace(rho @ reduce(np.kron, each)).real
        for each in product(filters, repeat=n_qubits)
    ]
    stokes = stokes_from_counts(np.reshape(counts, (4,) * n_qubits))
    assert np.allclose(stokes, 1000 * stokes_parameters(rho))
    assert np.allclose(state_from_stokes(stokes), rho)


def test_wrong_shapes_are_refused():
    with pytest.raises(InputError, match="shape"):
        stokes_parameters(np.eye(3))
    with pytest.raises(InputError, match="shape"):
        state_from_stokes(np.ones(16))
