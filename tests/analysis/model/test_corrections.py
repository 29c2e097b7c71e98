"""Each part of the count model, on a simulated bench where leaving it out biases the result."""

from dataclasses import replace

import numpy as np
import pytest
from ophyd import Signal

from bluesky_tomo import Counts, InputError, analyze, load_bench
from bluesky_tomo.optics import Plate

from support.counting import codes, simulate
from support.running import lopsided_bench, scan_counts
from support.states import LOPSIDED, LOPSIDED_KET, random_state, trace_distance

pytestmark = pytest.mark.slow

TRUE_FIDELITY = 0.9625


def error(counts, **options):
    return trace_distance(analyze(counts, errors="none", **options).rho, LOPSIDED)


def assert_corrects(name, counts, uncorrected=None, **options):
    assert error(counts, **options) < 0.006
    assert error(uncorrected or counts) > 0.02
    result = analyze(counts, target=LOPSIDED_KET, resamples=100, **options)
    fidelity = result.metrics["fidelity"]
    assert abs(fidelity.value - TRUE_FIDELITY) < 3.5 * fidelity.std
    assert name in result.corrections
    assert "poor_fit" not in codes(result)
    return result


def scan(bench, **arguments):
    return scan_counts(bench, **{"scheme": "pauli", "exposure": 20} | arguments)


def test_unequal_times():
    short, long = (
        scan(lopsided_bench(seed=each), exposure=each, order="plain") for each in (10, 30)
    )
    odd = np.arange(36) % 2 == 1
    counts = replace(
        short, counts=np.where(odd[:, None], long.counts, short.counts), times=np.where(odd, 30, 10)
    )
    assert_corrects("times", counts, replace(counts, times=1.0))


UNEQUAL = [[0.5, 0.4], [0.35, 0.5]]


def test_given_efficiencies():
    bench = lopsided_bench("two_detectors", efficiency=UNEQUAL)
    bench.counter.efficiency = np.kron(*UNEQUAL)
    counts = scan(bench)
    assert_corrects("efficiency", counts, replace(counts, efficiency=None))


@pytest.mark.parametrize("drift", [0, -0.002])
def test_fitted_efficiencies(drift):
    counts = scan(lopsided_bench("two_detectors", efficiency=UNEQUAL, drift=drift))
    result = assert_corrects("fitted_efficiency", counts, fit_efficiency=True, drift=bool(drift))
    ratios = result.corrections["fitted_efficiency"].partition(": ")[2].split(", ")
    assert [float(each.split()[0]) for each in ratios] == pytest.approx([0.8, 1 / 0.7], rel=0.01)


def test_efficiencies_that_the_data_do_not_determine_are_refused():
    counts = scan(load_bench("two_detectors", visibility=0, efficiency=UNEQUAL))
    with pytest.raises(InputError, match="do not determine the detectors' efficiencies"):
        analyze(counts, fit_efficiency=True)


@pytest.mark.parametrize("profile", ["werner", "two_detectors"])
def test_crosstalk(profile):
    bench, block = lopsided_bench(profile, leak=0.02), [[0.98, 0.02], [0.02, 0.98]]
    bench.counter.crosstalk = [block, block]
    counts = scan(bench)
    assert_corrects("crosstalk", counts, replace(counts, crosstalk=None))
    assert error(replace(counts, crosstalk=np.kron(block, block))) == pytest.approx(
        error(counts), abs=1e-6
    )


def test_joint_crosstalk_equals_its_blocks_beyond_four_qubits():
    rng = np.random.default_rng(0)
    counts, blocks = (
        simulate(random_state(rng, 5), "stokes", 1e6, rng),
        np.eye(2) + rng.uniform(0, 0.02, (5, 2, 2)),
    )
    joint = np.kron(np.kron(np.kron(np.kron(*blocks[:2]), blocks[2]), blocks[3]), blocks[4])
    first, second = (
        analyze(replace(counts, crosstalk=each), method="linear", errors="none")
        for each in (blocks, joint)
    )
    assert np.allclose(first.rho, second.rho)


@pytest.mark.parametrize("profile", ["werner", "two_detectors"])
@pytest.mark.parametrize("pulsed", [False, True])
def test_accidentals(profile, pulsed, tmp_path):
    text = load_bench(profile).path.read_text(encoding="utf-8")
    key = "pulse_rate = 4e6" if pulsed else "window = 2.5e-7"
    (tmp_path / "bench.toml").write_text(text.replace("window = 1e-9", key), encoding="utf-8")
    counts = scan(lopsided_bench(tmp_path / "bench.toml"))
    result = assert_corrects("accidentals", counts, accidentals=True)
    assert result.uncorrected["fidelity"].high < TRUE_FIDELITY - 0.01
    assert "with accidentals left in" in str(result)


def test_accidentals_in_the_wrong_unit_are_refused():
    counts = replace(scan(lopsided_bench()), window=1.0)
    with pytest.raises(InputError, match="window is in seconds"):
        analyze(counts, accidentals=True)


@pytest.mark.parametrize("monitor_rate", [1e4, 1e7])
def test_drift_from_a_counting_monitor(monitor_rate):
    counts = scan(lopsided_bench(drift=-0.001, monitor_rate=monitor_rate))
    assert_corrects("intensity", counts, replace(counts, intensity=None))


def test_drift_from_a_power_meter():
    bench = lopsided_bench(drift=-0.001)

    class PowerMeter(Signal):
        def get(self, **_):
            return np.exp(-0.001 * (bench.counter.seconds_counting + bench.counter.seconds_moving))

    counts = scan(bench, monitor=PowerMeter(name="pump"))
    assert_corrects("intensity", counts, replace(counts, intensity=None))


def test_drift_from_two_detector_totals():
    # With equal efficiencies drift would only spoil the fit, not move the state.
    efficiency = [[0.5, 0.2], [0.25, 0.5]]
    bench = lopsided_bench("two_detectors", drift=-0.01, efficiency=efficiency, pair_rate=1e6)
    bench.counter.efficiency = np.kron(*efficiency)
    assert_corrects("drift", scan(bench), drift=True)


def test_interleaved_repeats_cancel_a_steady_drift():
    plain, interleaved = (
        error(scan(lopsided_bench(drift=-2e-4), repeats=2, interleave=each))
        for each in (False, True)
    )
    assert interleaved < 0.006 < 0.02 < plain


def test_projectors_come_from_readbacks_and_retardances():
    bench = lopsided_bench(retardance_errors=[[0, 6], [-5, 0]])
    bench.analyzers[0].qwp.plate, bench.analyzers[1].hwp.plate = Plate(96), Plate(175)
    # This motor stops short, within a generous tolerance, and its readback says so.
    plate = bench.analyzers[0].hwp
    plate.tolerance.put(2.0)
    plate.motor.set = lambda reading, move=plate.motor.set: move(reading - 1.5)
    counts = scan(bench)
    assert_corrects("plate_angles", counts, Counts.from_labels(counts.labels, counts.counts))
