"""Process tomography, from a bench to a stored result."""

import io
import json
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

from bluesky_tomo import InputError, TomographyCallback, analyze, load_bench
from bluesky_tomo.bench import calibrate_bench
from bluesky_tomo.documents.imports import counts_from_import, import_documents
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.documents.scans import counts_from_scans
from bluesky_tomo.optics.schemes import make_process_scheme, require_complete_process
from bluesky_tomo.plans import continue_tomography, process_tomography, tomography

from support.channels import choi_of, process_counts, random_kraus
from support.emulators import ELLIPTEC, emulated_bench
from support.jones import retarder, transmission
from support.running import ROOT, cli, cli_json, cli_process, documents_of

KRAUS = random_kraus(np.random.default_rng(5), 1, noise=0.4)
PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
BRIGHT = {"pair_rate": 1e9, "channel": {"kraus": KRAUS}}


def scan_of(bench, **arguments):
    return process_tomography(bench.preparers, bench.analyzers, bench.counter, **arguments)


def counts_of(bench, **arguments):
    return counts_from_scans([Run.from_documents(documents_of(scan_of(bench, **arguments)))])


def miss(counts, kraus=KRAUS, **options):
    return abs(analyze(counts, errors="none", **options).choi - choi_of(kraus)).max()


def noisy(unitary, dephasing, depolarizing):
    """The Choi matrix that a profile's comments describe."""
    kraus = np.ones((1, 1, 1))
    for share in dephasing:
        kraus = np.kron(kraus, PAULIS[[0, 3]] * np.sqrt([[[1 - share / 2]], [[share / 2]]]))
    choi = choi_of(kraus @ np.array(unitary))
    return (1 - depolarizing) * choi + depolarizing * np.eye(len(choi)) / len(choi)


FIBRE = [[0.8 + 0.4j, 0.2 + 0.4j], [-0.2 + 0.4j, 0.8 - 0.4j]]
CNOT = np.eye(4)[[0, 1, 3, 2]]


@pytest.mark.services
@pytest.mark.parametrize(
    ("profile", "target", "ideal", "truth"),
    [
        ("fibre", "identity", np.eye(2), noisy(FIBRE, [0.04], 0.02)),
        ("cnot", "cnot", CNOT, noisy(CNOT, [0.06, 0.02], 0.03)),
    ],
    ids=["fibre", "cnot"],
)
def test_a_profile_is_recovered_and_shown_by_another_process(capsys, profile, target, ideal, truth):
    options = ["--target", target, "--resamples", 60, "--tolerances", "none"]
    (live,) = cli_json(capsys, "scan", "--bench", profile, *options)
    for part in ("real", "imag"):
        found, std = (np.array(live["choi"][key]) for key in (part, f"{part}_std"))
        assert std.max() < 0.005
        assert (abs(found - getattr(truth, part)) <= 4 * std + 1e-9).all()
    fidelity = live["metrics"]["process_fidelity"]
    assert fidelity["low"] < np.vdot(choi_of([ideal]), truth).real < fidelity["high"]
    assert not live["warnings"]
    shown = cli_process("show", live["raw_uid"][:8], "--json")
    assert json.loads(shown.stdout) == live
    assert f"process of {live['n_qubits']} qubit(s)" in cli(capsys, "runs")[1]


@pytest.mark.parametrize(
    ("arguments", "settings"),
    [
        ({"scheme": "stokes"}, 16),
        ({"inputs": ["H", "A", "L", [[0.8, 0.36 - 0.48j]]], "projections": list("VDAL")}, 16),
    ],
)
def test_a_complex_channel_is_recovered(arguments, settings):
    counts = counts_of(load_bench("fibre", **BRIGHT), **arguments)
    assert (len(counts), counts.n_inputs) == (settings, 1)
    assert miss(counts) < 3e-4


@pytest.mark.slow
def test_two_qubits_with_two_detectors_and_other_optics(tmp_path):
    contents = tomllib.loads((ROOT / "sim_profiles" / "cnot.toml").read_text("utf-8"))
    contents["counter"] = {"detectors": 2}
    contents["preparers"][1] |= {"order": "qwp-hwp", "port": "H", "qwp": {"retardance": 84.0}}
    (path := tmp_path / "ours.toml").write_text(tomli_w.dumps(contents))
    kraus = random_kraus(np.random.default_rng(2), 2)
    counts = counts_of(load_bench(path, pair_rate=1e9, channel={"kraus": kraus}))
    assert counts.counts.shape == (144, 4)
    assert miss(counts, kraus) < 3e-4


@pytest.mark.slow
def test_the_plans_options_stay_with_the_run(db, capsys):
    turn, sample = retarder(25, 70), np.diag([1, 0.7]) @ retarder(-10, 40)
    keys = {"pair_rate": 1e9, "channel": {"kraus": [sample]}, "bench_rotations": [turn]}
    empty = counts_of(load_bench("fibre", empty=True, **keys), scheme="stokes")
    assert miss(empty, [turn]) < 3e-4
    options = {"reference": analyze(empty, errors="none"), "lossy": True, "target": "qwp(100)"}
    tomo = TomographyCallback(db, out=None, errors="none")
    plan = scan_of(load_bench("fibre", **keys), scheme="stokes", **options)
    start = documents_of(plan, db.insert, tomo)[0][1]
    assert [start["tomo"][key] for key in ("format", "n_qubits", "n_inputs")] == [2, 1, 1]
    assert abs(tomo.result.choi - choi_of([sample])).max() < 3e-4
    again = ["analyze", start["uid"], "--catalog", db.location, "--errors", "none"]
    (same,) = cli_json(capsys, *again)
    assert same["metrics"] == tomo.result.to_dict()["metrics"]
    (plain,) = cli_json(capsys, *again, "--reference", "none", "--no-lossy")
    assert (plain["options"]["reference"], plain["options"]["lossy"]) == (None, False)


def test_a_scan_is_continued_and_a_setting_redone(db):
    bench = load_bench("fibre", **BRIGHT)
    documents = documents_of(scan_of(bench, scheme="stokes", target="x"))
    events = [each for each in documents if each[0] == "event"]
    for pair in documents:
        if pair not in events[10:]:
            db.insert(*pair)
    devices = (bench.analyzers, bench.counter, db, documents[0][1]["uid"])
    with pytest.raises(InputError, match="give its preparers"):
        documents_of(continue_tomography(*devices))
    redo = [events[0][1]["data"]["projection"]]
    plan = continue_tomography(*devices, preparers=bench.preparers, redo=redo)
    start = documents_of(plan, db.insert)[0][1]
    counts = db.counts(start["uid"])
    assert (start["num_points"], len(set(counts.labels)), len(counts)) == (7, 16, 16)
    assert counts.suggested_options["target"] == "x"
    assert miss(counts) < 3e-4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": list("HVDA")}, "The inputs lack R"),
        ({"projections": list("HVRL")}, "The projections lack D"),
        ({"scheme": [a + b for a in "HVDR" for b in "HVDR"][1:]}, "Measuring H to H"),
        ({"scheme": ["H", "V"]}, "an input and then a projection"),
        ({"scheme": "james16"}, "stokes .minimal. or pauli"),
        ({"target": "cnot"}, "acts on 2 qubit"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_moves(arguments, message):
    with pytest.raises(InputError, match=message):
        next(scan_of(load_bench("fibre"), **arguments))


def test_three_qubits_lacking_an_input_are_refused():
    inputs = [a + b + c for a in "HVDR" for b in "HVDR" for c in "HVDR"]
    require_complete_process(make_process_scheme(None, 3, inputs=inputs), 1)
    with pytest.raises(InputError, match="The inputs lack RRR"):
        require_complete_process(make_process_scheme(None, 3, inputs=inputs[:-1]), 1)


def test_preparers_and_analyzers_cannot_change_places():
    bench = load_bench("fibre")
    for first, second, message in (
        (bench.analyzers, bench.preparers, "'source' is a preparer"),
        (bench.analyzers, bench.analyzers, "'alice' is not a preparer"),
        ((), bench.analyzers, "needs preparers"),
    ):
        with pytest.raises(InputError, match=message):
            next(process_tomography(first, second, bench.counter))
    with pytest.raises(InputError, match="is a preparer"):
        next(tomography(bench.preparers, bench.counter))


@pytest.mark.slow
def test_calibration_finds_the_preparers_plates():
    errors = {"offset_errors": [[2, -3], [-1, 1.5]], "retardance_errors": [[-4, 5], [3, -2]]}
    documents_of(calibrate_bench(load_bench("fibre", **BRIGHT, **errors)))
    bench = load_bench("fibre", **BRIGHT, **errors)
    hwp, qwp = bench.source.geometry.hwp, bench.source.geometry.qwp
    found = [hwp.offset, qwp.offset, hwp.retardance, qwp.retardance]
    assert found == pytest.approx([2, -3, 176, 95], abs=0.01)
    assert miss(counts_of(bench)) < 3e-4


def test_the_state_that_leaves_the_sample(capsys):
    scan = ["scan", "--bench", "fibre", "--errors", "none"]
    (result,) = cli_json(capsys, *scan, "--input", "r")
    sent = np.array([[1, 1j], [-1j, 1]]) / 2
    truth = 2 * np.einsum("iajb,ij->ab", noisy(FIBRE, [0.04], 0.02).reshape(2, 2, 2, 2), sent)
    assert abs(result["rho"]["real"] + 1j * np.array(result["rho"]["imag"]) - truth).max() < 0.015
    assert result["metadata"]["prepared_input"] == "R"
    for command, message in (
        (["bell-test", "--bench", "cnot"], "as in --input DH"),
        ([*scan, "--input", "HH"], "for each of the 1 preparer"),
        ([*scan, "--precision", 0.01], "--precision is for a state"),
        (["rates", "--bench", "bell", "--input", "H"], "needs a bench with"),
    ):
        status, _, errors = cli(capsys, *command)
        assert (status, message in errors) == (2, True)


@pytest.mark.slow
def test_every_plate_by_hand(tmp_path, capsys, monkeypatch):
    plates = {name: {"driver": "manual"} for name in ("hwp", "qwp")}
    contents = {"preparers": [{"name": "source", **plates}], "counter": {"driver": "manual"}}
    contents["analyzers"] = [{"name": "alice", **plates}]
    (path := tmp_path / "ours.toml").write_text(tomli_w.dumps(contents))
    dials = {}

    def person(prompt):
        for name, angle in re.findall(r"Set (\w+) +to +([\d.]+)", "".join(capsys.readouterr())):
            dials[name] = float(angle)
        sent = retarder(90 - dials["source_qwp"], 90) @ retarder(90 - dials["source_hwp"], 180)
        passed = (
            transmission(k @ sent[:, 1], dials["alice_hwp"], dials["alice_qwp"]) for k in KRAUS
        )
        return str(round(1e7 * sum(passed)))

    monkeypatch.setattr("builtins.input", person)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    (live,) = cli_json(capsys, "scan", "--bench", path, "--scheme", "stokes", "--errors", "none")
    found = live["choi"]["real"] + 1j * np.array(live["choi"]["imag"])
    assert abs(found - choi_of(KRAUS)).max() < 1e-4


@pytest.mark.services
def test_emulated_instruments():
    def edit(contents):
        contents["preparers"] = [contents["analyzers"].pop() | {"order": "qwp-hwp"}]
        contents["counter"] = {"driver": "timetagger", "inputs": [1]}
        contents["simulation"] = {}

    with emulated_bench(ELLIPTEC, edit=edit, pair_rate=1e6, channel={"kraus": KRAUS.tolist()}) as (
        bench,
        _,
    ):
        assert bench.home() == ["bob_hwp", "bob_qwp", "alice_hwp", "alice_qwp"]
        assert miss(counts_of(bench, scheme="stokes")) < 0.005


@pytest.mark.parametrize("labelled", [True, False])
def test_an_import_keeps_its_inputs(labelled):
    counts = process_counts(KRAUS, 1e6, seed=1)
    counts = replace(counts, labels=counts.labels if labelled else None, singles=counts.counts)
    documents = import_documents(counts)
    tomo, back = documents[0][1]["tomo"], counts_from_import(Run.from_documents(documents))
    assert (tomo["format"], tomo["n_qubits"], back.n_inputs) == (2, 1, 1)
    assert np.array_equal(back.singles, counts.singles)
    assert miss(back) < 2e-3
