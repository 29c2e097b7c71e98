"""The driver against fixed bytes, rather than against an emulator by the same hand."""

from contextlib import closing, contextmanager

import pytest

from bluesky_tomo import MeasurementError
from bluesky_tomo.drivers.elliptec.rotator import ElliptecBus, ElliptecRotator

from support.emulators import ELLIPTEC
from support.faults import one_photon
from support.script import Script

pytestmark = pytest.mark.services

# As a real ELL14 sent it.
IDENTITY = b"0IN0E1140050920201501016800023000\r\n"


@contextmanager
def elliptec(answers, **keywords):
    with closing(Script({b"0in": IDENTITY, b"0gs": b"0GS00\r\n"} | answers)) as wire:
        bus = ElliptecBus(wire.url)
        with closing(ElliptecRotator(bus, "0", name="mount", **keywords)) as mount:
            yield mount, wire


def test_elliptec_messages():
    answers = {b"0gp": b"0POFFFFDD00\r\n", b"0ma00002300": b"0GS09\r\n0PO00002300\r\n"}
    with elliptec(answers, require_homing=False) as (mount, wire):
        assert mount.examine().position == -22.5
        assert mount.identity == "Thorlabs ELL14 11400509"
        mount.start_move(22.5)
        assert wire.heard.endswith(b"0gs0gp0ma00002300")


def test_elliptec_outvotes_a_garbled_scale():
    garbled = IDENTITY.replace(b"23000", b"33000")
    answers = {b"0in": [garbled, IDENTITY, IDENTITY], b"0gp": b"0PO00008C00\r\n"}
    with elliptec(answers, require_homing=False) as (mount, _):
        assert mount.examine().position == 90


@pytest.mark.parametrize(
    ("answers", "keywords", "cause"),
    [
        ({b"0in": IDENTITY.replace(b"IN0E", b"IN11")}, {}, "is an ELL17, not an ELL14"),
        ({}, {"model": "ELL18"}, "is an ELL14, not an ELL18"),
        ({}, {"serial_number": "11400510"}, "has serial number 11400509, not 11400510"),
        ({b"0in": b"1" + IDENTITY[1:]}, {"reply_timeout": 0.05}, "no valid reply to 'in'"),
    ],
)
def test_elliptec_refuses_another_device(answers, keywords, cause):
    with elliptec(answers, **keywords) as (mount, _), pytest.raises(MeasurementError, match=cause):
        mount.open()


def test_elliptec_names_the_error_that_ends_a_move():
    with elliptec({b"0ma00002300": b"0GS02\r\n"}) as (mount, _):
        mount.open()
        with pytest.raises(MeasurementError, match="status 2, mechanical time-out"):
            mount.start_move(22.5)


def test_an_ell18_has_the_scale_that_it_states():
    identity = b"0IN121180012320211701016800040000\r\n"
    answers = {b"0in": identity, b"0gp": b"0PO00004000\r\n"}
    with elliptec(answers, require_homing=False) as (mount, _):
        assert (mount.examine().position, mount.identity) == (22.5, "Thorlabs ELL18 11800123")
    with one_photon(ELLIPTEC, plate_keys={"model": "ELL18"}, homed=False) as rig:
        rig.bench.home()
        rig.scan()
        rig.assert_right()


@pytest.mark.parametrize(
    ("statuses", "fault"),
    [("02 00", None), ("0A 00", None), ("0A 0A", "sensor error"), ("07", "initialisation error")],
)
def test_which_statuses_are_faults(statuses, fault):
    replies = [f"0GS{each}\r\n".encode() for each in ["00", *statuses.split()]]
    answers = {b"0gs": replies, b"0gp": b"0PO00000000\r\n"}
    with elliptec(answers, require_homing=False) as (mount, _):
        state = mount.examine()
    assert (state.moving, state.fault and state.fault.partition(", ")[2]) == (False, fault)


def test_a_mount_that_misses_its_zero_a_little_is_homed_and_moves():
    with one_photon(ELLIPTEC, homed=False) as rig:
        rig.stage.faults.inject("inexact", 2)
        rig.bench.home("alice_hwp")
        assert rig.hwp.reading == pytest.approx(0.06)
        rig.bench.plates["alice_hwp"].move(20)
        assert rig.hwp.reading == pytest.approx(20, abs=0.01)


def test_a_move_is_never_sent_too_soon():
    with one_photon(ELLIPTEC) as rig:
        rig.stage.faults.inject("hasty")
        rig.bench.plates["alice_hwp"].move(20)
        assert rig.hwp.commands == 1


def test_a_slow_mount_is_deaf_for_longer_than_any_time_out():
    with one_photon(ELLIPTEC, plate_keys={"reply_timeout": 0.2, "stall_timeout": 0.5}) as rig:
        rig.hwp.rotator.time_scale = 400 / 19
        rig.bench.plates["alice_hwp"].move(35)
        assert (rig.hwp.reading, rig.hwp.commands) == (pytest.approx(35, abs=0.01), 1)
