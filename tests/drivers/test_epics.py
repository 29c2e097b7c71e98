"""Motor and scaler records on a soft IOC, with their faults."""

import os
import socket
import sys
import time
from contextlib import closing
from types import SimpleNamespace

import pytest
from caproto.sync import client

from bluesky_tomo import InputError, MeasurementError, load_bench
from bluesky_tomo.bench.checkup import check_bench
from bluesky_tomo.drivers.epics import channel_access

from support.emulators import EPICS, emulated
from support.faults import RATE, once, one_photon
from support.servers import wait_until

pytestmark = pytest.mark.services


@pytest.fixture
def rig(monkeypatch):
    with one_photon(EPICS, plate_keys={"stall_timeout": 1.0}) as rig:
        for key, value in rig.emulation.environment.items():
            monkeypatch.setenv(key, value)
        yield rig


def caput(name, value, notify=True):
    client.write(name, value, notify=notify, repeater=False, timeout=10)


def caget(name):
    return client.read(name, repeater=False, timeout=10).data[0]


def test_lost_completions_cost_nothing(rig):
    rig.emulation.light.time_scale = 0.2
    rig.scan(lambda: [each.faults.inject("lost_completion") for each in (rig.stage, rig.counter)])
    rig.assert_right()


def test_a_motor_stopped_by_another_client(rig):
    def fault():
        rig.slow_down()
        once(lambda: rig.hwp.reading > 0.5, lambda: caput("TOMO:m1.STOP", 1, notify=False))

    rig.assert_fails(fault, r"alice_hwp: its motor stopped at .* of 22\.5")
    rig.assert_continues()


def test_a_stall(rig):
    rig.assert_fails(lambda: setattr(rig.hwp, "jammed", True), "alice_hwp: .*TOMO:m1: stalled")


def test_a_slip_is_refused_until_homed(rig):
    rig.assert_fails(lambda: rig.stage.faults.inject("slip", 1), "TOMO:m1: .*slip or stall")
    with pytest.raises(MeasurementError, match="slip or stall"):
        rig.bench.plates["alice_hwp"].move(10)
    rig.bench.home("alice_hwp")
    rig.assert_continues()


@pytest.mark.parametrize("during", ["move", "count"])
def test_an_ioc_that_dies_and_comes_back(rig, during):
    ioc = rig.emulation.servers["soft IOC"]

    def fault():
        if during == "move":
            rig.slow_down()
        rig.emulation.light.time_scale = 20
        once(lambda: rig.hwp.moving if during == "move" else rig.counter.counting, ioc.close)

    device = "alice_.wp: .*TOMO:m." if during == "move" else "counter: TOMO:scaler1"
    rig.assert_fails(fault, f"{device}: the connection to its IOC was lost", stopped=False)
    ioc.close()
    rig.hwp.stop()
    rig.qwp.stop()
    ioc.start()
    rig.assert_continues()


def test_a_scaler_that_overflows(rig):
    rig.assert_fails(
        lambda: rig.counter.faults.inject("overflow", 1), "scaler1: channel 2 overflow"
    )
    rig.assert_continues()


def test_a_scaler_that_never_finishes_is_stopped():
    with one_photon(EPICS, counter_keys={"reply_timeout": 1.0}) as rig:
        rig.assert_fails(lambda: rig.counter.faults.inject("silent"), "scaler1: .* had not ended")
        assert not rig.counter.counting


def test_a_scaler_stopped_by_another_client(rig):
    def fault():
        rig.emulation.light.time_scale = 100
        once(lambda: rig.counter.counting, lambda: caput("TOMO:scaler1.CNT", 0, notify=False))

    rig.assert_fails(fault, "scaler1: counted for .* not 1 s: it was stopped from outside")


def test_a_count_is_its_own_and_outlasts_32_bits_of_clock(rig):
    rig.emulation.light.time_scale = 100
    caput("TOMO:scaler1.CONT", 1, notify=False)
    caput("TOMO:scaler1.CNT", 1, notify=False)
    wait_until(lambda: rig.counter.counting)
    rig.emulation.light.time_scale = 0
    rig.bench.analyzers[0].set("H").wait(20)
    counter = rig.bench.counter
    counter.exposure.put(450)
    counter.trigger().wait(60)
    reading = {key: each["value"] for key, each in counter.read().items()}
    assert reading["counter_time"] == pytest.approx(450)
    assert reading["counter_coincidences"] == pytest.approx(450 * (0.64 * RATE + 200), rel=2e-3)
    wait_until(lambda: caget("TOMO:scaler1.CONT") == b"AutoCount")


def test_the_records_own_settings_are_respected(rig):
    plate = rig.bench.plates["alice_hwp"]
    caput("TOMO:m1.LLM", -5)
    plate.move(-20)
    assert rig.hwp.reading == 160
    for field, value, usual, cause in [("SET", 1, 0, "Set mode"), ("SPMG", 0, 3, "held at Stop")]:
        caput(f"TOMO:m1.{field}", value)
        with pytest.raises(MeasurementError, match=cause):
            plate.move(30)
        caput(f"TOMO:m1.{field}", usual)
    assert (rig.hwp.reading, caget("TOMO:m1.OFF")) == (160, 0)
    caput("TOMO:m1.EGU", "mm")
    with pytest.raises(MeasurementError, match=r"alice_hwp: TOMO:m1: its unit .* 'mm'"):
        load_bench(rig.emulation.bench_file)


def test_missing_and_mistaken_records_are_named():
    with emulated() as emulation:
        text = emulation.bench_file.read_text(encoding="utf-8")
        text = text.replace('"TOMO:m1"', '"TOMO:m9"\nreply_timeout = 0.8')
        text = text.replace('"TOMO:scaler1"', '"TOMO:m1"\nreply_timeout = 0.8')
        emulation.bench_file.write_text(text, encoding="utf-8")
        began = time.monotonic()
        with pytest.raises(MeasurementError) as failure:
            load_bench(emulation.bench_file)
    assert time.monotonic() - began < 20
    first, second = str(failure.value).splitlines()
    assert first.startswith("alice_hwp: TOMO:m9: no IOC serves this record at 127.0.0.1:")
    assert second == "counter: TOMO:m1: has no field CNT: is it a scaler record?"


def test_searches_stay_on_this_computer_unless_told_otherwise(rig, monkeypatch):
    assert channel_access.ChannelAccess().searched == os.environ["EPICS_CA_ADDR_LIST"]
    assert channel_access.ChannelAccess(["localhost:6002"]).searched == "localhost:6002"
    # Not the real environment, which other clients in this process read as they search.
    monkeypatch.setattr(channel_access, "os", SimpleNamespace(environ={}))
    assert channel_access.ChannelAccess().searched == "127.0.0.1"


def test_a_record_that_never_says_it_is_homed_can_be_exempted():
    with one_photon(EPICS, plate_keys={"homing": "none"}, homed=False) as rig:
        rig.bench.plates["alice_hwp"].move(10)
        assert (rig.hwp.reading, rig.bench.home()) == (10, [])


def test_the_ioc_takes_a_stated_port_only_if_it_is_free():
    with emulated() as first:
        port = first.servers["soft IOC"].port
        with pytest.raises(InputError, match=f"on port {port}"), emulated(epics_port=port):
            pass
    with emulated(epics_port=port) as second, load_bench(second.bench_file):
        assert second.environment["EPICS_CA_ADDR_LIST"] == f"127.0.0.1:{port}"


def count(rig, exposure=1.0):
    rig.bench.counter.exposure.put(exposure)
    rig.bench.counter.trigger().wait(20)
    return rig.bench.counter.read()["counter_coincidences"]["value"]


def problems(rig):
    return [each.problem for each in check_bench(rig.emulation.bench_file, 1.0)]


def test_the_soft_ioc_keeps_a_stop_with_a_completion_behind_the_move(rig):
    rig.slow_down()
    with closing(channel_access.ChannelAccess()) as other:
        goal, stop = other.channels(["TOMO:m1.VAL", "TOMO:m1.STOP"])
        goal.write([10], wait=False, notify=True, timeout=20)
        stop.write([1], wait=True, timeout=20)
    assert rig.hwp.reading == 10


def test_a_long_auto_count_is_cut_short_and_restored(rig):
    caput("TOMO:scaler1.TP1", 60)
    caput("TOMO:scaler1.CONT", 1, notify=False)
    wait_until(lambda: rig.counter.busy)
    assert count(rig) == pytest.approx(0.36 * RATE, rel=0.05)
    assert caget("TOMO:scaler1.CONT") == b"AutoCount"


def test_a_controller_that_the_ioc_cannot_reach(rig):
    def fault():
        rig.stage.faults.inject("no_controller")
        wait_until(lambda: rig.stage["SEVR"])

    rig.assert_fails(fault, "TOMO:m1: the IOC has lost contact with the controller")
    rig.stage.faults.clear()
    wait_until(lambda: not rig.stage["SEVR"])
    rig.assert_continues()


@pytest.mark.parametrize(
    ("field", "cause"), [("DISP", "takes no writes"), ("DISA", "is disabled"), ("OMSL", "follows")]
)
def test_a_locked_record_is_not_homed_now_or_later(rig, field, cause):
    caput(f"TOMO:m1.{field}", 1)
    with pytest.raises(MeasurementError, match=cause):
        rig.bench.home("alice_hwp")
    with pytest.raises(MeasurementError, match=cause):
        rig.bench.plates["alice_hwp"].move(10)
    assert cause in problems(rig)[0]
    caput(f"TOMO:m1.{field}", 0)
    assert (caget("TOMO:m1.HOMR"), caget("TOMO:m1.VAL"), rig.hwp.commands) == (0, 0, 0)


@pytest.mark.parametrize(("field", "cause"), [("DISP", "takes no writes"), ("DISA", "is disabled")])
def test_a_locked_scaler_does_not_give_its_last_count_again(rig, field, cause):
    count(rig)
    caput(f"TOMO:scaler1.{field}", 1)
    with pytest.raises(MeasurementError, match=cause):
        count(rig)


def test_homing_toward_a_pressed_limit_switch_leaves_no_request_behind(rig):
    caput("TOMO:m1.LLS", 1)
    with pytest.raises(MeasurementError, match="did not begin to home"):
        rig.bench.home("alice_hwp")
    assert caget("TOMO:m1.HOMR") == 0
    caput("TOMO:m1.HOMR", 1)
    with pytest.raises(MeasurementError, match="request to home is waiting"):
        rig.bench.plates["alice_hwp"].move(10)


def test_a_channel_that_the_hardware_lacks(rig):
    caput("TOMO:scaler1.NCH", 1)
    assert "has 1 channels (NCH), so it has no channel 2" in problems(rig)[-1]


def test_check_fails_while_a_motor_homes_and_homing_notices_a_stall(rig):
    rig.bench.plates["alice_hwp"].move(40)
    rig.hwp.jammed = True
    with pytest.raises(MeasurementError, match=r"stalled at 40\.000 deg .* while homing"):
        rig.bench.home("alice_hwp")
    wait_until(lambda: not rig.hwp.moving)
    rig.qwp.move(30)
    rig.qwp.jammed = True
    caput("TOMO:m2.HOMR", 1, notify=False)
    wait_until(lambda: rig.qwp.homing)
    assert "is moving or homing" in problems(rig)[1]


def test_a_stop_that_is_not_obeyed_is_reported(rig, caplog):
    rig.slow_down()
    plate = rig.bench.plates["alice_hwp"]
    plate.set(80)
    wait_until(lambda: rig.hwp.reading > 1)
    caput("TOMO:m1.DISP", 1)
    plate.stop()
    wait_until(lambda: "TOMO:m1 was told to stop, but may still be moving" in caplog.text)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a broadcast address on loopback")
def test_a_search_of_this_computer_reaches_every_ioc_on_the_port(monkeypatch):
    with socket.socket(type=socket.SOCK_DGRAM) as one, socket.socket(type=socket.SOCK_DGRAM) as two:
        port = 0
        for ioc in (one, two):
            ioc.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
            ioc.bind(("127.255.255.255", port))
            ioc.settimeout(10)
            port = ioc.getsockname()[1]
        with closing(channel_access.ChannelAccess([f"127.0.0.1:{port}"])) as searcher:
            searcher.channels(["TOMO:m1.VAL"])
            assert all(b"TOMO:m1.VAL" in ioc.recv(999) for ioc in (one, two))
