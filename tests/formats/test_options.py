"""Each option of reading and of analysis does to a complex state what it says."""

import json
from dataclasses import fields
from itertools import product

import numpy as np
import pytest

from bluesky_tomo.formats.options import FOR_PROCESSES, FOR_TAGS, GATING, ReadOptions
from bluesky_tomo.optics import Geometry

from support.files import PAULI, lines, outcomes, probability, saved, state_counts
from support.paper import KETS
from support.running import cli, cli_json
from support.states import LOPSIDED

N, MIRRORED = state_counts(), state_counts(LOPSIDED.conj())
WEIGHT = {label: 1 + row % 3 for row, label in enumerate(PAULI)}
BASES = [a + b for a, b in product("HDR", repeat=2)]
PLAIN = lines("{label},{n}", "basis,counts")
LEAK = np.array([[0.9, 0.1], [0.1, 0.9]])


def table(header, row, labels=PAULI):
    return "\n".join([header, *(",".join(map(str, row(x))) for x in labels)]).strip()


def two_detectors(change):
    def row(x):
        return [x, *change(np.array([1e7 * probability(each) for each in outcomes(x)]), x)]

    return table("basis,counts_TT,counts_TR,counts_RT,counts_RR", row, BASES)


def with_background(header, singles=1e7, time=1):
    """Accidentals of 1e5 per second, in a window of 1 ns."""
    return table(header, lambda x: [x, (N[x] + 1e5) * time, singles, singles])


def kwiat(row, labels=PAULI):
    return str([[1, *row(x), *np.ravel([KETS[y] for y in x]).tolist()] for x in labels])


def by_qubit_singles(x):
    singles = np.array([3e6, 1e6, 2e7, 5e6]) * [1 + BASES.index(x) % 2, 1, 1, 1]
    background = np.outer(singles[:2], singles[2:]).ravel() * 1e-8
    return [*singles.tolist(), *(background + [N[each] for each in outcomes(x)]).tolist()]


def workbook():
    import openpyxl

    book = openpyxl.Workbook()
    for sheet, counts in ((book.active, MIRRORED), (book.create_sheet("b"), N)):
        for row in counts.items():
            sheet.append(row)
    book.save("a.xlsx")
    return "a.xlsx"


def angles(x):
    return [angle for each in x for angle in Geometry().angles(each)]


# For each option: a file, the option's value, and other options. Only with it is the state right.
READING = {
    "handedness": (lines("{label},{n}", "", MIRRORED), "H+iV"),
    "window": (with_background("basis,counts,s1,s2"), 1e-9, "--accidentals"),
    "pulse_rate": (with_background("basis,counts,s1,s2"), 1e9, "--accidentals"),
    "time": (with_background("basis,counts,s1,s2", 4e7, 4), 4, "--accidentals", "--window", 1e-9),
    "efficiency": (two_detectors(lambda n, x: n * [1, 0.5, 0.8, 0.4]), "1,0.5,0.8,0.4"),
    "crosstalk": (two_detectors(lambda n, x: np.kron(LEAK, LEAK) @ n), 0.1),
    "scheme": (lines("{n}"), "pauli"),
    "projectors": (table("", lambda x: [N[x]], PAULI[::-1]), "LRADVHxLRADVH"),
    "geometry": (table("h1,q1,h2,q2,n", lambda x: [*np.negative(angles(x)), N[x]]), "sense=-1"),
    "grid_rows": (table(",H,V,D,R", lambda b: [b, *(N[a + b] for a in "HVDR")], "HVDR"), "second"),
    "sheet": (workbook, "b"),
    "array": (f"a = {MIRRORED}\nb = {N}", "b"),
    "separator": (lines("{label};1;2;3,{n},{label}"), "comma"),
    "decimal": (table("", lambda x: [f"{x};{round(N[x] / 20, -1):,.0f}"]), "point"),
    "label_columns": (table("A,B,n", lambda x: [x[1], x[0], N[x]]), "B,A"),
    "angle_columns": (table("h2,q2,h1,q1,n", lambda x: [*angles(x), N[x]]), "h2,q2,h1,q1"),
    "counts_column": (table("basis,counts,x", lambda x: [x, MIRRORED[x], N[x]]), "x"),
    "rate_column": (table("basis,x,time", lambda x: [x, N[x], WEIGHT[x]]), "x"),
    "rates": (
        with_background("basis,x,s1,s2"),
        "all",
        "--accidentals",
        "--window",
        1e-9,
        "--time",
        4,
    ),
    "time_column": (table("basis,counts,x", lambda x: [x, N[x] * WEIGHT[x], WEIGHT[x]]), "x"),
    "intensity_column": (table("basis,counts,x", lambda x: [x, N[x] * WEIGHT[x], WEIGHT[x]]), "x"),
    "singles_columns": (
        with_background("basis,counts,x,y"),
        "x,y",
        "--accidentals",
        "--window",
        1e-9,
    ),
    "split_by": (
        table("basis,x,y", lambda x: [x, N[x] - N[x] // (1 + WEIGHT[x]), N[x] // (1 + WEIGHT[x])]),
        "none",
    ),
    "measurement": (table("basis,before,after", lambda x: [x, MIRRORED[x], N[x]]), "after"),
    "conf": (kwiat(lambda x: [0, 0, N[x] * WEIGHT[x]]), "settings.txt"),
    "singles_order": (
        kwiat(by_qubit_singles, BASES),
        "by-qubit",
        "--accidentals",
        "--window",
        1e-8,
    ),
}
CORRECTIONS = {
    "accidentals": (with_background("basis,counts,s1,s2"), None, "--window", 1e-9),
    "drift": (
        two_detectors(lambda n, x: n * [1, 0.5, 0.8, 0.4] * (1 + BASES.index(x) % 4)),
        None,
        "--efficiency",
        "1,0.5,0.8,0.4",
    ),
    "fit_efficiency": (two_detectors(lambda n, x: n * [1, 0.5, 0.8, 0.4]), None),
}


def distance(capsys, *arguments):
    """From the true state to the first result; infinite if there is none."""
    _, out, _ = cli(capsys, "analyze", *arguments, "--errors", "none", "--json")
    if not out:
        return np.inf
    rho = json.loads(out.splitlines()[0])["rho"]
    return abs(rho["real"] + 1j * np.array(rho["imag"]) - LOPSIDED).max()


# The sample is only a name, which the tests of the command check. The rest have tests of their own.
ELSEWHERE = ("sample", "dead_time", "unpolarized", "delay_unit", *GATING, *FOR_TAGS)
ELSEWHERE += FOR_PROCESSES


@pytest.mark.parametrize(
    "name", [x.name for x in fields(ReadOptions) if x.name not in ELSEWHERE] + [*CORRECTIONS]
)
def test_only_with_the_option_is_the_state_right(capsys, name):
    contents, value, *others = (READING | CORRECTIONS)[name]
    file = contents() if callable(contents) else saved(contents)
    saved(f"intensity = {list(WEIGHT.values())}", "settings.txt")
    option = ["--" + name.replace("_", "-"), *([] if value is None else [value])]
    assert distance(capsys, file, *others, *option) < 1e-3
    assert distance(capsys, file, *others) > 3e-3


def test_the_options_of_the_estimate_and_its_errors(capsys):
    rng = np.random.default_rng(0)
    noisy = {x: rng.poisson(n / 1000 * rng.normal(1, 0.1)) for x, n in N.items()}
    file = saved(lines("{label},{n}", "", noisy))

    def metric(*options, name="purity"):
        return cli_json(capsys, "analyze", file, *options)[0]["metrics"][name]

    values = {
        metric("--method", x, "--errors", "none")["value"] for x in ("mle", "james", "linear")
    }
    assert len(values) == 3
    assert metric("--errors", "none")["std"] is None
    plain = metric("--errors", "propagate")["std"]
    assert metric("--errors", "propagate", "--widen")["std"] > 3 * plain
    assert metric("--errors", "propagate", "--angle-error", 2)["std"] > 2 * plain
    first, again, other, more = (
        metric("--seed", seed, "--resamples", size)["std"]
        for seed, size in ((1, 40), (1, 40), (2, 40), (1, 60))
    )
    assert first == again
    assert len({first, other, more}) == 3
    file = saved(PLAIN)
    fidelity = metric("--target", "DR", "--errors", "none", name="fidelity")["value"]
    assert fidelity == pytest.approx(probability("DR"), abs=1e-4)
