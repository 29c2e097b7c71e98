import json
from dataclasses import replace

import numpy as np
import pytest

from bluesky_tomo import Counts, InputError, Result, analyze, load_bench
from bluesky_tomo.optics import Geometry, density_matrix, make_scheme

from support import paper
from support.counting import codes, simulate, warning, werner
from support.imperfect import measured
from support.running import lopsided_bench, scan_counts
from support.states import LOPSIDED, LOPSIDED_KET

MIXED = 0.8 * LOPSIDED + 0.2 * np.eye(4) / 4
OFF = {"zero": 0, "retardance": 0, "brightness": 0}
QUICK = {"resamples": 100, "target": LOPSIDED_KET}


def fidelity_of(counts, **options):
    return analyze(counts, target=LOPSIDED_KET, **options).metrics["fidelity"]


@pytest.mark.parametrize(
    ("source", "size"), [("zero", 0.25), ("retardance", 2), ("brightness", 0.01)]
)
@pytest.mark.slow
def test_the_systematic_error_is_the_scatter_between_benches(source, size):
    rng, spreads = (
        np.random.default_rng(0),
        {"zero": [size, size, 0, 0], "retardance": [0, 0, size, size]},
    )
    values = []
    for _ in range(200):
        errors = rng.normal(size=(2, 4)) * spreads.get(source, 0)
        level = 1 + rng.normal(0, size, 16) * (source == "brightness")
        counts = measured(MIXED, "james16", 1e7, errors, level, seed=None)
        values.append(fidelity_of(counts, errors="none").value)
    scatter = np.sqrt(
        np.mean((np.array(values) - np.vdot(LOPSIDED_KET, MIXED @ LOPSIDED_KET).real) ** 2)
    )
    tolerances = OFF | {source: size, "coupling": 0}
    result = analyze(measured(MIXED, "james16", 1e7), target=LOPSIDED_KET, tolerances=tolerances)
    assert result.metrics["fidelity"].syst == pytest.approx(scatter, rel=0.2)
    assert list(result.budget["fidelity"]) == [source, "counting"]
    assert (result.systematics[source].rms, result.systematics[source].origin) == (
        size,
        "tolerance",
    )


def test_near_its_peak_a_fidelity_feels_the_zeros_to_second_order():
    """First order would give no error at all."""
    counts = simulate(werner(0.9), "pauli", 1e9)
    small, large = (
        analyze(counts, target="phi+", tolerances=OFF | {"zero": zero}).metrics["fidelity"].syst
        for zero in (0.25, 0.5)
    )
    assert large / small == pytest.approx(4, rel=0.25)


@pytest.mark.parametrize(
    ("scheme", "worse", "least"), [("james16", 1, 22), ("pauli", 3, 22), ("james24", 3, 20)]
)
@pytest.mark.slow
def test_the_total_interval_holds_on_an_imperfect_bench(scheme, worse, least):
    rng, total, statistical = np.random.default_rng(1), 0, 0
    labels = make_scheme(scheme, 2).labels
    for seed in range(25):
        errors = worse * rng.normal(size=(2, 4)) * [0.25, 0.25, 2, 2]
        counts = measured(
            LOPSIDED, labels, 2e5, errors, rng.normal(1, 0.01 * worse, len(labels)), seed
        )
        found = fidelity_of(counts, resamples=100)
        total += found.total_low <= 0.9625 <= found.total_high
        statistical += found.low <= 0.9625 <= found.high
    assert statistical < 15 < least <= total


def test_tolerances_leave_the_estimate_and_its_statistical_errors_alone():
    counts = measured(LOPSIDED, "james16", 1e4)
    plain, usual = (analyze(counts, **QUICK, tolerances=each) for each in ("none", None))
    for name, metric in usual.metrics.items():
        assert replace(metric, syst=None, total_low=None, total_high=None) == plain.metrics[name]
        assert metric.total_low <= metric.low <= metric.high <= metric.total_high
        errors = list(usual.budget[name].values())
        assert errors == sorted(errors, reverse=True)
        assert np.linalg.norm(errors) == pytest.approx(np.hypot(metric.std, metric.syst))
    assert not plain.budget
    assert "no systematic error is included" in " ".join(str(plain).split())
    assert fidelity_of(counts, resamples=50, tolerances=OFF).syst == 0


@pytest.mark.parametrize(
    "options", [{"errors": "propagate"}, {"method": "james"}, {"method": "linear"}]
)
def test_every_method_has_much_the_same_systematic_error(options):
    counts = measured(MIXED, "james16", 1e6)
    found = fidelity_of(
        counts, **{"resamples": 20 if "james" in options.values() else 1000} | options
    )
    assert found.syst == pytest.approx(
        fidelity_of(counts).syst, rel=0.6 if "james" in options.values() else 0.2
    )


def test_spare_settings_and_repeats_show_the_brightness():
    rng = np.random.default_rng(2)
    for labels in (make_scheme("pauli", 2).labels, 3 * paper.LABELS):
        counts = measured(MIXED, labels, 1e6, level=rng.normal(1, 0.04, len(labels)))
        size = analyze(counts, **QUICK).systematics["brightness"]
        assert (size.rms, size.origin) == (pytest.approx(0.04, rel=0.35), "counts")
    assert analyze(measured(MIXED, pairs=1e6), **QUICK).systematics["brightness"].rms < 0.004


@pytest.mark.parametrize(
    ("simulation", "origin", "least", "most"),
    [
        ({"brightness_scatter": 0.04}, "singles", 0.025, 0.06),
        ({}, "singles", 0, 0.003),
        ({"brightness_scatter": 0.04, "monitor_rate": 1e7}, "monitor", 0, 0),
    ],
)
def test_singles_or_a_monitor_show_it_with_no_setting_to_spare(simulation, origin, least, most):
    counts = scan_counts(lopsided_bench(**simulation), scheme="james16", exposure=10)
    size = analyze(counts, **QUICK).systematics["brightness"]
    assert size.origin == origin
    assert least <= size.rms <= most


def test_coupling_that_changes_with_the_plates_is_found_and_allowed_for():
    counts = scan_counts(lopsided_bench(coupling=0.08), scheme="pauli", exposure=20)
    result = analyze(counts, target=LOPSIDED_KET)
    found = result.metrics["fidelity"]
    assert result.systematics["coupling"].rms > 0.01 > result.systematics["brightness"].rms
    assert found.total_low < 0.9625 < found.total_high


def test_unequal_ports_are_a_systematic_error_until_they_are_fitted():
    bench = lopsided_bench("two_detectors", efficiency=[[0.5, 0.45], [0.46, 0.5]])
    counts = scan_counts(bench, exposure=20)
    plain, fitted = (analyze(counts, **QUICK, fit_efficiency=each) for each in (False, True))
    assert plain.systematics["efficiency"].rms == pytest.approx(0.095, abs=0.02)
    assert plain.metrics["fidelity"].total_low < 0.9625 < plain.metrics["fidelity"].total_high
    assert fitted.systematics["efficiency"].origin == "fit"
    assert fitted.metrics["fidelity"].syst < plain.metrics["fidelity"].syst


def test_a_calibration_replaces_the_tolerances_unless_a_plate_has_slipped():
    geometry = [Geometry(covariance=np.diag([0.02, 0.02, 0.05, 0.05]) ** 2)] * 2
    kept, slipped = (
        analyze(measured(MIXED, pairs=1e6, errors=errors, geometry=geometry), **QUICK)
        for errors in (0.0, [[0, 1.5, 0, 0], [0, 0, 0, 0]])
    )
    assert kept.systematics["zero"].origin == kept.systematics["retardance"].origin == "calibration"
    assert kept.systematics["retardance"].rms == pytest.approx(0.05)
    assert "calibration" in kept.budget["fidelity"]
    assert slipped.systematics["zero"].origin == "counts"
    assert slipped.budget["fidelity"]["zero"] > 3 * kept.budget["fidelity"]["calibration"]


def test_beyond_four_qubits_the_sizes_grow_with_the_misfit():
    rho = 0.9 * density_matrix("ghz", 5) + 0.1 * np.eye(32) / 32
    counts = simulate(rho, "pauli", 3e6)
    level = np.random.default_rng(3).normal(1, 0.1, (len(counts), 1))
    result = analyze(
        replace(counts, counts=(counts.counts * level).round()), method="linear", resamples=20
    )
    assert result.systematics["brightness"].origin == "counts"
    assert result.systematics["brightness"].rms > 0.015


@pytest.mark.parametrize(
    ("scheme", "pairs", "options", "action"),
    [
        ("pauli", 300, {}, "Count 4 times as long"),
        ("pauli", 1e7, {"tolerances": {"zero": 2, "brightness": 0}}, "Calibrate the plates"),
        ("james16", 3000, {}, "Measure pauli"),
        ("pauli", 1e7, {"tolerances": OFF, "angle_error": 1.0}, "Make the plates' angles more"),
    ],
)
def test_the_advice_follows_the_budget(scheme, pairs, options, action):
    result = analyze(measured(werner(0.97), scheme, pairs), target="phi+", resamples=200, **options)
    assert result.advice.startswith(action)
    assert action.split()[0] in str(result)


def test_a_restless_source_is_to_be_monitored():
    counts = measured(MIXED, pairs=1e6, level=np.random.default_rng(4).normal(1, 0.05, 36))
    assert analyze(counts, **QUICK, tolerances={"zero": 0, "retardance": 0}).advice.startswith(
        "Monitor"
    )


def test_sixteen_settings_say_what_was_assumed_and_when_that_cannot_be_true():
    result = analyze(Counts.from_labels(paper.LABELS, paper.COUNTS), resamples=200)
    assert "assumed: zero 0.25°, retardance 2°, brightness 1%" in str(result)
    assert "the usual plate angles are assumed" in " ".join(str(result.details()).split())
    assert "times worse than --tolerances assumes" in warning(result, "poor_fit")


def test_a_bench_file_states_tolerances_and_an_option_overrides_some(tmp_path):
    text = (
        load_bench("werner").path.read_text("utf-8") + "[tolerances]\nzero = 0.1\nretardance = 1\n"
    )
    (path := tmp_path / "bench.toml").write_text(text, "utf-8")
    result = analyze(scan_counts(load_bench(path)), resamples=50, tolerances="retardance=3")
    assert [result.systematics[each].rms for each in ("zero", "retardance")] == pytest.approx(
        [0.1, 3]
    )
    path.write_text(text + "brightness = 1\n", "utf-8")
    with pytest.raises(InputError, match=r"bench.toml: tolerances: brightness .*1% is 0.01"):
        load_bench(path)


@pytest.mark.parametrize(
    ("tolerances", "cause"),
    [
        ({"zeros": 1}, "'zeros' is none of"),
        ({"zero": -1}, "from 0 to 10 degrees"),
        ({"zero": float("nan")}, "from 0 to 10"),
        ("zero:1", "cannot read 'zero:1'"),
        ("zero=1%", "cannot read"),
        (3, "sizes by name"),
    ],
)
def test_bad_tolerances_are_refused(tolerances, cause):
    with pytest.raises(InputError, match=cause):
        analyze(measured(MIXED), tolerances=tolerances)


def test_everything_survives_json():
    result = analyze(
        measured(MIXED), **QUICK, fit_plates=True, exclude="VA", tolerances="brightness=2%"
    )
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False, sort_keys=True))
    again = Result.from_dict(data)
    assert again.to_dict() == result.to_dict()
    assert list(again.budget["fidelity"]) == list(result.budget["fidelity"])
    assert data["options"]["tolerances"] == {"brightness": 0.02}


@pytest.mark.parametrize(
    ("profile", "target", "lines"),
    [("single_qubit", "H", 24), ("ordinary", "phi+", 33), ("ghz3", "ghz", 25)],
)
def test_the_printout_of_a_scan_stays_short(profile, target, lines):
    result = analyze(scan_counts(load_bench(profile)), target=target, resamples=50)
    text = str(replace(result, warnings=(), raw_uids=()))
    assert len(text.splitlines()) <= lines
    assert max(map(len, text.splitlines())) <= 100
    assert "few_resamples" not in codes(result)


def test_a_monitor_whose_error_is_not_given_is_not_taken_as_exact():
    counts, clicks = measured(MIXED, "james16"), np.random.default_rng(5).poisson(1000, 16)
    sizes = [
        analyze(replace(counts, intensity=each), **QUICK).systematics["brightness"]
        for each in (clicks, clicks / 1000)
    ]
    assert (sizes[0].rms, sizes[0].origin) == (pytest.approx(1000**-0.5, rel=0.05), "monitor")
    assert (sizes[1].rms, sizes[1].origin) == (0.01, "tolerance")


def test_the_budget_of_a_separable_state_is_that_of_its_purity():
    assert "Budget       purity:" in str(analyze(measured(np.eye(4) / 4), resamples=50))
