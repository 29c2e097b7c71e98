"""Arrays that a script builds in other ways than as one list."""

import json
from itertools import product

import pytest

from support.files import assert_lopsided, codes, outcomes, read, refusal, state_counts
from support.paper import LABELS

N = state_counts()
ORDERED = [N[label] for label in LABELS]
LETTERS = {"Z": "H", "X": "D", "Y": "R"}
BASES = ["".join(each) for each in product("XZY", repeat=2)]
ROWS = [[N[x] for x in outcomes(LETTERS[a] + LETTERS[b])] for a, b in BASES]


@pytest.mark.parametrize("first", [0, 1])
def test_a_dictionary_with_numbered_keys(first):
    numbered = dict(reversed(list(enumerate(ORDERED, first))))
    assert_lopsided(read(f"coinc = {numbered}\n", "a.py", scheme="james16"))
    assert_lopsided(read(json.dumps({"coinc": numbered}), "a.json", scheme="james16"))


def test_numbered_keys_with_a_gap_are_refused():
    numbered = dict(zip([*range(15), 16], ORDERED, strict=True))
    assert "no counts" in refusal(f"coinc = {numbered}\n", "a.py", scheme="james16")


def by_element(template, first):
    return "".join(
        f"{template[0]} {basis}\n"
        + "".join(template[1:].format(i, j, n) + "\n" for j, n in enumerate(row, first))
        for i, (basis, row) in enumerate(zip(BASES, ROWS, strict=True), first)
    )


@pytest.mark.parametrize(
    ("template", "first", "name"),
    [("%m({},{})={};", 1, "a.m"), ("#m[{}, {}] = {}", 0, "a.py"), ("#m[{}][{}] = {}", 0, "a.py")],
)
def test_a_matrix_that_is_set_element_by_element_under_its_bases(template, first, name):
    text = by_element(template, first)
    counts = read(text, name, handedness="H-iV")
    assert_lopsided(counts)
    assert codes(counts) == ["assumed_array", "assumed_column"]
    assert "one by one" in refusal(text.rstrip().rpartition("\n")[0], name, array="m")


def test_a_later_change_to_an_element_of_a_matrix_is_not_passed_over():
    counts = read(f"n = {ROWS}\nn[2, 1] = 40\n", "a.py", projectors="XZYxXZY", handedness="H-iV")
    assert "changed later" in counts.warnings[0].message


def test_a_list_that_nothing_calls_counts_is_named():
    text = "import numpy\ndpi = 300\nmargins = [7, 2, 5, 3]\n"
    assert "those of margins" in refusal(text, "a.py")
    assert codes(read(text, "a.py", scheme="stokes")) == ["assumed_array"]
    assert codes(read(text, "a.py", scheme="stokes", array="margins")) == []
