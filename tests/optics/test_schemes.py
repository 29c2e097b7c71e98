import numpy as np
import pytest

from bluesky_tomo import InputError
from bluesky_tomo.optics import Geometry, density_matrix, make_scheme, measurement_rank

from support import paper


def test_james16_is_table_1_in_its_order():
    assert list(make_scheme("james16", 2).labels) == paper.LABELS


@pytest.mark.parametrize("n_qubits", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("name", "detectors", "base"), [("stokes", 1, 4), ("pauli", 1, 6), ("pauli", 2, 3)]
)
def test_named_schemes_are_complete(name, detectors, base, n_qubits):
    scheme = make_scheme(name, n_qubits, detectors)
    assert len(scheme) == base**n_qubits
    assert measurement_rank(scheme.kets, detectors) == 4**n_qubits


def test_rank_of_incomplete_sets():
    assert measurement_rank(make_scheme(paper.LABELS[:-1], 2).kets) == 15
    assert measurement_rank(make_scheme("pauli", 2, detectors=2).kets, detectors=1) == 9
    assert measurement_rank(make_scheme(["H", "D"], 1).kets, detectors=2) == 3


def test_scatter_of_readbacks_does_not_complete_a_set():
    rng = np.random.default_rng(0)
    linear = [[Geometry().angles(a), Geometry().angles(b)] for a in "HVDA" for b in "HVDA"]
    angles = np.array(linear) + rng.normal(0, 0.02, (16, 2, 2))
    assert measurement_rank(Geometry().projection(angles[..., 0], angles[..., 1])) == 9


def test_own_settings_mix_letters_and_kets():
    scheme = make_scheme(["hd", ("R", [3, 4j]), ([2, 2], "V")], 2)
    assert scheme.labels == ("HD", "R?", "DV")
    assert np.allclose(scheme.kets[1, 1], [0.6, 0.8j])


def test_named_states():
    assert np.allclose(density_matrix("w", 3).diagonal(), np.array([0, 1, 1, 0, 1, 0, 0, 0]) / 3)
    assert density_matrix("psi-", 2)[1, 2] == pytest.approx(-0.5)
    assert density_matrix("HV", 2)[1, 1] == 1
    assert density_matrix("R", 1, "H+iV")[1, 0] == pytest.approx(0.5j)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: make_scheme("james16", 3), "two qubits"),
        (lambda: make_scheme("sic", 2), "unknown scheme"),
        (lambda: make_scheme(["HH", "H"], 2), "each of 2"),
        (lambda: make_scheme("pauli", 9), "1 to 8"),
        (lambda: density_matrix("phi+", 3), "not of 3"),
        (lambda: density_matrix([[1, 1], [0, 0]], 1), "Hermitian"),
        (lambda: density_matrix([[2, 0], [0, -1]], 1), "negative eigenvalue"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
