from dataclasses import replace

import numpy as np
import pytest

from bluesky_tomo import Counts, InputError, analyze, analyze_jointly
from bluesky_tomo.optics import Geometry, Plate, make_scheme

from support.counting import codes, simulate, werner
from support.imperfect import measured
from support.running import lopsided_bench, scan_counts
from support.states import LOPSIDED, LOPSIDED_KET, random_state, trace_distance

ERRORS = np.array([[0, 0, -2.5, 4], [0, 0, 3, -3]])
RETARDANCES = [177.5, 94, 183, 87]


def retardances(result, part="value"):
    return [
        getattr(each[f"{plate}_retardance"], part)
        for each in result.plates
        for plate in ("hwp", "qwp")
    ]


def test_one_run_gives_the_retardances_and_a_better_state():
    counts = measured(LOPSIDED, pairs=1e6, errors=ERRORS)
    plain, fitted = (
        analyze(counts, errors="none"),
        analyze(counts, fit_plates=True, target=LOPSIDED_KET),
    )
    assert retardances(fitted) == pytest.approx(RETARDANCES, abs=0.5)
    assert max(retardances(fitted, "std")) < 0.7
    assert trace_distance(fitted.rho, LOPSIDED) < trace_distance(plain.rho, LOPSIDED) / 4
    assert (codes(plain), codes(fitted)) == (["poor_fit"], [])
    assert fitted.metrics["fidelity"].low < 0.9625 < fitted.metrics["fidelity"].high
    assert fitted.budget["fidelity"]["plate_fit"] > 0
    assert f"{fitted.plates[0]['qwp_retardance']}" in str(fitted)
    # The fitted analyzers serve as a calibration.
    again = analyze(counts.recalibrated(fitted.geometry), errors="none")
    assert trace_distance(again.rho, fitted.rho) < 1e-4


def test_the_eight_settings_of_james24_reveal_the_bench():
    labels = make_scheme("james24", 2).labels
    assert (labels[:16], len(set(labels))) == (make_scheme("james16", 2).labels, 24)
    result = analyze(measured(LOPSIDED, labels, 1e7, ERRORS), fit_plates=True, errors="none")
    assert np.all(
        abs(np.subtract(retardances(result), RETARDANCES))
        < 2.5 * np.array(retardances(result, "std"))
    )
    assert max(retardances(result, "std")[1::2]) < 1


def test_a_rotation_of_the_state_is_not_determined():
    """Zeros that are off by x (hwp) and 2x (qwp) only turn the light."""
    counts = measured(LOPSIDED, pairs=1e7, errors=[[1, 2, 0, 0], [0, 0, 0, 0]])
    result = analyze(counts, fit_plates=True, errors="none")
    zero = result.plates[0]["qwp_offset"]
    assert abs(zero.value) < 0.05 < 0.15 < zero.std
    assert "say little" in zero.note
    assert result.plates[0]["qwp_retardance"].note is None


def test_the_angles_that_were_used_matter_and_assuming_them_is_flagged():
    counts = measured(LOPSIDED, errors=ERRORS)
    bare = analyze(Counts.from_labels(counts.labels, counts.counts), fit_plates=True, errors="none")
    assert (codes(bare), bare.angles_assumed) == (["assumed_angles"], True)
    assert retardances(bare) == pytest.approx(
        retardances(analyze(counts, fit_plates=True, errors="none")), abs=1e-3
    )


def test_sixteen_settings_determine_nothing():
    result = analyze(
        measured(werner(0.9), "james16", errors=ERRORS), fit_plates=True, errors="none"
    )
    assert "plates_undetermined" in codes(result)
    assert retardances(result) == [180, 90, 180, 90]
    assert retardances(result, "std") == pytest.approx([2] * 4)


def test_handedness_sense_and_offsets_do_not_change_the_answer():
    counts = measured(LOPSIDED, pairs=1e6, errors=ERRORS + np.array([0, 0.6, 0, 0]))
    mounts = Geometry(hwp=Plate(180, 10, -1), qwp=Plate(90, -20, -1))
    plain, other = (
        analyze(each, fit_plates=True, errors="none")
        for each in (counts, replace(counts, geometry=(mounts, mounts)).with_handedness("H+iV"))
    )
    assert retardances(other) == pytest.approx(retardances(plain), abs=0.01)
    assert other.plates[0]["qwp_offset"].value + 20 == pytest.approx(
        -plain.plates[0]["qwp_offset"].value, abs=0.01
    )
    assert trace_distance(other.rho.conj(), plain.rho) < 1e-4


def test_two_detectors_with_unequal_ports():
    hidden = {"retardance_errors": [[0, 5], [0, 0]], "efficiency": [[0.5, 0.42], [0.5, 0.5]]}
    counts = scan_counts(
        lopsided_bench("two_detectors", **hidden),
        exposure=30,
        order="plain",
        scheme=list(make_scheme("pauli", 2).labels),
    )
    result = analyze(counts, fit_plates=True, fit_efficiency=True, errors="none")
    assert retardances(result) == pytest.approx([180, 95, 180, 90], abs=0.6)
    assert trace_distance(result.rho, LOPSIDED) < 0.005


def test_many_runs_share_their_plates():
    rng = np.random.default_rng(0)
    states = [random_state(rng, 2, rank=2) for _ in range(6)]
    runs = [measured(rho, pairs=2e4, errors=ERRORS, seed=seed) for seed, rho in enumerate(states)]
    results, alone = (
        analyze_jointly(runs, errors="none"),
        analyze(runs[0], fit_plates=True, errors="none"),
    )
    assert all(each.plates == results[0].plates for each in results)
    assert np.mean(retardances(results[0], "std")) < 0.6 * np.mean(retardances(alone, "std"))
    assert retardances(results[0]) == pytest.approx(RETARDANCES, abs=1.2)
    assert (
        max(trace_distance(each.rho, rho) for each, rho in zip(results, states, strict=True)) < 0.03
    )
    assert "jointly over 6" in results[0].corrections["fitted_plates"]


def test_refusals():
    counts = measured(LOPSIDED)
    with pytest.raises(InputError, match="same analyzers"):
        analyze_jointly([counts, replace(counts, geometry=(Geometry(port="H"),) * 2)])
    with pytest.raises(InputError, match="a list of Counts"):
        analyze_jointly(counts)
    with pytest.raises(InputError, match="up to 4 qubits"):
        analyze(simulate(np.eye(32) / 32, "stokes", 100), fit_plates=True)


def test_the_quick_order_of_a_scan_shows_the_plates_too():
    bench = lopsided_bench(retardance_errors=ERRORS[:, 2:], offset_errors=[[0, 1], [0, 0]])
    result = analyze(
        scan_counts(bench, scheme="pauli", exposure=20), fit_plates=True, errors="none"
    )
    assert retardances(result) == pytest.approx(RETARDANCES, abs=0.8)
    zeros = [result.plates[0][f"{plate}_offset"].value for plate in ("hwp", "qwp")]
    assert zeros[1] - 2 * zeros[0] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("handedness", ["H-iV", "H+iV"])
def test_the_fitted_geometry_serves_in_either_handedness_but_not_twice(handedness):
    counts = measured(LOPSIDED, errors=ERRORS).with_handedness(handedness)
    fitted = analyze(counts, fit_plates=True, errors="none")
    again = analyze(counts.recalibrated(fitted.geometry), errors="none")
    assert trace_distance(again.rho, fitted.rho) < 1e-4
    assert again.corrections["calibration"] == "plate calibration from a fit"
    with pytest.raises(InputError, match="fitted to these very counts"):
        analyze(counts.recalibrated(fitted.geometry), fit_plates=True)
    with pytest.raises(InputError, match="given twice"):
        analyze_jointly([counts, counts])


@pytest.mark.parametrize(
    ("rho", "scheme"),
    [(LOPSIDED, "james24"), (np.array([[0.7, 0.2 + 0.3j], [0.2 - 0.3j, 0.3]]), "pauli")],
)
def test_a_bench_whose_only_fault_is_its_plates_then_fits_well(rho, scheme):
    rng, n_qubits = np.random.default_rng(1), len(rho) // 2
    labels, alarms = make_scheme(scheme, n_qubits).labels, 0
    for seed in range(15):
        errors = rng.normal(size=(n_qubits, 4)) * [0.25, 0.25, 2, 2]
        alarms += "poor_fit" in codes(
            analyze(measured(rho, labels, 2e6, errors, seed=seed), fit_plates=True, errors="none")
        )
    assert alarms <= 1
