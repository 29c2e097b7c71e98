"""Names that look like instructions, through the commands."""

import csv
import io
import json
import re
import shutil
from pathlib import Path

import pytest

from bluesky_tomo import read_counts
from bluesky_tomo.bench.profiles import find_bench_file

from support.running import cli, cli_json

NAME = '=1+1\x1b[31m\x9b\x07\r\nforged;@A1,"-2 $x^$ <b>\u202e'
FILE = "=a\x1b[31m$x^$\x07"
QUICK = ("--errors", "none")
TABLE = "projection,counts\nH,900\nV,100\nD,500\nR,500\n"


@pytest.fixture
def printed(capsys):
    def run(*arguments, status=0):
        found, out, err = cli(capsys, *arguments)
        assert found == status, err
        assert not re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]", out + err)
        return out + err

    return run


def cells(text):
    """As spreadsheets with different separators would read them."""
    for separator in ",;\t":
        for row in csv.reader(io.StringIO(text), delimiter=separator):
            yield from row


def assert_no_formula(text):
    assert not [each for each in cells(text) if re.match(r"\s*([=+@]|-(?![\d.e-]+(,|$)))", each)]


def test_a_file_and_its_run(printed, capsys):
    Path(source := f"{FILE}.csv").write_text(TABLE, encoding="utf-8")
    for command in ("analyze", "import"):
        assert r"=a\x1b[31m$x^$\x07" in printed(command, source, "--sample", NAME, *QUICK)
    printed("inspect", source, "--sample", NAME)
    printed("reanalyze", "last", *QUICK)
    printed("worker", "--once")
    assert r"=1+1\x1b[31m" in printed("show", "last")
    (line,) = printed("runs").splitlines()
    assert r"\r\nforged" in line
    assert cli_json(capsys, "runs")[0]["sample"] == NAME

    table = printed("runs", "--csv")
    assert_no_formula(table)
    (row,) = csv.DictReader(io.StringIO(table))
    assert (row["sample"][:5], row["n_qubits"], row["simulated"]) == ("'=1+1", "1", "False")
    assert float(row["purity"]) == pytest.approx(0.82)

    outputs = ["--counts", f"{FILE}2.csv", "--result", "r.csv", "--result", "r.json"]
    printed("export", "last", *outputs, "--documents", "d.jsonl")
    assert read_counts(f"{FILE}2.csv").metadata["sample"] == NAME
    assert json.loads(Path("r.json").read_bytes())["metadata"]["sample"] == NAME
    assert_no_formula(Path("r.csv").read_text(encoding="utf-8"))
    printed("import", "d.jsonl", "--catalog", FILE)
    assert cli_json(capsys, "runs", "--catalog", FILE)[0]["sample"] == NAME


def test_errors(printed):
    Path("cell.csv").write_text(TABLE.replace("V,", "V\x1b[2J,"), encoding="utf-8")
    printed("analyze", "cell.csv", status=2)
    for arguments in (
        ["analyze", FILE],
        ["inspect", FILE],
        ["report", FILE],
        ["show", "last", "--catalog", FILE],
        ["check", "--bench", FILE],
        ["emulate", "--bench", FILE],
        ["home", "--bench", "bell", FILE],
    ):
        assert r"\x1b[31m" in printed(*arguments, status=2)


@pytest.mark.slow
def test_a_bench_its_runs_and_their_figures(printed):
    shutil.copy(find_bench_file("bell"), bench := f"{FILE}.toml")
    named = ["--bench", bench, "--sample", NAME]
    plot = ["--plot", f"{FILE}.svg"]
    for command in (
        ["fringe", *plot],
        ["calibrate", *plot],
        ["bell-test"],
        ["scan", *QUICK, *plot],
    ):
        assert r"\x1b[31m" in printed(*command, *named)
        printed("show", "last")
    printed("rates", "--bench", bench, "--num", 1)
    printed("check", "--bench", bench)
    printed("report", "last", "-o", "page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert r"$x^$ &lt;b&gt;\u202e" in page
    assert "\x1b" not in page
    assert_no_formula(printed("runs", "--csv", "--column", "tomo.bench.file"))
