"""Fidelity against a crystal's temperature. Any Movable will do in the oven's place.

The oven here is simulated: it changes the phase between HH and VV.
"""

from dataclasses import replace

import numpy as np
from bluesky import RunEngine
from ophyd import Signal

from bluesky_tomo import TomographyCallback, load_bench, open_catalog
from bluesky_tomo.callbacks import ExperimentFigure, ExperimentLog
from bluesky_tomo.optics import density_matrix
from bluesky_tomo.plans import tomography_scan

bench = load_bench("two_detectors")
oven = Signal(name="temperature", value=40.0)


def simulate_oven(value, **_):
    rho = density_matrix([1, 0, 0, np.exp(0.5j * (value - 40.3))], 2)
    bench.counter.source = replace(bench.counter.source, rho=0.97 * rho + 0.03 * np.eye(4) / 4)


oven.subscribe(simulate_oven)

RE = RunEngine()
db = open_catalog("runs")
tomo = TomographyCallback(db, target="phi+", out=None)
figure = ExperimentFigure(tomo)
for callback in (db.insert, tomo, ExperimentLog(tomo), figure):
    RE.subscribe(callback)

RE(tomography_scan(bench.analyzers, bench.counter, oven, [39, 40, 41, 42], exposure=0.1))
figure.save("temperature_scan.png")
