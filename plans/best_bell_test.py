"""A tomography, then a Bell test at the settings that suit the state that it found.

This simulated state, HH + iVV, does not violate the inequality at the standard angles.
"""

from bluesky import RunEngine

from bluesky_tomo import TomographyCallback, load_bench, open_catalog
from bluesky_tomo.callbacks import ExperimentLog
from bluesky_tomo.plans import bell_test, tomography

RE = RunEngine()
bench = load_bench("two_detectors", state=[1, 0, 0, 1j])
db = open_catalog("runs")
tomo = TomographyCallback(db, out=None)
for callback in (db.insert, tomo, ExperimentLog()):
    RE.subscribe(callback)

RE(bell_test(bench.analyzers, bench.counter, state="phi+"))
RE(tomography(bench.analyzers, bench.counter))
RE(bell_test(bench.analyzers, bench.counter, state=tomo.result))
