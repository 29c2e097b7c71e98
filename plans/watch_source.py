"""Follow a source's concurrence over time. Leave out `num` to go on until Ctrl-C."""

from bluesky import RunEngine

from bluesky_tomo import TomographyCallback, load_bench, open_catalog
from bluesky_tomo.callbacks import ExperimentFigure, ExperimentLog
from bluesky_tomo.plans import watch_source

RE = RunEngine()
bench = load_bench("two_detectors")
db = open_catalog("runs")
tomo = TomographyCallback(db, out=None)
figure = ExperimentFigure(tomo, metric="concurrence")
for callback in (db.insert, tomo, ExperimentLog(tomo, metric="concurrence"), figure):
    RE.subscribe(callback)

RE(watch_source(bench.analyzers, bench.counter, num=3, delay=0.1))
figure.save("watch_source.png")
