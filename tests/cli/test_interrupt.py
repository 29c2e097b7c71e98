"""A Ctrl-C is never lost, whenever it comes."""

import signal
import time
from types import SimpleNamespace

import bluesky.plan_stubs as bps
import pytest
from bluesky import RunEngine

from bluesky_tomo import MeasurementError
from bluesky_tomo.cli.session import execute

NOWHERE = SimpleNamespace(insert=lambda name, document: None, last_scan_id=lambda: 0)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_before_the_plan_has_started(monkeypatch, number):
    call = RunEngine.__call__

    def late_start(engine, plan):
        signal.raise_signal(number)
        return call(engine, plan)

    monkeypatch.setattr(RunEngine, "__call__", late_start)
    handler, began = signal.getsignal(number), time.monotonic()
    with pytest.raises(MeasurementError, match="interrupted"):
        execute(bps.sleep(100), NOWHERE)
    assert time.monotonic() - began < 50
    assert signal.getsignal(number) == handler


def test_as_the_plan_ends():
    def plan():
        yield from bps.checkpoint()
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(MeasurementError, match="interrupted"):
        execute(plan(), NOWHERE)
