"""Repeats of one state under an unsteady source, and states that really differ."""

from itertools import product

import numpy as np
import pytest

from bluesky_tomo import InputError, analyze, read_measurements

from support.files import PAULI, codes, outcomes, probability, read, saved
from support.paper import LABELS
from support.states import LOPSIDED

BASES = ["".join(each) for each in product("HDR", repeat=2)]
SOURCES = {
    "wave": lambda share, rng: 1 + 0.35 * np.sin(4 * share),
    "flicker": lambda share, rng: rng.lognormal(0, 0.3),
    "ripple": lambda share, rng: rng.normal(1, 0.04),
}


def blocks(labels, source, states=(LOPSIDED,) * 3, heading="", marks=("", "", "")):
    rng, two_detectors = np.random.default_rng(2), labels is BASES
    counts = "counts_TT,counts_TR,counts_RT,counts_RR" if two_detectors else "counts"
    rows = [f"projection,{counts},{heading}"]
    for block, (rho, mark) in enumerate(zip(states, marks, strict=False)):
        for row, label in enumerate(labels):
            pairs = 3e4 * SOURCES[source](block + row / len(labels), rng)
            shares = [probability(x, rho) for x in (outcomes(label) if two_detectors else [label])]
            rows.append(",".join([label, *(str(rng.poisson(pairs * x)) for x in shares), mark]))
    return "\n".join(rows)


@pytest.mark.parametrize(
    ("labels", "source"),
    list(product((LABELS, PAULI, BASES), ("wave", "flicker"))),
    ids=lambda each: each if isinstance(each, str) else len(each),
)
def test_an_unsteady_source_is_no_other_state(labels, source):
    counts = read(blocks(labels, source))
    assert (len(counts), codes(counts)) == (3 * len(labels), ["assumed_repeats"])


@pytest.mark.parametrize("labels", [LABELS, PAULI, BASES], ids=len)
@pytest.mark.parametrize("source", ["wave", "ripple"])
def test_another_state_shows_through_an_unsteady_source(labels, source):
    flip = np.kron([[0, 1], [1, 0]], np.eye(2))
    text = blocks(labels, source, (LOPSIDED, flip @ LOPSIDED @ flip))
    assert len(read_measurements(saved(text))) == 2


@pytest.mark.parametrize(
    ("heading", "marks"),
    [("pass", "abc"), ("k", "012"), ("started", ("9:05", "9:40", "10:15"))],
)
def test_a_column_that_only_counts_the_repeats(heading, marks):
    assert len(read(blocks(LABELS, "ripple", heading=heading, marks=marks))) == 48


def test_a_column_of_conditions_separates_only_what_the_source_cannot_explain():
    marks = {"heading": "crystal", "marks": ("BBO", "KTP")}
    assert len(read(blocks(PAULI, "ripple", **marks))) == 72
    states = LOPSIDED, 0.7 * LOPSIDED + 0.3 * np.eye(4) / 4
    assert len(read_measurements(saved(blocks(PAULI, "ripple", states, **marks)))) == 2


def test_a_shorter_scan_of_another_state_is_not_pooled():
    second = blocks(LABELS, "ripple", [LOPSIDED.conj()]).partition("\n")[2]
    found = read_measurements(saved(f"{blocks(PAULI, 'ripple', [LOPSIDED])}\n{second}"))
    assert list(map(len, found)) == [36, 16]


def test_angles_that_coincide_only_under_the_assumed_geometry_are_no_repeats():
    text = "hwp,qwp,counts\n0,0,130\n45,0,870\n22.5,0,550\n-22.5,0,450\n0,45,250\n0,-45,750\n"
    with pytest.raises(InputError, match="order=hwp-qwp"):
        analyze(read(text), errors="none")


def test_flicker_in_sixteen_settings_is_seldom_taken_for_another_state():
    rng = np.random.default_rng(0)
    plus, minus = (
        0.95 * np.outer(ket, ket) / 2 + np.eye(4) / 80 for ket in ([1, 0, 0, 1], [1, 0, 0, -1])
    )

    def is_split(*states):
        means = [3e4 * probability(x, rho) for rho in states for x in LABELS]
        counts = rng.poisson(means * rng.lognormal(0, 0.25, len(means)))
        rows = map("{},{}".format, list(LABELS) * len(states), counts)
        return len(read_measurements(saved("\n".join(rows)))) > 1

    assert sum(is_split(plus, plus, plus) for _ in range(20)) <= 1
    assert all(is_split(plus, minus) for _ in range(10))
