"""The driver against fixed bytes, rather than against an emulator by the same hand."""

from contextlib import closing, contextmanager

import pytest

from bluesky_tomo import MeasurementError
from bluesky_tomo.drivers.elliptec.rotator import ElliptecBus, ElliptecRotator

from support.script import Script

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
