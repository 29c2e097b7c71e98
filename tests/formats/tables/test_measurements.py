"""Several measurements in one table, and repeats of one."""

import numpy as np
import pytest

from bluesky_tomo import read_measurements

from support.files import (
    PAULI,
    assert_lopsided,
    assert_states,
    codes,
    lines,
    read,
    refusal,
    saved,
    state_counts,
)
from support.states import LOPSIDED

OTHER = LOPSIDED.conj()
N, M = state_counts(), state_counts(OTHER)


def both(row, header, first, second, between=""):
    return lines(row.replace("@", first), header) + between + lines(row.replace("@", second), "", M)


def side_by_side(header, row="{x},{n},{m}"):
    return "\n".join([header, *(row.format(x=x, n=N[x], m=M[x]) for x in PAULI)])


def grid(counts, corner=""):
    rows = [[corner, *"HVDARL"], *([a, *(counts[a + b] for b in "HVDARL")] for a in "HVDARL")]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


TWO = {
    "sample column": (both("@,{label},{n}", "sample,basis,counts", "a", "b"), "a", "b"),
    "numbered": (
        both("{label},{n},@", "basis,counts,Sample ID", "7", "3"),
        "Sample ID 7",
        "Sample ID 3",
    ),
    "states": (both("@,{label},{n}", "state,basis,counts", "phi+", "psi-"), "phi+", "psi-"),
    "named once": (
        "sample,basis,counts\ncold" + both(",{label},{n}", "", "", "", "warm"),
        "cold",
        "warm",
    ),
    "interleaved": (side_by_side("sample,basis,counts", "s1,{x},{n}\ns2,{x},{m}"), "s1", "s2"),
    "any column": (
        both("@,{label},{n}", "pump angle,basis,counts", "0", "45"),
        "pump angle 0",
        "pump angle 45",
    ),
    "titles": (
        "Bell\n" + both("{label},{n}", "basis,counts", "", "", "\nNoisy\nbasis,counts\n"),
        "Bell",
        "Noisy",
    ),
    "numbered titles": ("run 1\n" + both("{label},{n}", "", "", "", "run 2\n"), "run 1", "run 2"),
    "no marks": (both("{label},{n}", "basis,counts", "", ""), "block 1", "block 2"),
    "grids": (f"one\n{grid(N)}\ntwo\n{grid(M)}", "one", "two"),
    "a column each": (side_by_side("basis,before,after"), "before", "after"),
    "bell states": (side_by_side("basis,phi plus,phi minus"), "phi plus", "phi minus"),
    "sample columns": (side_by_side("basis,sample 1,sample 2"), "sample 1", "sample 2"),
    "two tables": (side_by_side("on,,off,\nbasis,CC,basis,CC", "{x},{n},{x},{m}"), "on", "off"),
    "a row each": (
        "\n".join(
            ",".join(map(str, x)) for x in (["name", *N], ["x", *N.values()], ["y", *M.values()])
        ),
        "x",
        "y",
    ),
}


@pytest.mark.parametrize("name", TWO)
def test_each_measurement_gets_a_result(name):
    text, *names = TWO[name]
    found = read_measurements(saved(text))
    assert_states(found, LOPSIDED, OTHER)
    assert [each.metadata["measurement"] for each in found] == names
    assert "read_measurements" in refusal(text)
    for choice in (2, names[1].upper()):
        assert read(text, measurement=choice).counts.ravel().tolist() == list(M.values())


def test_samples_are_kept_apart_even_if_their_states_are_the_same():
    text = lines("a,{label},{n}", "sample,basis,counts") + lines("b,{label},{n}")
    found = read_measurements(saved(text), sample="BBO")
    assert [each.metadata["sample"] for each in found] == ["BBO, a", "BBO, b"]
    assert len(read(text, split_by="none")) == 72
    assert "one of 'a', 'b'" in refusal(text, measurement="c")


def test_blocks_in_the_order_of_a_scheme():
    text = both("9,8000,7000,{n}", "", "", "") + lines("9,8000,7000,{n}")
    found = read_measurements(saved(text), scheme="pauli", counts_column=4)
    assert_states(found, LOPSIDED, OTHER, LOPSIDED)
    assert "107 counts" in refusal(text.partition("\n")[2], scheme="pauli", counts_column=4)
    six = read_measurements(saved(lines("{n}") * 6), scheme="pauli", split_by="blocks")
    assert_states(six, *[LOPSIDED] * 6)


def noisy(seed, brightness=1.0, flicker=0.0):
    rng = np.random.default_rng(seed)
    return {x: rng.poisson(n / 1000 * brightness * rng.normal(1, flicker)) for x, n in N.items()}


def test_repeats_of_one_state_stay_together():
    text = lines("{label},{n}", "", noisy(0)) + lines("{label},{n}", "", noisy(1, brightness=3))
    assert (len(read(text)), codes(read(text))) == (72, [])
    text += lines("{label},{n}", "", noisy(2, flicker=0.08))
    assert (len(read(text)), codes(read(text))) == (108, ["assumed_repeats"])
    assert codes(read(text, split_by="none")) == []
    assert len(read_measurements(saved(text), split_by="blocks")) == 3
    text = "\n".join(["sample,basis,counts", *(f"{i},{x},{N[x]}" for x in PAULI for i in (1, 2))])
    assert len(read(text)) == 72


@pytest.mark.parametrize(
    "header", ["trial 1,trial 2,mean", "Run_1,Run_2,total", "counts rep1,counts rep2,std"]
)
def test_repeats_in_columns(header):
    text = side_by_side(f"basis,{header}", "{x},{n},{n},{n}")
    counts = read(text)
    assert_lopsided(counts)
    assert (len(counts), codes(counts)) == (72, [])
    assert f"line 2, column '{header.split(',')[1]}'" in refusal(
        text.replace(f",{N['HH']},{N['HH']}\n", ",-1,0\n")
    )


@pytest.mark.parametrize("header", ["basis,ch1,ch2", "basis,1,2"])
def test_columns_that_may_be_detectors_need_a_choice(header):
    text = side_by_side(header)
    assert "--split-by columns" in refusal(text)
    assert_states(read_measurements(saved(text), split_by="columns"), LOPSIDED, OTHER)


def test_a_column_that_may_be_the_input_is_not_taken_for_a_qubit():
    heading = "state"
    rows = [
        f"{a},{b},{90 if a == b else 10 if a + b in 'HVH' else 50}" for a in "HVDR" for b in "HVDR"
    ]
    text = "\n".join([f"{heading},projection,counts", *rows])
    assert "--split-by" in refusal(text).splitlines()[-1]
    found = read_measurements(saved(text), split_by=heading)
    assert [each.labels for each in found] == [tuple("HVDR")] * 4
    assert found[2].metadata["measurement"] == f"{heading} D"


def test_an_input_that_never_changes_is_a_remark():
    assert_lopsided(read(lines("HH,{label},{n}", "input,projection,counts")))


def test_a_few_delays_are_not_taken_for_histograms():
    assert "histograms" in refusal(both("@,{label},{n}", "delay (ps),basis,counts", "0", "50"))


def test_a_measurement_in_each_row_with_no_labels():
    rows = [["theta", *(f"I{i}" for i in range(1, 37)), "purity"]]
    rows += [[5, *N.values(), 0.9], [10, *M.values(), 0.9]]
    text = "\n".join(",".join(map(str, row)) for row in rows)
    assert "--split-by rows" in refusal(text)
    options = {"scheme": "pauli", "split_by": "rows"}
    assert "each row has 38 counts" in refusal(text, **options)
    found = read_measurements(saved(text), counts_column="2-37", **options)
    assert_states(found, LOPSIDED, OTHER)
    assert [each.metadata["measurement"] for each in found] == ["line 2", "line 3"]
    gap = text.replace(f"10,{M['HH']},", "10,,")
    assert "line 3, column 'I1'" in refusal(gap, counts_column="2-37", **options)
