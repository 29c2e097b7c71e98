"""Counts in scripts, notebooks and JSON."""

import json
from pathlib import Path

import numpy as np
import pytest

from bluesky_tomo import read_measurements

from support.files import (
    PAULI,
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
from support.states import LOPSIDED

N, MIRRORED = state_counts(), state_counts(LOPSIDED.conj())
VALUES = list(N.values())
BASES = {
    a + b: outcomes("HDR"["ZXY".index(a)] + "HDR"["ZXY".index(b)]) for a in "ZXY" for b in "ZXY"
}
CODE = """import numpy as np
from pathlib import Path
H = np.array([1, 0]); V = np.array([0, 1]); D = (H + V) / np.sqrt(2)
a = 1; d = 20; m = 30; p = 4
x = 10; y = 20; z = 30
sigma_y = [[0, -1j], [1j, 0]]
ticks = [0, 10, 20, 30]
Path("ran").touch()
"""


def notebook(*cells):
    listed = [{"cell_type": "code", "source": each.splitlines(keepends=True)} for each in cells]
    return json.dumps({"cells": [{"cell_type": "markdown", "source": ["N_HH = 1"]}, *listed]})


LABELLED = {
    "a.txt": lines("N_{label} = {n}"),
    "b.txt": lines("n{label}={n}; # 10 s").lower(),
    "c.py": CODE + lines("    counts['{label}'] = {n:_}"),
    "d.m": "clear;\n" + lines("C{label} = {n};  % raw"),
    "e.txt": lines("  '{label}': {n},"),
    "f.txt": f"second try\n{N}",
    "g.json": json.dumps(N),
    "h.json": json.dumps({"date": "today", "n_qubits": 2, "run": {"counts": N}}, indent=1),
    "i.py": CODE + f"data = { {basis: {x: N[x] for x in each} for basis, each in BASES.items()} }",
    "j.json": json.dumps([{"basis": x, "counts": n} for x, n in N.items()]),
    "k.json": json.dumps({"basis": PAULI, "coincidences": VALUES}),
    "l.py": CODE + f"labels = {PAULI}\nseen = np.array({VALUES}, dtype=float)",
    "m.py": f"data = {list(N.items())}",
    "n.py": f"data = { {tuple(x): n for x, n in N.items()} }",
    "o.py": f"data = dict({', '.join(f'{x}={n}' for x, n in N.items())})",
    "p.py": f"{', '.join(PAULI)} = {', '.join(map(str, VALUES))}",
    "q.ipynb": notebook("%matplotlib inline\n" + CODE, lines("N_{label} = {n}")),
    "quoted.json": json.dumps({x: str(n) for x, n in N.items()}),
    "r.json": str(N),
    "s.json": json.dumps({x: {"counts": n, "time": 2} for x, n in N.items()}),
    "t.js": f"const counts = {{{', '.join(f'{x}: {n}' for x, n in N.items())}}};",
    "u.m": "names = {"
    + " ".join(map(repr, PAULI))
    + "};\nc = ["
    + " ".join(map(str, VALUES))
    + "]';",
    "v.jl": "counts = Dict(" + ", ".join(f'"{x}" => {n}' for x, n in N.items()) + ")",
}


@pytest.mark.parametrize("name", LABELLED)
def test_labelled_counts_are_found_and_nothing_is_executed(name):
    counts = read(LABELLED[name], name)
    assert dict(zip(counts.labels, counts.counts.ravel(), strict=True)) == N
    assert codes(counts) == ["assumed_array"] * (name in ("l.py", "u.m"))
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "text",
    [
        CODE + f"counts = {VALUES}",
        f"counts = np.array({VALUES}).reshape(6, 6)",
        repr(np.array(VALUES)),
        str(np.array(VALUES)),
        "n = [" + " ...\n".join(map(str, VALUES)) + "];",
        "n = [\n" + ";\n".join(map(str, VALUES)) + "];",
        "n = zeros(36, 1);\n" + "\n".join(f"n({i + 1}) = {x};" for i, x in enumerate(VALUES)),
        f"n <- c{tuple(VALUES)}",
        "n = {" + str(VALUES)[1:-1] + "};",
    ],
)
def test_a_list_needs_its_order(text):
    assert "--scheme pauli" in refusal(text, "a.txt")
    assert read(text, "a.txt", scheme="pauli").counts.ravel().tolist() == VALUES


def test_the_lines_of_a_matlab_matrix_are_its_rows():
    text = "m = [\n" + lines("50000 40000 {n}") + "];"
    assert "--counts-column 3" in refusal(text, "a.m", scheme="pauli")
    assert_lopsided(read(text, "a.m", scheme="pauli", counts_column=3))


@pytest.mark.parametrize("keys", [["00", "01", "10", "11"], ["++", "+-", "-+", "--"], None])
def test_the_outcomes_of_each_basis(keys):
    data = {basis: [N[x] for x in each] for basis, each in BASES.items()}
    if keys:
        data = {basis: dict(zip(keys[::-1], x[::-1], strict=True)) for basis, x in data.items()}
    counts = read(json.dumps(data), "a.json")
    assert_lopsided(counts)
    assert (counts.detectors, codes(counts)[0]) == (2, "assumed_bases")


def test_times_beside_the_counts_are_used():
    times = {x: 1 + row % 3 for row, x in enumerate(PAULI)}
    longer = {x: n * times[x] for x, n in N.items()}
    assert_lopsided(read(f"counts = {longer}\ntimes = {times}", "a.py"))
    assert_lopsided(
        read(lines("N_{label} = {n}", "", longer) + lines("t_{label} = {n}", "", times))
    )
    text = f"counts = {list(longer.values())}\nexposure = {list(times.values())}"
    assert_lopsided(read(text, "a.py", scheme="pauli"))


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        (f"before = {N}\nafter = {MIRRORED}", "before", "after"),
        (f"n = {N}\nn = {MIRRORED}", "n#1", "n#2"),
        (lines("N_{label} = {n}") + lines("N_{label} = {n}", "", MIRRORED), "N_*#1", "N_*#2"),
        (json.dumps({"a": {"counts": N}, "b": {"counts": MIRRORED}}), "a/counts", "b/counts"),
    ],
    ids=range(4),
)
def test_several_candidates_are_listed(text, first, second):
    message = refusal(text, "a.txt")
    assert message.index(f"{first} (36 labels") < message.index(f"{second} (36 labels")
    assert_lopsided(read(text, "a.txt", array=first))
    assert_states([read(text, "a.txt", array=second)], LOPSIDED.conj())
    assert "nothing is called 'x'" in refusal(text, "a.txt", array="x")


def test_labels_of_another_example_are_not_taken():
    text = f"basis = {PAULI[::-1]}\ncounts = {VALUES}\nbasis = {PAULI}"
    assert refusal(text, "a.py").endswith('--label-columns "basis#2"')
    assert_lopsided(read(text, "a.py", label_columns="basis#2"))
    assert_lopsided(read(text, "a.py", scheme="pauli"))


def test_a_pattern_gives_a_result_for_each_candidate():
    found = read_measurements(saved(f"run_a = {N}\nrun_b = {MIRRORED}", "a.py"), array="run*")
    assert_states(found, LOPSIDED, LOPSIDED.conj())
    assert [each.metadata["sample"] for each in found] == ["run_a", "run_b"]


@pytest.mark.parametrize(
    "row", ["'{label}': [{n}, 5, 7{n}],", "{label} [{n}, 5, 7{n}]", "('{label}', {n}, 5, 7{n}),"]
)
def test_lists_of_several_series_need_a_choice(row):
    assert "could each hold" in refusal(lines(row), "a.txt")
    assert_lopsided(read(lines(row), "a.txt", counts_column=2))


def test_a_label_with_a_shorter_list_is_left_out_with_a_warning():
    text = f"series = { {x: [n, 1, 2] for x, n in N.items()} | {'LL': [7]} }"
    assert "source code" in refusal(text, "a.py")
    counts = read(text, "a.py", counts_column=2)
    assert_lopsided(counts)
    assert (len(counts), counts.warnings[0].message[-3:]) == (35, "LL.")


@pytest.mark.parametrize("value", ["12 + 3", "15 // 2", "15 % 2", "n * 2", "1,234", "int(input())"])
def test_a_count_that_is_calculated_is_never_dropped_or_cut_short(value):
    assert "of HV" in refusal(CODE + lines("N_{label} = {n}").replace(str(N["HV"]), value), "a.py")
    if "," not in value:
        assert "of HV" in refusal(f"counts = {N}".replace(str(N["HV"]), value), "a.py")


def test_a_count_that_is_set_again():
    text = lines("N_{label} = {n}")
    assert "set twice" in refusal(text + "N_HV = 3", "a.py")
    assert "twice" in refusal(f"n = {N}".replace("'LL'", "'HV'"), "a.py")
    for again in ("N_HV -= 3", "N_HV = N_HV - dark"):
        assert "N_HV is changed later" in read(text + again, "a.py").warnings[0].message
    for again in ("n[3] = 9", "n = n - dark"):
        assert codes(read(f"n = {VALUES}\n{again}", "a.py", scheme="pauli")) == ["assumed_array"]
    assert codes(read(f"n = {N}\nn['HV'] = 3", "a.py")) == ["assumed_array"]


def test_a_script_without_counts_shows_the_table_to_make():
    message = refusal(notebook("import numpy\ncounts = numpy.load('a.npy')"), "a.ipynb")
    assert "Jupyter notebook" in message
    assert message.endswith("projection,counts\n    HH,34749\n    HV,324")


def test_assignments_above_a_table_are_its_preamble():
    assert_lopsided(
        read(
            "H = 45\nV = 0\nD = 22.5\nR = 22.5\nlimits = [1, 20, 3, 4]\n"
            + lines("{label},{n}", "basis,counts")
        )
    )


def test_quantum_tomographys_matrix_in_a_script():
    rows = [[1, 0, 70, 1, 0], [1, 0, 30, 0, 1], [1, 0, 50, 1, 1], [1, 0, 40, 1, -1j]]
    text = f"t = Tomography()\ntomo_input = np.array({rows})\nt.fit(tomo_input)"
    assert refusal(text, "a.py").endswith("--array tomo_input")
    assert read(text, "a.py", array="tomo_input").labels == tuple("HVDR")
