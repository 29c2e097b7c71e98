"""Fitting plates, and saving them, from the command line."""

from pathlib import Path

import numpy as np
import pytest

from bluesky_tomo import load_bench

from support.imperfect import measured
from support.running import cli, cli_json
from support.states import LOPSIDED, random_state, trace_distance

ERRORS = [[0, 0, -2, 4], [0, 0, 0, -3]]


def write(name, rho, scheme="pauli", angles=True):
    counts = measured(rho, scheme, 3e5, ERRORS)
    lines = ["projection,counts" + ",hwp_1,qwp_1,hwp_2,qwp_2" * angles]
    for label, count, plates in zip(counts.labels, counts.counts[:, 0], counts.angles, strict=True):
        lines.append(",".join([label, f"{count:.0f}", *map(str, plates.ravel()[: 4 * angles])]))
    Path(name).write_text("\n".join(lines), "utf-8")
    return name


def rho_of(result):
    return np.array(result["rho"]["real"]) + 1j * np.array(result["rho"]["imag"])


@pytest.mark.parametrize("handedness", ["H-iV", "H+iV"])
def test_plates_fitted_to_several_files_mend_a_later_one(capsys, handedness):
    rng = np.random.default_rng(0)
    files = [write(f"{each}.csv", random_state(rng, 2, rank=1)) for each in "abc"]
    options = ["--geometry", "paper", "--errors", "none", "--handedness", handedness]
    results = cli_json(
        capsys, "analyze", *files, "--jointly", "--save-calibration", "p.toml", *options
    )
    assert len(results) == 3
    assert results[2]["plates"][0]["qwp_retardance"]["value"] == pytest.approx(94, abs=0.5)

    later = write("later.csv", LOPSIDED, "james16")
    truth = LOPSIDED if handedness == "H-iV" else LOPSIDED.conj()
    (plain,) = cli_json(capsys, "analyze", later, *options)
    (mended,) = cli_json(capsys, "analyze", later, "--calibration", "p.toml", *options)
    assert trace_distance(rho_of(mended), truth) < 0.7 * trace_distance(rho_of(plain), truth)


def test_plates_fitted_to_a_run_calibrate_its_bench(capsys):
    quick = ["--errors", "none"]
    (scan,) = cli_json(
        capsys, "scan", "--bench", "ordinary", "--scheme", "pauli", "--exposure", 10, *quick
    )
    saving = ["--fit-plates", "--save-calibration", "ordinary.calibration.toml"]
    (fitted,) = cli_json(capsys, "analyze", scan["raw_uid"], *saving, *quick)
    (shown,) = cli_json(capsys, "show", scan["raw_uid"])
    assert shown["plates"] == fitted["plates"]
    retardance = load_bench("ordinary").analyzers[0].geometry.qwp.retardance
    assert (
        retardance == fitted["plates"][0]["qwp_retardance"]["value"] == pytest.approx(92.9, abs=1.2)
    )


def test_refusals(capsys):
    good, bare = write("good.csv", LOPSIDED), write("bare.csv", LOPSIDED, angles=False)
    short = write("short.csv", LOPSIDED, "james16")
    Path("bench.toml").write_text("[[analyzers]]\nname = 'alice'\n", "utf-8")
    mistyped = "mistyped.csv"
    Path(mistyped).write_text(Path(good).read_text("utf-8").replace("\nVA,", "\nVA,1"), "utf-8")
    save = ["--save-calibration", "p.toml", "--errors", "none"]
    for arguments, cause in [
        ([good, *save], "needs --fit-plates"),
        ([good, short, "--fit-plates", *save], "--jointly for several"),
        ([bare, "--fit-plates", *save], "needs the plate angles"),
        ([short, "--fit-plates", *save], "p.toml is not written"),
        ([mistyped, "--fit-plates", "--save-calibration", "p.toml"], "p.toml is not written"),
        ([good, "--fit-plates", "--tolerances", "zero=0", "--tolerances", "retardance=0"], "are 0"),
        ([good, "--fit-plates", "--save-calibration", "bench.toml"], "bench.toml"),
        ([good, short, "--jointly", "--exclude", "HH"], "short.csv: without HH"),
    ]:
        status, _, err = cli(capsys, "analyze", *arguments)
        assert (status, cause in err) == (2, True), err
    assert not Path("p.toml").exists()
    assert "alice" in Path("bench.toml").read_text("utf-8")


def test_a_calibration_changes_neither_the_handedness_nor_the_geometry(capsys):
    first, later = (
        write("a.csv", random_state(np.random.default_rng(0), 2)),
        write("b.csv", LOPSIDED),
    )
    cli_json(
        capsys, "analyze", first, "--fit-plates", "--save-calibration", "p.toml", "--errors", "none"
    )
    text = Path("p.toml").read_text("utf-8")
    Path("mirrored.toml").write_text(text.replace("retardance = ", "retardance = -"), "utf-8")
    for name in ("p.toml", "mirrored.toml"):
        (result,) = cli_json(capsys, "analyze", later, "--calibration", name, "--errors", "none")
        assert trace_distance(rho_of(result), LOPSIDED) < 0.03
    Path("other.toml").write_text(text.replace('port = "V"', 'port = "H"'), "utf-8")
    status, _, err = cli(capsys, "analyze", later, "--calibration", "other.toml")
    assert (status, "port=H" in err) == (2, True)
