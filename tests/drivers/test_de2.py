"""The driver against fixed bytes, rather than against an emulator by the same hand."""

from contextlib import closing, contextmanager

import pytest

from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.drivers.de2.counter import De2Counter, decode

from support.script import Script
from support.servers import wait_until


def frame(a, b, both):
    return bytes([a, 0, 0, 0, 0, b, 0, 0, 0, 0, *[0] * 10, both, *[0] * 19, 0xFF])


def test_de2_frame_layout():
    data = bytes([0x7F, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0x20, 0x0D, 6, 0, 0, *[0] * 20, 1, 0, 0, 1, 0])
    assert {key: each for key, each in decode(data).items() if each} == {
        "A": 127,
        "B": 128,
        "A'": 100_000,
        "C4": 2**21 + 1,
    }


@contextmanager
def de2():
    wiring = Wiring(["C1"], ["A", "B"])
    with (
        closing(Script({})) as wire,
        closing(De2Counter(wire.url, wiring, name="unit", n_qubits=2)) as counter,
    ):
        counter.open()
        wait_until(lambda: wire._client is not None)
        yield counter, wire


def test_de2_drops_old_partial_and_garbled_frames():
    stale, fresh = frame(100, 100, 100), frame(9, 8, 1)
    with de2() as (counter, wire):
        line, sent = counter._line, []
        discard = line.discard

        def held_back_then_live():
            discard()
            sent.append(
                stale * 6 if not sent else stale + fresh + stale[3:] + frame(1, 1, 5) + fresh * 5
            )
            wire.send(sent[-1])

        line.discard = held_back_then_live
        wire.send(stale * 20)
        counter.exposure.put(0.32)
        counter.trigger().wait(20)
        values = [each["value"] for each in counter.read().values()]
    assert values == [3, 27, 24, pytest.approx(0.3)]
