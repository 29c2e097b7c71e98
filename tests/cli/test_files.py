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

from support.files import PAULI, assert_paper, paper_table, probability, saved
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
        "heavy = {'bluesky', 'ophyd', 'tiled', 'matplotlib', 'pandas', 'openpyxl', 'jinja2'}; "
        "print(heavy & sys.modules.keys())"
    )
    command = [sys.executable, "-c", code, "analyze", saved(paper_table())]
    assert subprocess.check_output(command).splitlines()[-1] == b"set()"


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


@pytest.mark.usefixtures("catalogs_stay_open")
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


@pytest.mark.usefixtures("catalogs_stay_open")
def test_a_run_and_its_results_move_to_another_catalog(capsys, engine):
    bench = lopsided_bench("single_qubit", state=[0.6, 0.8j], time_scale=0)
    with open_catalog("runs") as db:
        (uid,) = engine(tomography(bench.analyzers, bench.counter), db.insert)
    results = [cli_json(capsys, "analyze", uid, "--errors", x)[0] for x in ("none", "propagate")]
    assert cli(capsys, "export", uid, "--documents", "run.jsonl")[0] == 0

    lines = Path("run.jsonl").read_text().splitlines(keepends=True)
    damaged = [lines[:-1], lines[1:], lines[:3] + lines[4:], [*lines[:3], lines[3][:30]]]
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
    page = (ROOT / "docs" / "output.md").read_text(encoding="utf-8")
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    first_qubit = np.einsum("abcb->ac", LOPSIDED.reshape(2, 2, 2, 2))
    np.testing.assert_allclose(names["first_in_qutip"].full(), first_qubit, atol=1e-3)
    np.testing.assert_allclose(names["first_in_qiskit"].data, first_qubit, atol=1e-3)
