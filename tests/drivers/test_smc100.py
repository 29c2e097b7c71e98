"""The driver against messages written out from Newport's manual, and against faults."""

import math
from contextlib import closing, contextmanager

import pytest

from bluesky_tomo import MeasurementError
from bluesky_tomo.drivers.smc100.rotator import Smc100Chain, Smc100Rotator

from support.emulators import SMC100
from support.faults import one_photon
from support.script import Script
from support.servers import wait_until

pytestmark = pytest.mark.services

USUAL = {"ID?": "URS100CC", "TS": "000033", "TP": "-12.5", "SL?": "-165", "SR?": "165", "TE": "@"}


@contextmanager
def controller(changes=(), **keywords):
    def reply(question, answer):
        if isinstance(answer, list):
            return [reply(question, each) for each in answer]
        return f"1{question[:2]}{answer}\r\n".encode()

    answers = {f"1{q}\r\n".encode(): reply(q, a) for q, a in (USUAL | dict(changes)).items()}
    with (
        closing(Script(answers)) as wire,
        closing(Smc100Rotator(Smc100Chain(wire.url), 1, name="stage", **keywords)) as stage,
    ):
        yield stage, wire


def test_messages():
    with controller() as (stage, wire):
        state = stage.examine()
        assert (state.position, state.moving, state.homed, state.fault) == (-12.5, 0, 1, None)
        assert (stage.identity, stage.limits) == ("Newport SMC100 with URS100CC", (-165, 165))
        stage.start_move(2.2)
        stage.halt()
        wait_until(lambda: wire.heard.endswith(b"1PA2.2000\r\n1TE\r\n1ST\r\n"))


@pytest.mark.parametrize(
    ("status", "moving", "homed", "fault"),
    [
        ("00000A", False, False, ""),
        ("00001E", True, False, ""),
        ("000028", True, True, ""),
        ("000046", True, True, ""),
        ("004C0B", False, False, "peak current limit and the RMS current limit and a homing time"),
        ("00133D", False, None, "positive end of travel and a short circuit; its motor is off"),
        ("00003C", False, None, "is disabled"),
        ("000014", False, None, "being configured"),
    ],
)
def test_states_and_errors(status, moving, homed, fault):
    # The error bits are sent only once.
    with controller({"TS": [status, "0000" + status[4:]]}) as (stage, _):
        stage.examine()
        state = stage.examine()
    assert (state.moving, state.homed, bool(state.fault)) == (moving, homed, bool(fault))
    assert fault in (state.fault or "")
    assert math.isnan(state.position) == (status[4:] in ("0A", "0B", "14"))


def test_a_refused_move_is_named_but_an_older_refusal_is_not():
    with controller({"TE": ["H", "@", "@", "G"]}) as (stage, _):
        stage.start_move(1)
        with pytest.raises(MeasurementError, match="error G: the target is outside its limits"):
            stage.start_move(200)


@pytest.mark.parametrize(
    ("name", "model", "cause"),
    [("LTA-HS", None, "no known rotation stage"), ("URS100CC", "PR50", "not a PR50")],
)
def test_another_stage_is_refused(name, model, cause):
    with (
        controller({"ID?": name}, model=model) as (stage, _),
        pytest.raises(MeasurementError, match=cause),
    ):
        stage.open()


def test_a_following_error_ends_the_run_and_homing_resets_the_controller():
    with one_photon(SMC100, plate_keys={"reply_timeout": 0.3}) as rig:
        rig.assert_fails(lambda: setattr(rig.hwp, "jammed", True), "alice_hwp: .*following error")
        rig.hwp.jammed = False
        assert rig.bench.home() == ["alice_hwp", "alice_qwp"]
        rig.assert_continues()


def test_moves_keep_within_the_controllers_limits():
    with one_photon(SMC100) as rig:
        for angle in (80, 160, 175):
            rig.bench.plates["alice_hwp"].move(angle)
        assert rig.hwp.reading == -5
