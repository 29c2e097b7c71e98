"""Faults of the Thorlabs stages and their cables, during a scan."""

import pytest

from support.emulators import APT, ELLIPTEC, SMC100
from support.faults import once, one_photon
from support.servers import wait_until

pytestmark = pytest.mark.services

QUICK = {"reply_timeout": 0.3, "stall_timeout": 0.5}


@pytest.mark.parametrize(
    ("name", "faults"),
    [
        (ELLIPTEC, {"busy": 1}),
        (ELLIPTEC, {"time_out": 1, "sensor": 1}),
        (ELLIPTEC, {"lost_completion": 2}),
        (ELLIPTEC, {"split": 1000, "foreign": 1000}),
        (ELLIPTEC, {"garbled": 1, "noise": 2}),
        (ELLIPTEC, {"wrong_digit": 1}),
        (APT, {"lost_completion": 1000, "short": 1000}),
        (APT, {"split": 1000, "foreign": 1000, "noise": 1000}),
        (APT, {"garbled": 1}),
        (SMC100, {"split": 1000, "foreign": 1000, "garbled": 1, "noise": 1}),
    ],
    ids=lambda each: each if isinstance(each, str) else "+".join(each),
)
def test_a_scan_rides_out(name, faults):
    with one_photon(name, plate_keys=QUICK) as rig:
        rig.scan(lambda: [rig.stage.faults.inject(*each) for each in faults.items()])
        assert all(rig.stage.faults.due(fault) < times for fault, times in faults.items())
        rig.assert_right()


@pytest.mark.parametrize(("name", "cause"), [(ELLIPTEC, "stalled"), (APT, "stalled at 0.000 deg")])
def test_a_stall(name, cause):
    with one_photon(name, plate_keys=QUICK) as rig:
        rig.assert_fails(lambda: setattr(rig.hwp, "jammed", True), f"alice_hwp: .*{cause}")
        rig.hwp.jammed = False
        rig.assert_continues()


def test_a_mount_that_stays_busy():
    with one_photon(ELLIPTEC, plate_keys=QUICK) as rig:
        rig.assert_fails(lambda: rig.stage.faults.inject("busy"), "alice_.wp: .*status 9, busy")


@pytest.mark.parametrize(
    ("name", "fault"), [(ELLIPTEC, "garbled"), (APT, "silent"), (SMC100, "silent")]
)
def test_replies_that_never_make_sense(name, fault):
    with one_photon(name, plate_keys=QUICK) as rig:
        rig.assert_fails(lambda: rig.stage.faults.inject(fault), "alice_.wp: .*no valid reply")
        rig.stage.faults.clear()
        rig.assert_continues()


@pytest.mark.parametrize("name", [ELLIPTEC, APT])
def test_a_cable_pulled_during_a_move(name):
    with one_photon(name) as rig:

        def fault():
            rig.slow_down()
            once(lambda: rig.hwp.moving or rig.qwp.moving, lambda: setattr(rig.stage, "plugged", 0))

        rig.assert_fails(fault, "alice_.wp: .*emulator://.*connection was lost", stopped=False)
        if name == APT:
            wait_until(lambda: not rig.qwp.moving)
            assert rig.qwp.reading < 44
        # No stop reaches a stage without a cable.
        rig.hwp.stop()
        rig.qwp.stop()
        rig.stage.plugged = True
        rig.assert_continues()


def test_a_stage_stopped_from_outside_is_not_sent_on():
    with one_photon(APT, plate_keys={"backlash": -10.0}) as rig:

        def fault():
            rig.slow_down()
            rig.hwp.commands = 0
            once(lambda: rig.hwp.reading > 1, rig.hwp.stop)

        rig.assert_fails(fault, r"alice_hwp: its motor stopped at .* of 32\.5")
        assert rig.hwp.commands == 1
        rig.assert_continues()


def test_a_stage_that_runs_away_is_stopped():
    with one_photon(APT) as rig:

        def fault():
            rig.slow_down()
            rig.stage.faults.inject("runaway", 1)

        rig.assert_fails(fault, "alice_hwp: .*ran away")
        assert -90 < rig.hwp.reading < 0


@pytest.mark.parametrize("name", [ELLIPTEC, APT, SMC100])
def test_a_power_cut_is_noticed_and_needs_homing(name):
    with one_photon(name) as rig:
        victim = rig.hwp if name == APT else next(iter(rig.stage.devices.values()))
        rig.assert_fails(victim.lose_power, "alice_hwp: .*not homed")
        if name == APT:
            rig.stage.faults.inject("lost_completion", 1)
        assert rig.bench.home("alice_hwp") == ["alice_hwp"]
        rig.assert_continues()


def test_a_stage_that_something_else_is_turning():
    with one_photon(APT) as rig:

        def fault():
            rig.slow_down()
            rig.hwp.move(-90)

        rig.assert_fails(fault, "alice_hwp: .*is being moved from outside", stopped=False)


def test_a_plate_knocked_during_a_count_is_counted_again():
    with one_photon(APT) as rig:
        light, count = rig.emulation.light, rig.emulation.light.count

        def knocked(angles, *arguments):
            light.count = count
            rig.hwp.move(5.0)
            return count(light.angles(), *arguments)

        rig.scan(lambda: setattr(light, "count", knocked))
        assert light.count == count
        rig.assert_right()
