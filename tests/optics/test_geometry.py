from itertools import product

import numpy as np
import pytest

from bluesky_tomo import InputError
from bluesky_tomo.optics import Geometry, Plate, polarization, waveplate_matrix

from support import paper
from support.states import overlap

LAYOUTS = list(product(["qwp-hwp", "hwp-qwp"], "VH", ["vertical", "horizontal"]))


@pytest.mark.parametrize("angle", [0, 13, 45, -71.5])
def test_jones_matrices_are_the_papers_up_to_a_phase(angle):
    for retardance, printed in [(90, paper.qwp_matrix(angle)), (180, paper.hwp_matrix(angle))]:
        assert abs(np.vdot(printed, waveplate_matrix(angle, retardance))) == pytest.approx(2)


def test_table_1_both_ways():
    for label, angles in zip(paper.LABELS, paper.ANGLES, strict=True):
        for letter, pair in zip(label, angles, strict=True):
            assert overlap(Geometry().projection(*pair), paper.KETS[letter]) == pytest.approx(1)
            assert Geometry().angles(letter) == tuple(pair)


@pytest.mark.parametrize(("order", "port", "zero"), LAYOUTS)
def test_projection_follows_the_papers_matrices(order, port, zero):
    hwp, qwp = 17.0, -38.0
    half, quarter = (angle if zero == "vertical" else 90 - angle for angle in (hwp, qwp))
    plates = [paper.qwp_matrix(quarter), paper.hwp_matrix(half)]
    first, second = plates if order == "qwp-hwp" else plates[::-1]
    passed = Geometry(order, port, zero).projection(hwp, qwp)
    assert overlap(passed, first @ second @ paper.KETS[port]) == pytest.approx(1)


@pytest.mark.parametrize(("order", "port", "zero"), LAYOUTS)
def test_angles_reach_any_state(order, port, zero):
    ideal = Geometry(order, port, zero)
    imperfect = Geometry(order, port, zero, Plate(176), Plate(94))
    for state in [*"HVDARL", *np.random.default_rng(1).normal(size=(12, 2, 2)) @ [1, 1j]]:
        for geometry, leak in [(ideal, 1e-12), (ideal.mirrored(), 1e-12), (imperfect, 5e-3)]:
            passed = geometry.projection(*geometry.angles(state))
            assert overlap(passed, polarization(state)) > 1 - leak


def test_imperfect_plates_reach_exactly_what_they_can():
    geometry = Geometry(hwp=Plate(184), qwp=Plate(86))
    for angles in np.random.default_rng(2).uniform(-90, 90, (20, 2)):
        state = geometry.projection(*angles)
        assert overlap(geometry.projection(*geometry.angles(state)), state) > 1 - 1e-8


def test_mirror_conjugates():
    geometry = Geometry(hwp=Plate(175), qwp=Plate(93))
    assert np.allclose(geometry.mirrored().projection(10, 20), geometry.projection(10, 20).conj())


def test_calibration_error_is_a_change_of_the_plates():
    believed = Geometry(hwp=Plate(180, 10, -1), qwp=Plate(90, 5))
    true = Geometry(hwp=Plate(183, 11, -1), qwp=Plate(94, 7))
    hwp, qwp = true.hwp.angle(believed.hwp.reading(20)), true.qwp.angle(believed.qwp.reading(30))
    assert np.allclose(believed.projection(20, 30, [1, 2, 3, 4]), true.projection(hwp, qwp))


def test_survives_as_plain_data():
    geometry = Geometry("hwp-qwp", "H", hwp=Plate(181, 2, -1), covariance=np.eye(4))
    assert Geometry.from_dict(geometry.to_dict()) == geometry


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Geometry(port="D"), "port"),
        (lambda: Plate(90, sense=0), "sense"),
        (lambda: Geometry().angles("X"), "letters"),
        (lambda: Geometry().angles([0, 0]), "not both zero"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
