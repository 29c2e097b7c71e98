"""Ophyd's own EpicsMotor and ScalerCH on the soft IOC: a facility's usual devices."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from support.emulators import emulated
from support.servers import wait_until
from support.states import LOPSIDED, trace_distance

# In a process of its own, since Ophyd's Channel Access client cannot be closed.
SCRIPT = """
import json
from bluesky import RunEngine
from ophyd import EpicsMotor
from ophyd.scaler import ScalerCH
from ophyd.signal import EpicsSignalBase
from bluesky_tomo import TomographyCallback
from bluesky_tomo.devices import Analyzer, ReadableCounter, Waveplate
from bluesky_tomo.plans import tomography

EpicsSignalBase.set_defaults(timeout=60, connection_timeout=60)
motors = [EpicsMotor(f"TOMO:m{n}", name=f"m{n}") for n in (1, 2, 3, 4)]
scaler = ScalerCH("TOMO:scaler1", name="scaler")
for device in (*motors, scaler):
    device.wait_for_connection(timeout=60)
scaler.select_channels()
plates = [Waveplate(m, name=f"p{n}", retardance=(180, 90)[n % 2]) for n, m in enumerate(motors)]
analyzers = [Analyzer(*plates[:2], name="alice"), Analyzer(*plates[2:], name="bob")]
counter = ReadableCounter(
    scaler, name="counter", n_qubits=2, window=3e-9, exposure="preset_time", time="scaler_time",
    coincidences=["channel4"], singles=["channel2", "channel3"],
)
tomo = TomographyCallback(errors="none", out=None)
RunEngine()(tomography(analyzers, counter, exposure=50), tomo)
print(json.dumps(tomo.result.to_dict()["rho"]), flush=True)
input()
counter.exposure.put(400)
counter.trigger()
input()
counter.close()
scaler.count.get(use_monitor=False)
"""


@pytest.mark.services
def test_a_scan_and_a_stopped_count_with_no_driver_of_ours():
    with emulated() as emulation:
        environment = os.environ | emulation.environment
        command, scaler = [sys.executable, "-c", SCRIPT], emulation.instruments["counter"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, env=environment, text=True, **pipes) as script:
            rho = json.loads(script.stdout.readline())
            emulation.light.time_scale = 1
            print(file=script.stdin, flush=True)
            wait_until(lambda: scaler.counting)
            print(file=script.stdin, flush=True)
        assert (script.returncode, scaler.counting) == (0, False)
    assert trace_distance(np.array(rho["real"]) + 1j * np.array(rho["imag"]), LOPSIDED) < 0.01
