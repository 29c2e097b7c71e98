import gc
from dataclasses import replace

import numpy as np
import pytest
from ophyd import Signal

from bluesky_tomo import TomographyCallback, analyze, load_bench
from bluesky_tomo.callbacks import ExperimentFigure, ExperimentLog, analysis, trend
from bluesky_tomo.documents.bell_tests import chsh_of, chsh_report
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.optics import Geometry, Plate, make_scheme
from bluesky_tomo.optics.routing import quick_route
from bluesky_tomo.plans import bell_test, tomography_scan, watch_source

from support.counting import werner
from support.running import cli_json, documents_of, lopsided_bench, scan_counts


def measured_s(bench, **arguments):
    documents = documents_of(bell_test(bench.analyzers, bench.counter, **arguments))
    return chsh_of(Run.from_documents(documents))["S"]


@pytest.mark.parametrize("profile", ["werner", "two_detectors"])
@pytest.mark.parametrize("state", ["phi+", "phi-", "psi+", "psi-"])
def test_standard_angles_give_the_closed_form(profile, state):
    found = measured_s(load_bench(profile, state=state, visibility=0.8), state=state)
    assert abs(found.value - 0.8 * 8**0.5) < 3.5 * found.std
    # Each correlation is 0.8/sqrt 2, from 50,000 pairs.
    assert found.std == pytest.approx((4 * (1 - 0.32) / 50_000) ** 0.5, rel=0.02)


@pytest.mark.parametrize("handedness", ["H-iV", "H+iV"])
def test_best_settings_reach_the_results_value(handedness):
    bench = lopsided_bench()
    result = analyze(scan_counts(bench, exposure=100).with_handedness(handedness), errors="none")
    found = measured_s(bench, state=result, exposure=10)
    assert found.value == pytest.approx(result.metrics["chsh"].value, abs=0.01)
    assert measured_s(bench).value < found.value - 0.3


def test_bell_test_from_the_command_line(capsys):
    (scan,) = cli_json(capsys, "scan", "--bench", "two_detectors", "--errors", "none")
    (test,) = cli_json(
        capsys, "bell-test", "--bench", "two_detectors", "--best-for", scan["raw_uid"]
    )
    assert test["S"]["value"] == pytest.approx(0.97 * 8**0.5, abs=0.025)
    assert cli_json(capsys, "show", test["uid"]) == [test]


def test_a_negative_s_can_violate_too():
    bench = load_bench("two_detectors")
    report = chsh_report(
        Run.from_documents(documents_of(bell_test(bench.analyzers, bench.counter, state="psi-")))
    )
    assert "above 2" in report
    assert "S is negative" in report


def test_a_metric_against_a_movable(engine):
    bench, knob, lines = load_bench("two_detectors"), Signal(name="knob", value=0.0), []

    def mix(value, **_):
        bench.counter.source = replace(bench.counter.source, rho=werner(value))

    knob.subscribe(mix)
    tomo = TomographyCallback(target="phi+", resamples=50, out=None)
    figure = ExperimentFigure(tomo)
    ExperimentLog(tomo, out=lines.append)
    engine(tomography_scan(bench.analyzers, bench.counter, knob, [0.2, 0.6, 1.0]), tomo)
    assert [each.metadata["series"]["position"] for each in tomo.results] == [0.2, 0.6, 1.0]
    assert lines[1].startswith("knob = 0.6: fidelity 0.")
    (axes,) = figure.figure.axes
    points, _, (bars,) = axes.containers[0]
    assert points.get_ydata() == pytest.approx([0.4, 0.7, 1.0], abs=0.01)
    assert (axes.get_xlabel(), len(bars.get_segments())) == ("knob", 3)


@pytest.mark.slow
def test_watching_holds_on_to_nothing(engine, monkeypatch):
    monkeypatch.setattr(analysis, "_RESULTS_KEPT", 2)
    monkeypatch.setattr(trend, "_POINTS_KEPT", 2)
    bench, tomo = load_bench("single_qubit"), TomographyCallback(errors="none", out=None)
    lines, objects = [], []

    def census(line):
        lines[:] = [line]
        if len(objects) < 2 and (" 10 runs" in line or " 50 runs" in line):
            gc.collect()
            objects.append(len(gc.get_objects()))

    ExperimentLog(tomo, out=census)
    engine(watch_source(bench.analyzers, bench.counter, num=50), tomo)
    assert objects[1] - objects[0] < 80
    assert "mean of 50" in lines[0]


def test_quick_order_measures_the_same_settings_with_less_turning():
    benches = [load_bench("bell") for _ in range(2)]
    plain, quick = (
        scan_counts(bench, scheme="pauli", order=order)
        for bench, order in zip(benches, ("plain", "auto"), strict=True)
    )
    assert sorted(quick.labels) == sorted(plain.labels)
    assert benches[0].counter.seconds_moving > 2 * benches[1].counter.seconds_moving


@pytest.mark.parametrize("order", ["qwp-hwp", "hwp-qwp"])
@pytest.mark.parametrize("n_qubits", [2, 5])
@pytest.mark.slow
def test_quick_angles_pass_the_right_states(order, n_qubits):
    geometry, scheme = (
        Geometry(order, "H", hwp=Plate(181), qwp=Plate(89)),
        make_scheme("pauli", n_qubits),
    )
    route, angles = quick_route(scheme.kets, [geometry] * n_qubits, np.zeros((n_qubits, 2)))
    assert sorted(route) == list(range(len(scheme)))
    passed = geometry.projection(angles[..., 0], angles[..., 1])
    assert (abs((passed.conj() * scheme.kets).sum(axis=-1)) > 0.9998).all()
