"""Plate angles, against counts from Jones matrices that are written out here."""

from itertools import product

import numpy as np
import pytest

from bluesky_tomo import read_counts
from bluesky_tomo.formats import write_counts
from bluesky_tomo.formats.parsing import geometry_text, parse_geometry
from bluesky_tomo.optics import Geometry, Plate

from support.files import assert_lopsided, codes, fitted, read, refusal
from support.states import LOPSIDED

# (hwp, qwp): the paper's, and those of a half-wave plate first and a polarizer that passes H.
PAPER = {"H": (45, 0), "V": (0, 0), "D": (22.5, 45), "A": (-22.5, 45)}
PAPER |= {"R": (22.5, 0), "L": (22.5, 90)}
OTHER = {"H": (0, 0), "V": (45, 0), "D": (-22.5, 0), "A": (22.5, 0), "R": (0, -45), "L": (0, 45)}


def jones(angle, retardance):
    """With the fast axis `angle` from V toward D."""
    fast = np.array([np.sin(np.radians(angle)), np.cos(np.radians(angle))])
    along = np.outer(fast, fast)
    return along + np.exp(1j * np.radians(retardance)) * (np.eye(2) - along)


def passed(hwp, qwp, other=False, retardances=(180, 90)):
    half, quarter = jones(hwp, retardances[0]), jones(qwp, retardances[1])
    return half @ quarter @ [1, 0] if other else quarter @ half @ [0, 1]


def table(angles=PAPER, labels=False, readings=lambda x: x, first=(180, 90), rename=""):
    rows = ["basis," * labels + "hwp1,qwp1,hwp2,qwp2,counts"]
    for a, b in product(angles, repeat=2):
        other = angles is OTHER
        ket = np.kron(passed(*angles[a], other, first), passed(*angles[b], other))
        cells = [*readings(np.array([*angles[a], *angles[b]])), 1e7 * ket.conj() @ LOPSIDED @ ket]
        label = (a + b).translate(str.maketrans(rename, rename[::-1]))
        rows.append(f"{label}," * labels + ",".join(f"{each.real:.2f}" for each in cells))
    return "\n".join(rows)


@pytest.mark.parametrize(
    ("geometry", "changes"),
    [
        ("paper", {}),
        ("sense=-1", {"readings": lambda x: -x}),
        ("qwp_sense=-1", {"readings": lambda x: x * [1, -1, 1, -1]}),
        ("sense=-1,sense2=1", {"readings": lambda x: x * [-1, -1, 1, 1]}),
        ("zero=horizontal", {"readings": lambda x: 90 - x}),
        ("order=hwp-qwp,port=H", {"angles": OTHER}),
        ("hwp_offset=3, qwp2_offset=-20", {"readings": lambda x: np.add(x, [3, 0, 3, -20])}),
        (Geometry(qwp=Plate(90, 8, -1)), {"readings": lambda x: x * [1, -1, 1, -1] + [0, 8, 0, 8]}),
        ("hwp1_retardance=171,qwp1_retardance=97", {"first": (171, 97)}),
        (["qwp_retardance=97", Geometry()], {"first": (180, 97)}),
    ],
)
def test_each_part_of_the_geometry_reaches_the_state(geometry, changes):
    counts = read(table(**changes), geometry=geometry)
    assert_lopsided(counts)
    assert codes(counts) == []
    write_counts(counts, "again.csv")
    assert_lopsided(read_counts("again.csv"))


def test_offsets_in_a_table_that_we_wrote_are_not_applied_twice():
    plate = '{"retardance": %d, "offset": 12.0, "sense": -1}'
    one = f'{{"hwp": {plate % 180}, "qwp": {plate % 90}}}'
    assert_lopsided(read(f'# bluesky-tomo: {{"geometry": [{one}, {one}]}}\n{table()}'))


@pytest.mark.parametrize(
    ("geometry", "expected"),
    [
        ("qwp3_offset=1", "analyzer 3 of only 2"),
        ("qwp0_offset=1", "numbered from 1"),
        ("qwp_retardance=0.26", "in degrees"),
        ("retardance=94", "qwp_retardance=94"),
        ("port=H,port=V", "twice"),
        ("hwp_offset=nan", "number of degrees"),
        ([Geometry()], "each of 2"),
        (3, "each of 2"),
    ],
)
def test_a_faulty_geometry(geometry, expected):
    assert expected in refusal(table(), geometry=geometry)


@pytest.mark.parametrize("text", ["paper", "order=hwp-qwp,port2=H,sense=-1,qwp1_retardance=94.5"])
def test_a_geometry_is_written_as_it_is_read(text):
    assert geometry_text(parse_geometry(text, 2)) == text


def test_labels_that_agree_keep_their_angles():
    counts = read(table(labels=True))
    assert (codes(counts), counts.angles[1].tolist()) == ([], [[45, 0], [0, 0]])


@pytest.mark.parametrize("offsets", [0, [10, 200, -3, 0]])
def test_the_geometry_that_makes_labels_and_angles_agree_is_named(offsets):
    text = table(OTHER, labels=True, readings=lambda x: x + offsets)
    for geometry, code in ((None, "assumed_geometry"), ("port=H", "labels_disagree")):
        (warning,) = read(text, geometry=geometry).warnings
        named = warning.message.split("--geometry ")[1].split()[0].rstrip(".")
        assert (warning.code, named[:20]) == (code, "order=hwp-qwp,port=H")
        assert_lopsided(counts := read(text, geometry=named))
        assert codes(counts) == []
    np.testing.assert_allclose(read(text).angles, counts.angles)


def test_labels_whose_r_is_the_other_one():
    text, geometry = table(OTHER, labels=True, rename="RL"), "order=hwp-qwp,port=H"
    for given in (None, geometry):
        assert f"{geometry} --handedness H+iV" in read(text, geometry=given).warnings[0].message
        assert_lopsided(counts := read(text, geometry=given, handedness="H+iV"))
        kets = counts.geometry[1].projection(*counts.angles[:, 1].T)
        np.testing.assert_allclose(abs((kets.conj() * counts.projectors[:, 1]).sum(1)), 1)
    assert codes(counts) == []


def test_one_label_that_contradicts_its_angles_is_named():
    text = table(labels=True).replace("VA,", "VD,")
    assert "1 of 36 rows, such as VD (line 11)" in read(text).warnings[0].message
    assert_lopsided(read(text, geometry="paper"))


def test_retardances_apply_to_labels_without_angles():
    rows = [line.split(",") for line in table(labels=True, first=(180, 99)).split("\n")]
    text = "\n".join(f"{row[0]},{row[-1]}" for row in rows)
    assert abs(fitted(read(text)) - LOPSIDED).max() > 0.01
    assert_lopsided(counts := read(text, geometry="qwp1_retardance=99"))
    assert codes(counts) == ["assumed_angles"]
    assert "no columns of plate angles" in refusal(text, geometry="sense=-1")
