"""Short scans of one photon on emulated instruments, into which a fault is let."""

import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from bluesky_tomo import MeasurementError, analyze
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.documents.scans import counts_from_scans
from bluesky_tomo.plans import continue_tomography, tomography

from support.emulators import EPICS, emulated_bench, plate_tables
from support.jones import transmission
from support.running import new_engine
from support.servers import wait_until

KET = [0.8, 0.36 + 0.48j]
RATE, DARK_RATE = 100_000, 200
_COUNTERS = {
    "epics": {"pv": "TOMO:scaler1", "coincidences": [2], "singles": [2]},
    "timetagger": {"inputs": [1]},
    "de2": {"port": "COM9", "coincidences": ["A"], "singles": ["A"]},
}


@contextmanager
def one_photon(name, counter=None, *, plate_keys=(), counter_keys=(), **options):
    """The first analyzer of devices/NAME.toml, in the paper's geometry, as a `Rehearsal`."""
    counter = counter or ("epics" if name == EPICS else "timetagger")

    def edit(contents):
        del contents["analyzers"][1:]
        contents["analyzers"][0] |= {"port": "V", "zero": "vertical"}
        contents["counter"] = {"driver": counter, **_COUNTERS[counter], **dict(counter_keys)}
        contents["simulation"] |= {"state": [str(each) for each in KET], "visibility": 1.0}
        for table in plate_tables(contents):
            table.update(plate_keys)

    with emulated_bench(name, edit=edit, **options) as (bench, emulation):
        yield Rehearsal(bench, emulation)


def once(condition, action):
    """Act, from another thread, as soon as a condition holds."""

    def watch():
        wait_until(condition)
        action()

    threading.Thread(target=watch, daemon=True).start()


class Rehearsal:
    """Scans H, V, D and R. After two events both plates turn, and then the quarter-wave plate."""

    def __init__(self, bench, emulation):
        self.bench, self.emulation, self.engine = bench, emulation, new_engine()
        self.hwp, self.qwp = emulation.mounts.values()
        self.stage, _, self.counter = emulation.instruments.values()
        self.runs = []

    def slow_down(self):
        """Make moves take seconds."""
        for mount in (self.hwp, self.qwp):
            mount.rotator.time_scale = mount.rotator._speed / 10

    def speed_up(self):
        self.hwp.rotator.time_scale = self.qwp.rotator.time_scale = 0
        self.emulation.light.time_scale = 0

    def run(self, uid):
        """What a continued scan needs of a catalog."""
        return next(each for each in self.runs if each.uid == uid)

    def scan(self, fault=lambda: None, plan=None):
        """Scan, calling `fault` once the second event is out."""
        documents = []

        def watch(name, document):
            documents.append((name, document))
            if name == "event" and document["seq_num"] == 2:
                fault()

        bench = self.bench
        try:
            self.engine(plan or tomography(bench.analyzers, bench.counter, order="plain"), watch)
        finally:
            self.runs.append(Run.from_documents(documents))

    def assert_fails(self, fault, cause, events=2, stopped=True):
        """The run ends soon, naming the cause, with its events kept and nothing left moving."""
        began = time.monotonic()
        with pytest.raises(MeasurementError, match=cause) as failure:
            self.scan(fault)
        assert time.monotonic() - began < 30
        run = self.runs[-1]
        assert (run.stop["exit_status"], run.stop["reason"]) == ("fail", str(failure.value))
        assert len(run.rows()) == events
        if stopped:
            self.assert_stopped()

    def assert_stopped(self):
        wait_until(lambda: not self.hwp.moving and not self.qwp.moving)
        if self.qwp.rotator.time_scale:
            assert abs(self.qwp.reading - 45) > 1, "it ran on to its target"

    def assert_continues(self):
        """With the fault repaired, the same bench measures what is missing."""
        self.speed_up()
        bench = self.bench
        self.scan(plan=continue_tomography(bench.analyzers, bench.counter, self, self.runs[-1].uid))
        self.assert_right()

    def assert_right(self):
        """Every count is that of its recorded angles, and together they give the state."""
        rows = [row for run in self.runs for row in run.rows()]
        assert [row["projection"] for row in rows] == list("HVDR")
        for row in rows:
            share = transmission(KET, row["alice_hwp"], row["alice_qwp"])
            expected = (RATE * share + DARK_RATE) * row["counter_time"]
            assert abs(row["counter_coincidences"] - expected) < 6 * np.sqrt(expected)
        result = analyze(counts_from_scans(self.runs), target=KET, errors="none")
        assert result.metrics["fidelity"].value > 0.98
