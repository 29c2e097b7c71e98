"""A Ctrl-C is never lost, whenever it comes."""

import signal
import sys
import time
from types import SimpleNamespace

import bluesky.plan_stubs as bps
import pytest
from bluesky import RunEngine

from bluesky_tomo import MeasurementError
from bluesky_tomo.cli.session import execute

from support.emulators import EPICS, emulated
from support.faults import once
from support.running import COMMAND, cli, cli_json
from support.servers import wait_until

NOWHERE = SimpleNamespace(insert=lambda name, document: None, last_scan_id=lambda: 0)


@pytest.fixture(params=["SIGINT", "SIGTERM", "SIGHUP"])
def number(request):
    """A signal that ends a command. If the command leaves it unhandled, nothing happens."""
    if (found := getattr(signal, request.param, None)) is None:
        pytest.skip("no such signal here")
    previous = signal.signal(found, lambda *_: None)
    yield found
    signal.signal(found, previous)


def test_homing_is_stopped(capsys, number):
    with emulated(EPICS, homed=False) as emulation:
        mount = emulation.mounts["bob_hwp"]
        mount.move(90)
        mount.rotator.time_scale = 4
        once(lambda: mount.moving, lambda: signal.raise_signal(number))
        status, _, err = cli(capsys, "home", "--bench", emulation.bench_file, "bob_hwp")
        assert (status, err) == (1, "bluesky-tomo: interrupted\n")
        wait_until(lambda: not mount.moving)
        assert not mount.homed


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


@pytest.mark.services
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_closing_the_terminal_stops_a_move(capsys):
    import pexpect

    with emulated(EPICS) as emulation:
        mounts = emulation.mounts.values()
        for mount in mounts:
            mount.rotator.time_scale = 30
        arguments = [*COMMAND[1:], "scan", "--bench", str(emulation.bench_file)]
        with pexpect.spawn(COMMAND[0], arguments) as child:
            wait_until(lambda: any(each.moving for each in mounts), 100)
            child.ptyproc.fileobj.close()
            wait_until(lambda: not child.isalive())
            wait_until(lambda: not any(each.moving for each in mounts), 3)
    assert [each["status"] for each in cli_json(capsys, "runs")] == ["abort"]
