"""Files in and out, on the command line."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bluesky_tomo import open_catalog, read_counts
from bluesky_tomo.plans import tomography

from support.files import (
    PAULI,
    assert_paper,
    lines,
    paper_table,
    probability,
    saved,
    state_counts,
    way_on,
)
from support.running import ROOT, cli, cli_json, lopsided_bench
from support.states import LOPSIDED

QUICK = ("--errors", "none")


def matrix(result):
    return np.array(result["rho"]["real"]) + 1j * np.array(result["rho"]["imag"])


def test_options_reach_the_reader_and_a_bad_file_does_not_stop_the_rest(capsys):
    rows = [f"{label};{1e6 * probability(label):.1f};7".replace(".", ",") for label in PAULI]
    good = saved("\n".join(["which;x;y", *rows]))
    options = ["--rate-column", "x", "--time", 2, "--handedness", "H+iV", "--sample", "a b"]
    options += ["--crosstalk", "[[1,0],[0,1]]", "--efficiency", ",".join(["0.123456789"] * 36)]
    status, out, err = cli(capsys, "analyze", "none.csv", good, *options, *QUICK, "--json")
    assert status == 2
    assert "cannot read none.csv" in err
    np.testing.assert_allclose(matrix(json.loads(out)), LOPSIDED.conj(), atol=5e-4)
    assert json.loads(out)["metadata"]["sample"] == "a b"


def test_analysing_a_file_loads_nothing_heavy():
    code = (
        "import sys; from bluesky_tomo.cli import main; main(sys.argv[1:]); "
        "heavy = {'bluesky', 'ophyd', 'tiled', 'matplotlib', 'pandas', 'openpyxl', 'jinja2',"
        "'h5py', 'python_calamine', 'scipy.io', 'scipy.signal', 'scipy.stats', 'lmfit'}; "
        "print(heavy & sys.modules.keys())"
    )
    command = [sys.executable, "-c", code, "analyze", saved(paper_table())]
    assert subprocess.check_output(command).splitlines()[-1] == b"set()"


def two_samples():
    other = lines("b,{label},{n}", "", state_counts(LOPSIDED.conj()))
    return saved(
        lines("a,{label},{n}", "sample,basis,counts")
        + other
        + lines("c,{label},{n}")[:150].rpartition("\n")[0]
    )


def test_each_measurement_gets_a_line_and_a_figure(capsys):
    status, out, err = cli(capsys, "analyze", two_samples(), *QUICK, "--json", "--plot", "p.svg")
    first, second = map(json.loads, out.splitlines())
    np.testing.assert_allclose([matrix(first), matrix(second).conj()], [LOPSIDED] * 2, atol=5e-4)
    assert sorted(each.name for each in Path().glob("*.svg")) == ["p-1.svg", "p-2.svg"]
    assert (status, "counts.csv (c): the projections are not" in err) == (2, True)
    assert "--measurement" in cli(capsys, "report", two_samples())[2]
    assert cli(capsys, "report", two_samples(), "--measurement", "b", *QUICK)[0] == 0


def test_a_folder_or_its_files_together(capsys):
    Path("my run").mkdir()
    files = [saved(f"7 {n} 8", f"my run/{label}.txt") for label, n in state_counts().items()]
    for sources in (["my run"], ["--together", *files]):
        status, _, err = cli(capsys, "analyze", *sources, "--time", 2, *QUICK)
        (result,) = cli_json(capsys, *way_on(err), *QUICK)
        assert status == 2
        np.testing.assert_allclose(matrix(result), LOPSIDED, atol=5e-4)


@pytest.mark.parametrize(
    ("name", "contents"),
    [
        ("a.txt", lines("{n}")),
        ("a.csv", lines("{label},{n},900,800")),
        ("a.py", f"n = {state_counts(LOPSIDED.conj())}\nn = {state_counts()}"),
        ("a b.json", str([[5e4, 4e4, n] for n in state_counts().values()])),
    ],
    ids=range(4),
)
def test_the_command_in_a_refusal_works(capsys, name, contents):
    arguments = ["analyze", saved(contents, name)]
    for _ in range(2):
        if (outcome := cli(capsys, *arguments, *QUICK))[0]:
            arguments = way_on(outcome[2])
    np.testing.assert_allclose(matrix(cli_json(capsys, *arguments, *QUICK)[0]), LOPSIDED, atol=5e-4)


def test_inspect_shows_how_a_file_was_understood(capsys):
    file = saved(paper_table("{0},{1},500 ms,fine", "Zustand,Anzahl,time,note"))
    status, out, _ = cli(capsys, "inspect", file)
    words = [line.split() for line in out.splitlines()]
    assert status == 0
    assert ["2", "Anzahl", "counts", "34749", "324", "35805"] in words
    assert ["HV", "324", "0.5"] in words
    assert "assumed_column" in out
    (found,) = cli_json(capsys, "inspect", file)
    roles = [each["role"] for each in found["tables"][0]["columns"]]
    assert roles == ["projection", "counts", "time", "not used"]
    assert "not tomographically complete" in cli(capsys, "inspect", two_samples())[1]


def test_inspect_shows_a_refused_file_as_far_as_it_was_understood(capsys):
    status, out, err = cli(capsys, "inspect", saved(lines("'{label}': [{n}, 1],"), "a.txt"))
    assert (status, out.splitlines()[0]) == (2, "Layout: source code")
    assert out.count("undecided") == 2
    assert "--counts-column" in err


def test_export_writes_what_it_can(capsys):
    outputs = ["--result", "r.json", "--sphere", "s.png", "--counts", "out/c.csv", "--map", "m.svg"]
    status, out, err = cli(capsys, "export", saved(paper_table()), *outputs, *QUICK)
    assert status == 2
    assert "one qubit" in err
    assert "poor_fit" in err
    assert sorted(Path(line).name for line in out.splitlines()) == ["c.csv", "m.svg", "r.json"]
    assert_paper(read_counts("out/c.csv"))
    concurrence = json.loads(Path("r.json").read_text())["metrics"]["concurrence"]["value"]
    assert concurrence == pytest.approx(0.9209, abs=1e-3)


@pytest.mark.parametrize(
    ("outputs", "expected"),
    [
        ([], "say what to write"),
        (["--result", "counts.csv"], "also the source"),
        (["--result", "a.csv", "--counts", "a.csv"], "also the file of --result"),
        (["--bars", "a.jpg"], ".png"),
        (["--documents", "a.jsonl"], "stored run"),
    ],
)
def test_export_refuses_before_it_writes(capsys, tmp_path, outputs, expected):
    status, _, err = cli(capsys, "export", saved(paper_table()), *outputs)
    assert status == 2
    assert expected in err
    assert [each.read_text() for each in tmp_path.iterdir()] == [paper_table()]


def test_an_imported_file_is_a_run_like_any_other(capsys):
    file = saved(paper_table())
    first, again = cli_json(capsys, "import", file, file, "--sample", "=bbo", *QUICK)
    assert (first["added"], again["added"], again["uid"]) == (True, False, first["uid"])
    (listed,) = cli_json(capsys, "runs")
    assert (listed["uid"], listed["sample"]) == (first["uid"], "=bbo")
    assert listed["metrics"]["concurrence"]["value"] == pytest.approx(0.9209, abs=1e-3)
    assert cli(capsys, "report", first["uid"][:8], "-o", "r.html")[0] == 0
    assert listed["result_uid"] in Path("r.html").read_text(encoding="utf-8")
    status, _, err = cli(capsys, "analyze", first["uid"], "--time", 3)
    assert status == 2
    assert "--time is for reading a file" in err


def test_a_run_and_its_results_move_to_another_catalog(capsys, engine):
    bench = lopsided_bench("single_qubit", state=[0.6, 0.8j], time_scale=0)
    with open_catalog("runs") as db:
        (uid,) = engine(tomography(bench.analyzers, bench.counter), db.insert)
    results = [cli_json(capsys, "analyze", uid, "--errors", x)[0] for x in ("none", "propagate")]
    assert cli(capsys, "export", uid, "--documents", "run.jsonl")[0] == 0

    stored = Path("run.jsonl").read_text().splitlines(keepends=True)
    damaged = [stored[:-1], stored[1:], stored[:3] + stored[4:], [*stored[:3], stored[3][:30]]]
    files = [saved("".join(each), f"bad{number}.jsonl") for number, each in enumerate(damaged)]
    status, out, err = cli(capsys, "import", *files, "--catalog", "other")
    assert (status, out, len(err.splitlines())) == (2, "", 4)
    assert not Path("other").exists()

    added = cli_json(capsys, "import", "run.jsonl", "run.jsonl", "--catalog", "other")
    assert [each["added"] for each in added] == [True] * 3 + [False] * 3
    with open_catalog("other") as db:
        assert [each.to_dict() for each in db.results(uid)] == results
        assert db.result(uid).residuals.measured.tolist() == db.counts(uid).counts.ravel().tolist()


def test_the_documented_way_into_qutip_and_qiskit():
    pytest.importorskip("qutip")
    pytest.importorskip("qiskit")
    saved("\n".join(f"{label},{round(1e5 * probability(label))}" for label in PAULI))
    page = (ROOT / "docs/how-to/output.md").read_text(encoding="utf-8")
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    first_qubit = np.einsum("abcb->ac", LOPSIDED.reshape(2, 2, 2, 2))
    np.testing.assert_allclose(names["first_in_qutip"].full(), first_qubit, atol=1e-3)
    np.testing.assert_allclose(names["first_in_qiskit"].data, first_qubit, atol=1e-3)


def test_inspect_shows_fractions_as_they_were_typed(capsys):
    file = saved(json.dumps({x: n + 0.25 for x, n in state_counts().items()}), "a.json")
    (found,) = cli_json(capsys, "inspect", file)
    assert found["tables"][0]["columns"][1]["first"][0] == f"{state_counts()['HH']}.25"
