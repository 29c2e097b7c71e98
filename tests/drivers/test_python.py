"""Bench files that name a laboratory's own devices, in every geometry."""

import time
from itertools import product

import numpy as np
import pytest
import tomli_w

from bluesky_tomo import InputError, MeasurementError, analyze, load_bench
from bluesky_tomo.bench.checkup import check_bench

from support import lab
from support.jones import transmission
from support.running import scan_counts
from support.servers import wait_until
from support.states import trace_distance

RHO = np.outer(lab.KET, np.conj(lab.KET))
SCALER = {
    "device": "support.lab:Scaler",
    "coincidences": ["counter_device_clicks"],
    "time": "counter_device_elapsed",
    "exposure": "preset",
}


@pytest.fixture
def bench_file(tmp_path):
    def write(motor="support.lab:positioner", counter=SCALER, optics=(), mounting=(), **plate_keys):
        lab.optics, lab.mounting = dict(optics), dict(mounting)
        analyzer = {"name": "alice", **lab.optics}
        for plate in ("hwp", "qwp"):
            offset, sense = lab.mounting.get(plate, (0.0, 1))
            analyzer[plate] = {
                "driver": "python",
                "device": motor,
                "offset": offset,
                "sense": sense,
            }
            analyzer[plate] |= plate_keys
        contents = {"analyzers": [analyzer], "counter": {"driver": "python", **counter}}
        (path := tmp_path / "lab.toml").write_text(tomli_w.dumps(contents), encoding="utf-8")
        return path

    return write


def assert_recovers(bench, **arguments):
    counts = scan_counts(bench, **arguments)
    assert trace_distance(analyze(counts, method="linear", errors="none").rho, RHO) < 1e-4
    return counts


def test_the_independent_optics_has_the_papers_handedness():
    assert transmission(np.array([1, -1j]) / np.sqrt(2), 22.5, 0) == pytest.approx(1)
    assert transmission(np.array([1, 1]) / np.sqrt(2), 22.5, 45) == pytest.approx(1)


@pytest.mark.parametrize(
    ("order", "port", "zero", "sense"),
    list(product(["qwp-hwp", "hwp-qwp"], "VH", ["vertical", "horizontal"], [1, -1])),
)
def test_every_geometry_agrees_with_an_independent_jones_calculation(
    bench_file, order, port, zero, sense
):
    optics = {"order": order, "port": port, "zero": zero}
    path = bench_file(optics=optics, mounting={"hwp": (12.5, sense), "qwp": (-71.0, -sense)})
    with load_bench(path) as bench:
        counts = assert_recovers(bench, order="plain")
    h, v = lab.KET
    shares = [abs(h) ** 2, abs(v) ** 2, abs(h + v) ** 2 / 2, abs(h + 1j * v) ** 2 / 2]
    assert counts.counts[:, 0] == pytest.approx(0.9 * lab.RATE * np.array(shares), rel=1e-5)


@pytest.mark.parametrize(
    ("counter", "exposure", "seconds"),
    [
        (SCALER | {"exposure": None, "gate": 0.25}, 1.0, 0.9),
        (
            {"device": "support.lab:existing", "coincidences": ["existing_clicks"]}
            | {"exposure": "preset", "time": "existing_elapsed"},
            2.0,
            1.8,
        ),
        (
            {"device": "support.lab:FreeRunning", "coincidences": ["clicks"], "gate": 0.01},
            0.02,
            0.02,
        ),
        ({"device": "support.lab:Counter", "arguments": {"label": "our counter"}}, 3.0, 3.0),
    ],
    ids=["fixed gate", "existing object", "free-running", "own driver"],
)
def test_other_counters(bench_file, counter, exposure, seconds):
    path = bench_file(counter={key: each for key, each in counter.items() if each is not None})
    with load_bench(path) as bench:
        assert_recovers(bench, exposure=exposure)
        assert bench.counter.read()["counter_time"]["value"] == pytest.approx(seconds)


def test_a_free_running_counter_that_has_frozen(bench_file):
    counter = {"device": "support.lab:FreeRunning", "arguments": {"frozen": True}, "gate": 0.01}
    with (
        load_bench(bench_file(counter=counter | {"coincidences": ["clicks"]})) as bench,
        pytest.raises(MeasurementError, match="counter: counter_device gave no new reading"),
    ):
        scan_counts(bench)


def test_ophyd_async_devices(bench_file):
    counter = SCALER | {
        "device": "support.lab:AsyncScaler",
        "coincidences": ["counter_device-clicks"],
    }
    del counter["time"]
    with load_bench(bench_file("support.lab:AsyncMotor", counter)) as bench:
        counts = assert_recovers(bench)
    assert "AsyncScaler counter_device" in counts.metadata["source"]


def test_an_ophyd_async_motor_keeps_its_limits_and_stops(bench_file):
    with load_bench(bench_file("support.lab:AsyncMotor", arguments={"pause": 1.0})) as bench:
        plate = bench.plates["alice_hwp"]
        status = plate.set(-10)
        wait_until(lambda: lab.readings["hwp"]() > 0)
        plate.stop()
        with pytest.raises(MeasurementError, match="stopped on the way"):
            status.wait(20)
        wait_until(lambda: plate.motor.stopped)
        assert plate.motor.goal == 170


def test_an_own_rotator_is_refused_until_homed(bench_file):
    with load_bench(bench_file("support.lab:Stage")) as bench:
        with pytest.raises(MeasurementError, match=r"alice_.wp: .*not homed"):
            scan_counts(bench)
        assert bench.home() == ["alice_hwp", "alice_qwp"]
        assert_recovers(bench)


def test_a_module_beside_the_bench_file(bench_file, tmp_path, monkeypatch):
    (tmp_path / "our_stages.py").write_text("from support.lab import Stage as Mount", "utf-8")
    monkeypatch.chdir(tmp_path.parent)
    hwp, _, counter = check_bench(bench_file("our_stages:Mount"), 1.0)
    assert (hwp.identity, hwp.homed) == ("Stage", False)
    assert counter.rates == {"counter_coincidences": pytest.approx(0.36 * lab.RATE)}


def test_counting_waits_for_the_settling_time(bench_file):
    with load_bench(bench_file(settle_time=0.3)) as bench:
        began = time.monotonic()
        bench.analyzers[0].set("D").wait(20)
        assert time.monotonic() - began >= 0.3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"motor": "nowhere:Stage"}, r"analyzers\[1\].hwp.device: cannot import nowhere:Stage"),
        ({"motor": "support.lab:RATE"}, r"analyzers\[1\].hwp: a waveplate needs a motor"),
        ({"arguments": {"colour": 1}}, "hwp.device: .* could not be made: TypeError: .*colour"),
        ({"counter": {"device": "support.lab:Scaler"}}, "counter.coincidences: this key is req"),
        ({"counter": SCALER | {"exposure": "time"}}, "counter.exposure: names nothing"),
        ({"counter": SCALER | {"gate": 1.0}}, "counter.exposure: give either"),
    ],
)
def test_mistakes_are_reported_with_their_key(bench_file, changes, cause):
    with pytest.raises(InputError, match=cause):
        load_bench(bench_file(**changes))


def test_a_field_that_is_not_there_is_named(bench_file):
    *_, counter = check_bench(bench_file(counter=SCALER | {"coincidences": ["clicks"]}), 1.0)
    assert "has no field 'clicks', only counter_device_clicks" in counter.problem
