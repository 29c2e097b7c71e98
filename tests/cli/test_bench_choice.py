"""Never the wrong bench, and never a size that cannot be meant."""

import json

import numpy as np
import pytest

from bluesky_tomo import InputError, load_bench
from bluesky_tomo.plans import (
    bell_test,
    calibrate,
    fringe,
    tomography,
    tomography_scan,
    watch_source,
)
from bluesky_tomo.sim.counter import SimulatedCounter

from support.emulators import DEVICES
from support.running import ROOT, cli, cli_json

QUICK = ["--errors", "none"]


@pytest.fixture
def broken_off(monkeypatch):
    """The sixth count fails."""
    acquire, calls = SimulatedCounter.acquire, []

    def failing(*arguments):
        calls.append(1)
        return None if len(calls) == 6 else acquire(*arguments)

    monkeypatch.setattr(SimulatedCounter, "acquire", failing)


def unfinished(capsys, *arguments):
    status, _, err = cli(capsys, "scan", *arguments)
    assert status == 1
    return err.partition("--continue ")[2][:8]


def test_a_continuation_keeps_its_bench_and_options(capsys, monkeypatch, tmp_path, broken_off):
    np.save("target.npy", np.array([1, 0, 0, 1]) / np.sqrt(2))
    uid = unfinished(
        capsys, "--bench", "werner", "--target", "target.npy", "--method", "linear", *QUICK
    )
    (tmp_path / "target.npy").unlink()
    status, _, err = cli(capsys, "scan", "--continue", uid, "--bench", "bell")
    assert (status, "on the simulated bench werner, not on the simulated bench bell" in err) == (
        2,
        1,
    )
    monkeypatch.setenv("BLUESKY_TOMO_BENCH", "bell")
    (result,) = cli_json(capsys, "scan", "--continue", uid, "--method", "mle")
    assert result["metrics"]["fidelity"]["value"] == pytest.approx(0.85, abs=0.02)
    assert (result["method"], result["metrics"]["fidelity"]["std"]) == ("mle", None)


def test_counts_that_replace_others_are_not_for_a_reader_of_format_1(capsys):
    from bluesky_tomo import open_catalog

    (first,) = cli_json(capsys, "scan", "--bench", "bell", *QUICK)
    (second,) = cli_json(capsys, "scan", "--continue", first["raw_uid"], "--redo", "HV")
    with open_catalog("runs") as db:
        assert [db.run(uid).start["tomo"]["format"] for uid in second["raw_uids"]] == [1, 2]


@pytest.mark.parametrize("option", [["scan", "--continue"], ["bell-test", "--best-for"]])
def test_an_empty_uid_starts_no_new_run(capsys, option):
    cli_json(capsys, "scan", "--bench", "bell", *QUICK)
    status, _, err = cli(capsys, *option, "", "--bench", "bell")
    assert (status, "uid" in err, "Run " in err) == (2, True, False)


def test_a_bench_file_is_found_from_elsewhere_or_missed(capsys, monkeypatch, tmp_path, broken_off):
    (tmp_path / "lab").mkdir()
    # It has a profile's name, but another state.
    text = (ROOT / "sim_profiles" / "bell.toml").read_text("utf-8").replace('"phi+"', '"HV"')
    (file := tmp_path / "lab" / "bell.toml").write_text(text, "utf-8")
    catalog = ["--catalog", tmp_path / "runs"]
    uid = unfinished(capsys, "--bench", "lab/bell.toml", "--target", "HV", *QUICK, *catalog)
    monkeypatch.chdir(tmp_path.parent)
    moved = file.rename(tmp_path / "moved.toml")
    status, _, err = cli(capsys, "scan", "--continue", uid, *catalog)
    assert (status, "which is not here: give --bench" in err) == (2, True)
    moved.rename(file)
    (result,) = cli_json(capsys, "scan", "--continue", uid, *catalog)
    assert result["metrics"]["fidelity"]["value"] > 0.99


@pytest.mark.parametrize("released", [False, True])
def test_a_scan_from_python_is_continued_on_its_bench(capsys, engine, broken_off, released):
    from bluesky_tomo import open_catalog

    bench = load_bench("werner") if released else load_bench("werner", state=[1, 0, 0, 1j])
    if released:
        bench.counter.bench = None
    uids = []
    with open_catalog("runs") as db, pytest.raises(RuntimeError, match="gave no counts"):
        engine(
            tomography(bench.analyzers, bench.counter),
            [db.insert, lambda _, d: uids.append(d["uid"])],
        )
    (result,) = cli_json(capsys, "scan", "--continue", uids[0], *QUICK)
    assert result["rho"]["real" if released else "imag"][3][0] == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize(
    "command", ["scan", "calibrate", "bell-test", "fringe", "rates", "check", "home", "emulate"]
)
def test_every_command_honours_the_variable(capsys, monkeypatch, command):
    monkeypatch.setenv("BLUESKY_TOMO_BENCH", "nowhere.toml")
    status, _, err = cli(capsys, command)
    assert (status, "BLUESKY_TOMO_BENCH: nowhere.toml is neither" in err) == (2, True)


def test_the_option_beats_the_variable_and_neither_is_said_to_be_simulated(capsys, monkeypatch):
    status, out, err = cli(capsys, "scan", *QUICK, "--json")
    assert err.count("these counts are simulated") == 2
    assert "BLUESKY_TOMO_BENCH" in err
    assert (status, "rho" in json.loads(out)) == (0, True)
    status, _, err = cli(capsys, "check")
    assert (status, "no bench is named" in err) == (2, True)
    monkeypatch.setenv("BLUESKY_TOMO_BENCH", str(DEVICES / "by_hand.toml"))
    assert "turned by hand" in cli(capsys, "check")[1]
    assert "simulated bench werner" in cli(capsys, "check", "--bench", "werner")[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["scan", "--repeats", 10**9], "repeats must be at most 100,000"),
        (["scan", "--exposure", 1e18], "exposure must be at most 1,000,000 seconds"),
        (["check", "--exposure", 1e-300], "exposure must be at least"),
        (["scan", "--resamples", 10**9], "1,000,000"),
        (["scan", "--redo", "HV"], "it needs --continue"),
    ],
)
def test_a_command_refuses_before_it_opens_anything(capsys, tmp_path, arguments, cause):
    status, _, err = cli(capsys, *arguments, "--bench", "bell")
    assert (status, cause in err, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize(
    ("plan", "keywords"),
    [
        (tomography, {"repeats": 100_000}),
        (tomography, {"exposure": 10**200}),
        (bell_test, {"exposure": 2e6}),
        (calibrate, {"exposure": 2e6}),
        (fringe, {"points": 10**9}),
        (watch_source, {"num": 10**9}),
        (watch_source, {"delay": 1e9}),
        (tomography_scan, {"positions": range(10**12)}),
    ],
)
def test_a_plan_refuses_before_its_first_message(plan, keywords):
    bench = load_bench("bell")
    more = [load_bench("bell").analyzers[0].hwp.motor] if plan is tomography_scan else []
    with pytest.raises(InputError, match=r"at most|0 to 1,000,000"):
        next(iter(plan(bench.analyzers, bench.counter, *more, **keywords)))
