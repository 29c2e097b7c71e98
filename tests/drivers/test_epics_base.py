"""A stop overtakes a pending write on real EPICS base, which the `softioc` package embeds.

Base has no motor or scaler record. A calcout record stands for each: a write makes it busy for a
minute, and its inputs take the place of their fields. The queueing is then that of base itself.
"""

import os
import socket
import subprocess
import sys
from contextlib import closing

import pytest

from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.drivers.epics.channel_access import ChannelAccess
from bluesky_tomo.drivers.epics.counter import EpicsScalerCounter
from bluesky_tomo.drivers.epics.rotator import EpicsRotator

from support.servers import wait_until

pytestmark = pytest.mark.services

IOC = """
import sys
from softioc import asyncio_dispatcher, builder, softioc

builder.SetDeviceName("BASE")
for name in ("motor", "scaler", "control"):
    builder.records.calcout(name, CALC="0", ODLY=60, INPC="1", INPD="16384", INPE="3")
builder.LoadDatabase()
softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(), enable_pva=False)
print("serving", flush=True)
sys.stdin.read()
"""
# The rest of the fields are L, which is 0.
INPUTS = {"VAL": "A", "CNT": "A", "STOP": "B", "DMOV": "C", "MSTA": "D", "SPMG": "E", "NCH": "E"}
INPUTS |= {"TP": "HOPR"} | {name: name for name in ("DESC", "EGU", "DISP", "DISA", "DISV")}


class Renaming(ChannelAccess):
    def channels(self, names):
        parts = (each.split(".") for each in names)
        return super().channels(f"{record}.{INPUTS.get(field, 'L')}" for record, field in parts)


@pytest.fixture(scope="module")
def address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with subprocess.Popen(
        [sys.executable, "-c", IOC],
        env=os.environ | {"EPICS_CA_SERVER_PORT": str(port)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as ioc:
        try:
            assert "serving\n" in iter(ioc.stdout.readline, "")
            yield f"127.0.0.1:{port}"
        finally:
            ioc.kill()


@pytest.fixture
def clients(address):
    with closing(Renaming([address])) as ours, closing(ChannelAccess([address])) as other:
        yield ours, other


def value(channel):
    return channel.read(timeout=20).data[0]


def test_base_holds_back_a_second_write_with_a_completion(clients):
    start, stop = clients[1].channels(["BASE:control.A", "BASE:control.B"])
    start.write([1], wait=False, notify=True, timeout=20)
    with pytest.raises(TimeoutError):
        stop.write([1], wait=True, timeout=2)
    assert (value(start), value(stop)) == (1, 0)


def test_a_move_is_stopped(clients):
    ours, other = clients
    goal, stop, busy = other.channels(f"BASE:motor.{each}" for each in ["A", "B", "PACT"])
    # Even another client's write, which waits for its completion, does not hold the stop back.
    goal.write([1], wait=False, notify=True, timeout=20)
    wait_until(lambda: value(busy))
    with closing(EpicsRotator(ours, "BASE:motor", name="motor")) as motor:
        motor.open()
        motor.start_move(45)
        wait_until(lambda: value(goal) == 45)
        motor.halt()
        assert value(stop) == 1
        assert value(busy)


def test_a_count_is_stopped(clients):
    ours, other = clients
    counting, busy = other.channels(["BASE:scaler.A", "BASE:scaler.PACT"])
    scaler = EpicsScalerCounter(ours, "BASE:scaler", Wiring([2]), name="scaler", n_qubits=1)
    with closing(scaler):
        scaler.exposure.put(100)
        scaler.trigger()
        wait_until(lambda: value(counting) == 1)
        scaler.stop()
        wait_until(lambda: value(counting) == 0)
        assert value(busy)
