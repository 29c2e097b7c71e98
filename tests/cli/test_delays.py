"""Gates and results against delay, on the command line."""

import json
import shlex
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from support.counting import chances, werner
from support.delays import DELAYS, SIX, bump, cascade_counts, wide_table
from support.files import saved
from support.running import cli, cli_json


def test_six_projections_lead_to_a_line_for_each_bin(capsys):
    file = saved(wide_table(cascade_counts(3, labels=SIX, pairs=5000)))
    status, _, errors = cli(capsys, "analyze", file, "--time-resolved", "200ps")
    assert status == 2
    assert errors.count("add --unpolarized") == 1
    assert "add --unpolarized" in " ".join(cli(capsys, "inspect", file)[1].split())
    options = "--unpolarized", "--gate=0,760ps", "--time-resolved", "2e-10"
    lines = cli_json(capsys, "analyze", file, *options)
    assert [each["delay"][0] for each in lines] == pytest.approx([-2e-11, 18e-11, 38e-11, 58e-11])
    assert (
        lines[0]["metrics"]["fidelity"]["value"]
        > 0.8
        > 0.2
        > lines[3]["metrics"]["fidelity"]["value"]
    )
    assert lines[0]["precession"]["splitting"]["value"] == pytest.approx(3, abs=0.1)


def test_accidentals_of_a_table_come_from_its_background(capsys):
    file = saved(wide_table(cascade_counts(0, pairs=2000, flat=2)))
    (found,) = cli_json(capsys, "analyze", file, "--accidentals", "--errors", "none")
    assert "flat background" in found["corrections"]["accidentals"]
    assert "the whole peak" in found["corrections"]["gate"]


@pytest.mark.slow
def test_a_stored_scan_oscillates_and_gives_the_hidden_splitting(capsys):
    assert cli(capsys, "scan", "--bench", "quantum_dot", "--time-scale", 0)[0] == 0
    options = "--time-resolved", "100ps", "--target", "phi+", "--background", "flat"
    lines = cli_json(capsys, "analyze", "last", *options, "--plot", "delay.png")
    fidelities = {round(x["mean_delay"] * 1e10): x["metrics"]["fidelity"]["value"] for x in lines}
    assert min(fidelities[8], fidelities[17]) > 0.75
    assert max(fidelities[4], fidelities[12]) < 0.2
    assert Path("delay.png").stat().st_size > 10_000
    splitting = lines[0]["precession"]["splitting"]
    assert abs(splitting["value"] - 5) < 3 * splitting["std"] < 0.05
    (early,) = cli_json(capsys, "analyze", "last", "--gate=0,100ps", "--target", "phi+")
    assert early["metrics"]["fidelity"]["value"] > 0.88
    assert "0 to 100 ps, chosen by the user" in early["corrections"]["gate"]


@pytest.mark.parametrize(("unit", "shift"), [(1e-12, 0), (1e-9, 0), (1, 0), (1e-12, 32e-9)])
def test_four_histograms_with_no_headings_get_a_command_that_works(capsys, tmp_path, unit, shift):
    other, delays = dict(zip("HDR", "VAL", strict=True)), DELAYS[::2]
    for a, b in product(other, repeat=2):
        outcomes = chances(werner(0.8), [x + y for x in (a, other[a]) for y in (b, other[b])])
        counts = np.round(1e5 * np.outer(bump(0, delays=delays), outcomes))
        table = np.column_stack([np.round(delays + shift, 15) / unit, counts])
        np.savetxt(tmp_path / f"{a}{b}.txt", table, "%.6g")
    status, _, errors = cli(capsys, "analyze", tmp_path)
    assert status != 0
    offered = shlex.split(errors.splitlines()[-1])[1:]
    (result,) = cli_json(capsys, *offered, "--target", "phi+", "--errors", "none")
    assert result["metrics"]["fidelity"]["value"] == pytest.approx(0.85, abs=1e-3)
    assert result["metadata"]["gate"] == pytest.approx([shift, shift], abs=1.5e-9)


def test_a_stored_gate_is_not_dropped_without_a_word(capsys, caplog):
    cli(capsys, "scan", "--bench", "quantum_dot", "--errors", "none")
    cli(capsys, "analyze", "last", "--gate=0,100ps", "--errors", "none")
    both = "export", "last", "--counts", "dot.csv", "--result", "dot.json"
    status, _, errors = cli(capsys, *both)
    assert (status, Path("dot.csv").exists()) == (2, False)
    status, _, errors = cli(capsys, *both, errors.split()[-1], "--errors", "none")
    assert "counts within the gate from 0 to 100 ps" in errors + caplog.text
    (again,) = cli_json(capsys, "analyze", "dot.csv", "--errors", "none")
    written = json.loads(Path("dot.json").read_text())
    assert np.allclose(again["rho"]["real"], written["rho"]["real"], atol=0.002)
    assert "previous result used --gate" in cli(capsys, "analyze", "last", "--errors", "none")[2]


def test_the_methods_and_the_notes_name_what_was_done(capsys):
    cli(capsys, "scan", "--bench", "quantum_dot", "--errors", "none")
    options = "--side-peaks", "--background", "flat", "--resamples", 20
    assert "left by the side peaks" in " ".join(cli(capsys, "analyze", "last", *options)[1].split())
    cli(capsys, "report", "last", "-o", "dot.html")
    assert "after correction by the side peaks" in Path("dot.html").read_text("utf-8")
    assert "used --background" in cli(capsys, "analyze", "last", "--errors", "none")[2]
    six = saved(wide_table(cascade_counts(3, labels=SIX, pairs=5000)))
    cli(capsys, "report", six, "--unpolarized", "-o", "six.html")
    assert "from the correlations in each basis" in Path("six.html").read_text("utf-8")
