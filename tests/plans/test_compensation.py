import json
import re

import numpy as np
import pytest
from scipy.stats import unitary_group

from bluesky_tomo import InputError, TomographyCallback, analyze
from bluesky_tomo.plans import bell_test, continue_tomography, tomography

from support.counting import werner
from support.jones import retarder
from support.running import ROOT, cli, cli_json, lopsided_bench, new_engine

FIBRES = np.kron(*[unitary_group.rvs(2, random_state=seed) for seed in (20, 21)])
BEST = 0.97


def behind(optics):
    rho = optics @ werner(0.96) @ optics.conj().T
    return lopsided_bench(state=[[str(x) for x in row] for row in rho], visibility=1.0)


def scanned(plan, db=None, **options):
    engine, tomo = new_engine(), TomographyCallback(db, out=None, resamples=200, **options)
    if db is not None:
        engine.subscribe(db.insert)
    engine(plan, tomo)
    return tomo.result


def devices(optics=FIBRES):
    bench = behind(optics)
    return bench.analyzers, bench.counter


@pytest.fixture(scope="module")
def first():
    return scanned(tomography(*devices(), scheme="pauli", target="phi+"))


def assert_is_the_best(result, first):
    reached, promised = result.metrics["fidelity"], first.metrics["fidelity_local"]
    assert float(first.metrics["fidelity"]) < 0.6
    assert promised.low < BEST < promised.high
    assert abs(reached.value - promised.value) < 3 * np.hypot(reached.std, promised.std) < 0.01


def test_the_printed_plates_mend_the_beam(first):
    printed = re.search(
        r"QWP (\S+)°, HWP (\S+)°, QWP (\S+)° before analyzer 2", " ".join(str(first).split())
    )
    quarter, half, last = map(retarder, 90 - np.array(printed.groups(), float), (90, 180, 90))
    mended = devices(np.kron(np.eye(2), last @ half @ quarter) @ FIBRES)
    assert_is_the_best(scanned(tomography(*mended, scheme="pauli", target="phi+")), first)


def test_a_scan_in_the_compensated_frame_needs_no_optics_and_keeps_its_frame(first, db):
    plan = tomography(*devices(), scheme="pauli", target="phi+", frame=first)
    # The plan's target comes before the callback's.
    assert_is_the_best(result := scanned(plan, db, target="HV"), first)
    counts = db.counts(result.raw_uid)
    by_label = dict(zip(counts.labels, counts.counts[:, 0], strict=True))
    assert by_label["H'V'"] < 0.04 * by_label["H'H'"]
    assert np.allclose(analyze(counts, errors="none").rho, result.rho)
    assert np.allclose(analyze(counts, errors="none", frame=None).rho, first.rho, atol=0.02)
    again = continue_tomography(*devices(), db, result.raw_uid, redo=["HV"])
    assert_is_the_best(scanned(again, db), first)
    assert db.result(result.raw_uid).compensation.angles == pytest.approx(
        result.compensation.angles
    )


def test_a_bell_test_in_the_compensated_frame(first):
    framed = analyze(first.counts, frame=first, errors="none")
    for arguments in ({"frame": first}, {"frame": first.compensation}, {"state": framed}):
        found = []

        def plan(arguments=arguments, found=found):
            found.append((yield from bell_test(*devices(), **arguments)))

        new_engine()(plan())
        assert found[0].value == pytest.approx(0.96 * 8**0.5, abs=4 * found[0].std)


def test_six_projections_are_scanned_bounded_and_stored(db, capsys, tmp_path):
    six = {"scheme": ["HH", "HV", "DD", "DA", "RR", "RL"], "target": "phi+", "incomplete": True}
    result = scanned(tomography(*devices(np.eye(4)), **six), db)
    assert result.metrics["fidelity"].low < BEST < result.metrics["fidelity"].high
    assert str(db.result(result.raw_uid)) == str(result)
    where = ("--catalog", tmp_path / "runs")
    assert cli_json(capsys, "show", "last", "--plot", "bounds.png", *where)[0]["rho"] is None
    assert "fidelity within [" in cli(capsys, "runs", *where)[1]
    assert cli(capsys, "report", "last", "-o", "bounds.html", *where)[0] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"target": "HHH"}, "not of 2"), ({"incomplete": True}, "needs a target")],
)
def test_a_plan_refuses_before_it_measures(arguments, cause):
    with pytest.raises(InputError, match=cause):
        next(tomography(*devices(), **arguments))


@pytest.mark.parametrize("target", ["psi-", "singlet", "HH + iVV"])
def test_a_bell_test_follows_the_target_of_its_frame(capsys, tmp_path, target):
    profile = (ROOT / "sim_profiles/werner.toml").read_text()
    turned = profile.replace('"phi+"', '"HH + 2iHV + 2iVH + VV"').replace("= 0.8", "= 0.96")
    (tmp_path / "turned.toml").write_text(turned)
    cli_json(capsys, "scan", "--bench", "turned.toml", "--target", target, "--errors", "none")
    (bell,) = cli_json(capsys, "bell-test", "--bench", "turned.toml", "--frame", "last")
    assert abs(bell["S"]["value"]) == pytest.approx(0.96 * 8**0.5, abs=0.05)


def test_the_commands(capsys, tmp_path):
    profile = (ROOT / "sim_profiles/werner.toml").read_text()
    turned = profile.replace('"phi+"', '"HH + 2iHV + 2VH - iVV"').replace("= 0.8", "= 0.96")
    (tmp_path / "fibre.toml").write_text(turned)
    scan = ("scan", "--bench", "fibre.toml", "--target", "HH + exp(0.3i) VV", "--resamples", 60)
    (raw,) = cli_json(capsys, *scan)
    (tmp_path / "raw.json").write_text(json.dumps(raw))
    (framed,) = cli_json(capsys, *scan, "--frame", "last")
    assert raw["metrics"]["fidelity"]["value"] < 0.2
    assert framed["metrics"]["fidelity"]["value"] == pytest.approx(BEST, abs=0.02)
    (bell,) = cli_json(capsys, "bell-test", "--bench", "fibre.toml", "--frame", "raw.json")
    assert bell["S"]["value"] > 2.5
    assert "stale_frame" not in [each["code"] for each in framed["warnings"]]
    (other,) = cli_json(capsys, *scan[:2], "bell", *scan[3:], "--frame", "raw.json")
    assert "stale_frame" in [each["code"] for each in other["warnings"]]
    (alone,) = cli_json(capsys, "analyze", raw["raw_uid"], "--qubits", "2", "--errors", "none")
    assert alone["metrics"]["degree_of_polarization"]["value"] < 0.03
    assert "visibility in D/A" in cli(capsys, "show", framed["uid"], "--full")[1]


def test_a_frame_is_not_dropped_without_a_word(capsys, caplog):
    scan = ("scan", "--bench", "bell", "--target", "HH + iVV", "--errors", "none")
    (raw,) = cli_json(capsys, *scan)
    (framed,) = cli_json(capsys, *scan, "--frame", "last")
    (joined,) = cli_json(capsys, "analyze", "--together", framed["raw_uid"], raw["raw_uid"])
    assert "different_options" in [each["code"] for each in joined["warnings"]]
    _, _, errors = cli(capsys, "export", framed["raw_uid"], "--counts", "framed.csv")
    assert "does not hold the option frame" in errors + caplog.text


def test_a_frame_of_the_other_handedness_gives_a_warning(capsys, caplog, tmp_path):
    analysis = "analyze", ROOT / "examples/counts.csv", "--target", "phi+", "--errors", "none"
    (other,) = cli_json(capsys, *analysis, "--handedness", "H+iV")
    (tmp_path / "other.json").write_text(json.dumps(other))
    for handedness, warned in (("H-iV", True), ("H+iV", False)):
        (found,) = cli_json(capsys, *analysis, "--frame", "other.json", "--handedness", handedness)
        assert ("mixed_handedness" in [each["code"] for each in found["warnings"]]) == warned
    for command in ("bell-test", "scan"):
        caplog.clear()
        errors = cli(capsys, command, "--bench", "bell", "--frame", "other.json")[2]
        assert "of the other handedness" in errors + caplog.text


def test_the_list_of_runs_says_what_each_result_is_of(capsys):
    cli(capsys, "scan", "--bench", "quantum_dot", "--errors", "none")
    cli(capsys, "analyze", "last", "--qubits", "2", "--gate=0,100ps", "--errors", "none")
    for form in ([], ["--csv"]):
        assert "only qubit(s) 2; gate from 0 to 100 ps" in cli(capsys, "runs", *form)[1]


def test_the_prepared_input_is_shown_and_runs_with_different_ones_are_not_joined(capsys):
    scan = "scan", "--bench", "fibre", "--errors", "none", "--input"
    uids = [cli_json(capsys, *scan, sent)[0]["raw_uid"] for sent in "RD"]
    assert "Input        R" in cli(capsys, "show", uids[0])[1]
    status, _, errors = cli(capsys, "analyze", "--together", *uids)
    assert (status, "sent the inputs D and R" in errors) == (2, True)
