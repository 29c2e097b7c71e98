"""Settings and conventions that a script keeps apart from its counts."""

from itertools import product

import numpy as np
import pytest

from bluesky_tomo import read_measurements

from support.files import (
    assert_lopsided,
    assert_states,
    codes,
    lines,
    outcomes,
    read,
    refusal,
    saved,
    state_counts,
)
from support.paper import KETS
from support.states import LOPSIDED

N = state_counts()
BASES = ["".join(each) for each in product("HDR", repeat=2)]


def test_kets_beside_the_counts_of_two_detectors():
    kets = [[complex(x) for letter in basis for x in KETS[letter]] for basis in BASES]
    counts = [[N[x] for x in outcomes(basis)] for basis in BASES]
    found = read(f"n = np.array({counts})\nmeasurements = np.array({kets})\n", "a.py")
    assert_lopsided(found)
    assert (found.counts.shape, codes(found)) == ((9, 4), ["assumed_array"])


def test_labels_and_counts_in_pieces():
    pieces = [
        f"    names = {outcomes(basis)}\n    counts = {[n[x] for x in outcomes(basis)]}\n"
        "    add(rows, names, counts)\n"
        for n in (N, state_counts(LOPSIDED.conj()))
        for basis in BASES
    ]
    text = f"def load(rows):\n{''.join(pieces)}tomo_input = np.array(rows)\n"
    assert_states(read_measurements(saved(text, "a.py")), LOPSIDED, LOPSIDED.conj())


@pytest.mark.parametrize(
    "text",
    [
        "n = [\n" + lines("    {n},  # {label}") + "]\n",
        f"labels = {list(N)}\nn = {list(N.values())}\n",
    ],
    ids=["comments", "list"],
)
def test_an_order_is_compared_with_the_labels_in_the_script(text):
    assert_lopsided(read(text, "a.py"))
    assert codes(read(text, "a.py", scheme="pauli")) == []
    (warning,) = read(text, "a.py", projectors="HVRLDAxHVRLDA").warnings
    assert "Count 3 was taken as HR" in warning.message


@pytest.mark.parametrize(
    ("line", "is_other"),
    [
        ("R = (H + 1j*V)/np.sqrt(2)", True),
        ("R = np.array([1, 1j]) / np.sqrt(2)", True),
        ("# R: (H+iV)/sqrt 2", True),
        ("handedness = 'H+iV'", True),
        ("R = np.array([1, -1j])\nL = np.array([1, 1j])", False),
        ("R = (H - 1j*V)/np.sqrt(2)\nL = (H + 1j*V)/np.sqrt(2)", False),
    ],
)
def test_a_script_that_defines_the_other_r(line, is_other):
    text = f"{line}\ncounts = {N}\n"
    assert codes(read(text, "a.py")) == ["assumed_handedness"] * is_other
    assert codes(read(text, "a.py", handedness="H+iV")) == []


def test_a_later_change_by_a_method():
    assert codes(read(f"counts = {N}\ncounts.update(DD=5)\n", "a.py")) == ["assumed_array"]


def test_neither_a_block_comment_nor_a_list_of_angles_holds_the_counts():
    old = lines("{label} = 7{n};")
    text = f"%{{\n{old}%}}\ntheta = {[x * x for x in range(36)]};\nn = {list(N.values())};\n"
    counts = read(text, "a.m", scheme="pauli")
    assert_lopsided(counts)
    (warning,) = counts.warnings
    assert "and not line2 (36 labels" in warning.message


def test_a_dictionary_for_each_of_three_qubits():
    third = {"H": 4, "V": 0, "D": 2, "R": 2}
    nested = {
        a: {b: {c: N[a + b] * share for c, share in third.items()} for b in "HVDR"} for a in "HVDR"
    }
    found = read_measurements(saved(f"counts = {nested}\n", "a.py"))
    assert_states(found, np.kron(LOPSIDED, np.diag([1, 0])))


def test_measurements_along_the_last_axis_are_not_interleaved():
    both = np.transpose([list(N.values()), list(state_counts(LOPSIDED.conj()).values())])
    text = f"n = {both.reshape(6, 6, 2).tolist()}\n"
    assert "--split-by columns" in refusal(text, "a.py", scheme="pauli")
    found = read_measurements(saved(text, "a.py"), scheme="pauli", split_by="columns")
    assert_states(found, LOPSIDED, LOPSIDED.conj())


def test_a_column_for_each_basis():
    counts = np.transpose([[N[x] for x in outcomes(basis)] for basis in BASES])
    assert_lopsided(read(f"n = {counts.tolist()}\n", "a.py", projectors="ZXYxZXY"))
