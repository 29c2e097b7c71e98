"""Faults of the Time Tagger and the DE2 unit, and interruptions, during a scan."""

import signal
import time
from dataclasses import replace

import pytest
from bluesky.utils import RunEngineInterrupted

from bluesky_tomo import MeasurementError
from bluesky_tomo.cli.session import execute
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.plans import tomography

from support.emulators import APT, ELLIPTEC, EPICS, SMC100
from support.faults import once, one_photon
from support.servers import wait_until

pytestmark = pytest.mark.services


@pytest.mark.parametrize(
    ("counter", "faults"),
    [("timetagger", {"overflow": 2}), ("de2", {"split": 10**6})],
)
def test_a_scan_rides_out(counter, faults):
    with one_photon(ELLIPTEC, counter) as rig:
        rig.scan(lambda: [rig.counter.faults.inject(*each) for each in faults.items()])
        assert all(rig.counter.faults.due(fault) < times for fault, times in faults.items())
        rig.assert_right()


@pytest.mark.parametrize(
    ("counter", "fault", "cause"),
    [
        ("timetagger", "overflow", "overflowed"),
        ("timetagger", "silent", "went silent"),
        ("de2", "overflow", "channel A overflowed"),
        ("de2", "silent", "went silent"),
        ("de2", "garbled", "10 bad frames in a row; the last: it is garbled"),
    ],
)
def test_a_counter_that_cannot_be_trusted(counter, fault, cause):
    with one_photon(ELLIPTEC, counter, counter_keys={"reply_timeout": 1.0}) as rig:
        rig.assert_fails(lambda: rig.counter.faults.inject(fault), f"counter: .*{cause}")
        rig.counter.faults.clear()
        rig.assert_continues()


@pytest.mark.parametrize("counter", ["timetagger", "de2"])
def test_a_pulled_cable(counter):
    with one_photon(ELLIPTEC, counter) as rig:
        rig.assert_fails(lambda: setattr(rig.counter, "plugged", False), "counter: .*was lost")
        rig.counter.plugged = True
        rig.assert_continues()


def test_a_detector_that_dies():
    with one_photon(ELLIPTEC) as rig:
        light, source = rig.emulation.light, rig.emulation.light.source
        dead = replace(source, efficiency=0 * source.efficiency, dark_counts=0 * source.dark_counts)
        rig.assert_fails(lambda: setattr(light, "source", dead), "counter_singles_1 gave no click")


def interrupting(rig, during, action):
    def fault():
        if during == "move":
            rig.slow_down()
        rig.emulation.light.time_scale = 100
        once(lambda: rig.qwp.moving if during == "move" else rig.counter.counting, action)

    return fault


class Catalog(list):
    """What `execute` needs of one."""

    __hash__ = object.__hash__

    def insert(self, name, document):
        self.append((name, document))

    def last_scan_id(self):
        return 0


@pytest.mark.parametrize(
    ("name", "during"),
    [(APT, "move"), (SMC100, "move"), (EPICS, "move"), (APT, "count"), (EPICS, "count")],
)
def test_ctrl_c_on_the_command_line(name, during):
    with one_photon(name) as rig:
        # Raised on another thread, a signal does not wake a main thread that waits without end.
        fault = interrupting(rig, during, lambda: signal.raise_signal(signal.SIGINT))

        def watch(kind, document):
            if kind == "event" and document["seq_num"] == 2:
                fault()

        plan = tomography(rig.bench.analyzers, rig.bench.counter, order="plain")
        began = time.monotonic()
        with pytest.raises(MeasurementError, match=r"^interrupted$"):
            execute(plan, documents := Catalog(), watch)
        rig.runs.append(run := Run.from_documents(documents))
        assert (run.stop["exit_status"], len(run.rows())) == ("abort", 2)
        rig.assert_stopped()
        wait_until(lambda: not rig.counter.counting)
        assert time.monotonic() - began < 60, "the count of 100 s ran on"
        rig.assert_continues()


@pytest.mark.parametrize(
    ("during", "rewindable"), [("move", True), ("count", True), ("count", False)]
)
def test_a_pause_at_the_prompt_stops_everything_and_resumes(during, rewindable):
    with one_photon(APT) as rig:
        rig.engine.rewindable = rewindable
        rig.engine.subscribe((documents := Catalog()).insert)
        with pytest.raises(RunEngineInterrupted):
            rig.scan(interrupting(rig, during, rig.engine.request_pause))
        rig.assert_stopped()
        wait_until(lambda: not rig.counter.counting)
        rig.speed_up()
        rig.engine.resume()
        rig.runs = [Run.from_documents(documents)]
        rig.assert_right()
