"""A look at every device of a bench, which moves nothing."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bluesky_tomo.bench.assembly import open_bench
from bluesky_tomo.bench.delay_search import SEARCH, DelayFinding, search_delays
from bluesky_tomo.devices import CoincidenceCounter, Rotator, Tally, Waveplate
from bluesky_tomo.devices.rotator import distrust
from bluesky_tomo.devices.task import wait_for
from bluesky_tomo.drivers.manual.devices import Dial, TypedCounter
from bluesky_tomo.sim.rotator import SimulatedRotator


@dataclass
class Finding:
    """What one device said. What it did not say is None.

    Attributes
    ----------
    reading, angle
        A motor's reading and its plate's angle, in degrees.
    rates
        A counter's counts per second, by field.
    problem
        Why a scan would fail.
    timing
        From a counter that can record the delays between two qubits' clicks.
    """

    name: str
    identity: str | None = None
    reading: float | None = None
    angle: float | None = None
    homed: bool | None = None
    moving: bool | None = None
    rates: dict[str, float] = field(default_factory=dict)
    problem: str | None = None
    timing: DelayFinding | None = None


def check_bench(bench: str | os.PathLike[str], exposure: float) -> list[Finding]:
    """One finding per plate, and the counter's last. One device's failure hides no other's."""
    loaded, failures = open_bench(bench)
    findings = []
    with loaded:
        for name in (*loaded.plates, loaded.counter.name):
            findings.append(finding := Finding(name, problem=failures.get(name)))
            if finding.problem:
                continue
            try:
                if name == loaded.counter.name:
                    _count(loaded.counter, exposure, finding)
                else:
                    _locate(loaded.plates[name], finding)
            except Exception as error:
                finding.problem = str(error).removeprefix(f"{name}: ") or type(error).__name__
    return findings


def _locate(plate: Waveplate, finding: Finding) -> None:
    motor: Any = plate.motor
    if isinstance(motor, Rotator):
        finding.identity = f"emulated {motor.identity}" if motor.emulated else motor.identity
        state = motor.examine()
        finding.homed, finding.moving = state.homed, state.moving
        busy = "is moving or homing: wait until it is at rest" if state.moving else None
        finding.problem = state.fault or busy or distrust(state)
    elif isinstance(motor, Dial):
        finding.identity = "turned by hand"
    else:
        simulated = isinstance(motor, SimulatedRotator)
        finding.identity = "simulated rotator" if simulated else plate.link.connect()
        plate.link.refresh()
    if math.isfinite(reading := plate.link.position):
        finding.reading, finding.angle = reading, plate.position + 0.0


def _count(counter: CoincidenceCounter, exposure: float, finding: Finding) -> None:
    finding.identity = counter.description
    if isinstance(counter, TypedCounter):
        return
    # The other channels' rates help to find why a detector is silent.
    allowed, counter.allow_zero_singles = counter.allow_zero_singles, True
    binning = counter.binning
    if counter.records_histograms and counter.n_qubits == 2:
        counter.binning = SEARCH
    try:
        counter.exposure.put(exposure)
        wait_for(counter.trigger())
        layout, row = counter.layout, {key: each["value"] for key, each in counter.read().items()}
    finally:
        counter.binning = binning
    seconds = row.pop(layout.time_field)
    if layout.histogram is not None:
        histograms = np.array([row.pop(key) for key in layout.histogram["fields"]], float)
        finding.timing = search_delays(counter, histograms)
    finding.rates = {key: value / seconds for key, value in row.items()}
    singles = [row[key] for keys in layout.singles_fields for key in keys]
    finding.problem = None if allowed else counter.silence(Tally(seconds, (), singles))
