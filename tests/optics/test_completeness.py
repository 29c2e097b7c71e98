"""What a refusal of too few projections advises."""

import re
from itertools import product

import numpy as np
import pytest

from bluesky_tomo import Counts, InputError, analyze
from bluesky_tomo.optics import Geometry

from support.paper import KETS, LABELS


def refusal(counts):
    with pytest.raises(InputError) as caught:
        analyze(counts, errors="none")
    return str(caught.value)


def advised(message):
    return re.search("Measuring (.*) would", message)[1].split(", ")


def rank(labels):
    kets = [np.kron(KETS[a], KETS[b]) for a, b in labels]
    return np.linalg.matrix_rank([np.outer(each, each.conj()).ravel() for each in kets])


@pytest.mark.parametrize("forgotten", LABELS)
def test_one_projection_completes_a_set_that_lacks_one(forgotten):
    labels = [each for each in LABELS if each != forgotten]
    (named,) = advised(refusal(Counts.from_labels(labels, [100] * 15)))
    assert rank([*labels, named]) == 16
    assert forgotten != "DR" or named == "DR"


def test_two_bases_lack_circular_light():
    labels = list(map("".join, product("HVDA", repeat=2)))
    message = refusal(Counts.from_labels(labels, [100] * 16))
    assert "qubits 1, 2 needs settings with R or L" in message
    assert (len(advised(message)), rank(labels + advised(message))) == (7, 16)


def test_two_detectors_lack_a_basis():
    labels = [a + b for a in "HDR" for b in "HDR" if a + b != "RH"]
    assert advised(refusal(Counts.from_labels(labels, np.full((8, 4), 100)))) == ["RH"]


def test_the_order_of_plates_that_completes_a_set():
    pairs = [(0, 0), (45, 0), (22.5, 0), (0, 45)]
    angles = list(product(pairs, repeat=2))
    assert "--geometry order=hwp-qwp" in refusal(Counts.from_angles(angles, [100] * 16))
    analyze(
        Counts.from_angles(angles, [100] * 16, geometry=[Geometry("hwp-qwp")] * 2), errors="none"
    )
    assert "--geometry" not in refusal(Counts.from_angles(angles[:9], [100] * 9))
