import signal
import subprocess
import sys

import pytest

from bluesky_tomo import open_catalog

from support import paper
from support.running import COMMAND, cli, cli_json, cli_process


@pytest.fixture
def table(tmp_path):
    rows = [f"{label},{count}" for label, count in zip(paper.LABELS, paper.COUNTS, strict=True)]
    (tmp_path / "counts.csv").write_text("\n".join(["projection,counts", *rows]), encoding="utf-8")
    return "counts.csv"


@pytest.mark.services
def test_the_papers_counts_from_bench_to_another_process(capsys):
    (live,) = cli_json(capsys, "scan", "--bench", "paper")
    shown = cli_process("show", live["raw_uid"][:8])
    assert (shown.returncode, shown.stderr) == (0, "")
    assert "concurrence 0.9209 " in " ".join(shown.stdout.split())
    assert cli_json(capsys, "show", live["raw_uid"]) == [live]


def test_the_papers_counts_are_scanned_shown_and_analysed_again(capsys, tmp_path):
    (live,) = cli_json(capsys, "scan", "--bench", "paper", "--plot", "figures/paper.png")
    assert (tmp_path / "figures" / "paper.png").read_bytes().startswith(b"\x89PNG")
    assert round(live["metrics"]["concurrence"]["value"], 4) == 0.9209
    assert cli_json(capsys, "show", live["raw_uid"]) == [live]

    (again,) = cli_json(capsys, "analyze", live["raw_uid"])
    assert again == live | {"uid": again["uid"]}
    (listed,) = cli_json(capsys, "runs")
    assert (listed["uid"], listed["result_uid"]) == (live["raw_uid"], again["uid"])
    assert cli(capsys, "analyze", live["raw_uid"], "--errors", "none")[2] == ""
    assert "previous result used --errors" in cli(capsys, "analyze", live["raw_uid"])[2]


def test_analyze_prints_a_line_a_source_and_carries_on_past_a_bad_one(capsys, table):
    status, out, err = cli(capsys, "analyze", table, "absent.csv", table, "--json")
    assert (status, len(out.splitlines())) == (2, 2)
    assert "absent.csv" in err


def test_other_handedness_conjugates(capsys, table):
    (ours,) = cli_json(capsys, "analyze", table, "--errors", "none")
    (theirs,) = cli_json(capsys, "analyze", table, "--errors", "none", "--handedness", "H+iV")
    assert (ours["handedness"], theirs["handedness"]) == ("H-iV", "H+iV")
    assert theirs["rho"]["imag"][0][3] == pytest.approx(-0.0227, abs=1e-4)
    assert ours["rho"]["imag"][0][3] == pytest.approx(0.0227, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["scan", "--bench", "nowhere"], 2, "neither a bench file nor"),
        (["scan", "--exposure", "-1"], 2, "exposure must be a positive number"),
        (["scan", "--bench", "ghz3", "--target", "phi+"], 2, "not of 3"),
        (["scan", "--plot", "figure.txt"], 2, "must be a file ending in"),
        (["scan", "--bench", "paper", "--scheme", "pauli"], 1, "has none for the plate angles"),
        (["show", "abcdef"], 2, "there is no catalog"),
    ],
)
def test_failures_are_plain(capsys, arguments, status, cause):
    found, out, err = cli(capsys, *arguments)
    assert (found, out) == (status, "")
    assert cause in err
    assert "Traceback" not in err


@pytest.mark.services
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
def test_a_killed_scan_keeps_its_events_and_can_be_continued(capsys, ending):
    command = [*COMMAND, "scan", "--bench", "paper", "--time-scale", "0.1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if " 5/16" in line)
        process.send_signal(getattr(signal, ending))
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == (-9 if ending == "SIGKILL" else 1)
    (listed,) = cli_json(capsys, "runs")
    assert listed["status"] == ("unfinished" if ending == "SIGKILL" else "abort")
    with open_catalog("runs") as db:
        kept = list(db[listed["uid"]].table()["counter_coincidences"])
    assert 5 <= len(kept) < 16
    assert kept == paper.COUNTS[: len(kept)]
    (whole,) = cli_json(capsys, "scan", "--bench", "paper", "--continue", listed["uid"])
    assert round(whole["metrics"]["concurrence"]["value"], 4) == 0.9209
