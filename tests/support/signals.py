"""Signals that a facility has, and that Bluesky's own writer cannot put into Tiled."""

import time
from itertools import cycle

import numpy as np
from bluesky.preprocessors import baseline_wrapper
from ophyd.utils.epics_pvs import data_shape, data_type

from bluesky_tomo import load_bench
from bluesky_tomo.plans import tomography

from support.running import documents_of
from support.stored import measured, stored_counts, uid_of

# What each one reads, in turn.
AWKWARD = {
    "waveform": [[1, 2, 3], [1.5, 2.5, 3.5]],
    "modes": [["on", "off"], ["on", "out of order"]],
    "turns": [2, 1.9],
    "clock": [1797743504837854401, 1797743504837854403],
    "I0": [1.0, 2.0],
    "i0": [3, 4.5],
    "long" * 15 + "x": [5.0, 6.0],
    "2theta (deg) #1": ["in", "retracted"],
    "ts_probe": [7.0, 8.0],
    "square": [np.arange(25, dtype="u2").reshape(5, 5), np.ones((5, 5), "u2")],
    "shutter": [True, False],
    "gauge": [np.nan, np.inf],
}
LEFT_OUT = {"impedance": [1 + 2j, 3j], "errors": [np.array([])] * 2, "internal": [[1, 2], [3, 4]]}


class Cycling:
    """A readable that describes itself as a soft Ophyd signal would, from its first value."""

    parent = None

    def __init__(self, name, values):
        self.name, self._first, self._values = name, values[0], cycle(values)

    def read(self):
        return {self.name: {"value": next(self._values), "timestamp": time.time()}}

    def describe(self):
        first = 0.0 if isinstance(self._first, complex) else self._first
        return {self.name: {"source": "SIM", "dtype": data_type(first), "shape": data_shape(first)}}


def scan_with(signals, *detectors, **md):
    """A four-setting scan's documents, with the signals in its baseline."""
    bench, baseline = load_bench("single_qubit"), [Cycling(*each) for each in signals.items()]
    plan = tomography(bench.analyzers, bench.counter, detectors=detectors, md=md)
    return documents_of(baseline_wrapper(plan, baseline) if baseline else plan)


def assert_readable(db, documents, signals):
    """databroker and `db.run` must both give what the signals read."""
    uid = uid_of(documents)
    assert stored_counts(db, uid) == measured(documents)
    table, rows = db[uid].table("baseline"), db.run(uid).rows("baseline")
    for name, values in signals.items():
        np.testing.assert_array_equal(list(table[name]), values, name)
        read = [np.nan if row[name] is None else row[name] for row in rows]
        np.testing.assert_array_equal(read, values, name)
