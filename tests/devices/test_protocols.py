"""The drivers against fixed bytes, rather than against emulators by the same hand."""

import os
import select
import socket
import struct
import sys
import threading
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import pytest
import serial
import thorlabs_apt_protocol as apt

from bluesky_tomo import MeasurementError
from bluesky_tomo.devices.apt import AptRotator
from bluesky_tomo.devices.de2 import De2Counter, decode
from bluesky_tomo.devices.elliptec import ElliptecBus, ElliptecRotator
from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.sim.emulators.wire import Wire

from support.emulators import APT, emulated
from support.servers import wait_until

# As a real ELL14 sent it.
IDENTITY = b"0IN0E1140050920201501016800023000\r\n"


class Script(Wire):
    """Keeps all that it hears, and answers some of it."""

    def __init__(self, answers):
        super().__init__()
        self.answers, self.heard = answers, b""
        self.start()

    def tick(self):
        self.heard += self.received
        for request, answer in self.answers.items():
            if self.received.endswith(request):
                self.send(answer.pop(0) if isinstance(answer, list) else answer)
        self.received = b""
        return False


@contextmanager
def elliptec(answers, **keywords):
    with closing(Script({b"0in": IDENTITY, b"0gs": b"0GS00\r\n"} | answers)) as wire:
        bus = ElliptecBus(wire.url)
        with closing(ElliptecRotator(bus, "0", name="mount", **keywords)) as mount:
            yield mount, wire


def test_elliptec_messages():
    answers = {b"0gp": b"0POFFFFDD00\r\n", b"0ma00002300": b"0GS09\r\n0PO00002300\r\n"}
    with elliptec(answers, require_homing=False) as (mount, wire):
        assert mount.examine().position == -22.5
        assert mount.identity == "Thorlabs ELL14 11400509"
        mount.start_move(22.5)
        assert wire.heard.endswith(b"0gs0gp0ma00002300")


def test_elliptec_outvotes_a_garbled_scale():
    garbled = IDENTITY.replace(b"23000", b"33000")
    answers = {b"0in": [garbled, IDENTITY, IDENTITY], b"0gp": b"0PO00008C00\r\n"}
    with elliptec(answers, require_homing=False) as (mount, _):
        assert mount.examine().position == 90


@pytest.mark.parametrize(
    ("answers", "keywords", "cause"),
    [
        ({b"0in": IDENTITY.replace(b"IN0E", b"IN11")}, {}, "is an ELL17, not an ELL14"),
        ({}, {"serial_number": "11400510"}, "has serial number 11400509, not 11400510"),
        ({b"0in": b"1" + IDENTITY[1:]}, {"reply_timeout": 0.05}, "no valid reply to 'in'"),
    ],
)
def test_elliptec_refuses_another_device(answers, keywords, cause):
    with elliptec(answers, **keywords) as (mount, _), pytest.raises(MeasurementError, match=cause):
        mount.open()


def test_elliptec_names_the_error_that_ends_a_move():
    with elliptec({b"0ma00002300": b"0GS02\r\n"}) as (mount, _):
        mount.open()
        with pytest.raises(MeasurementError, match="status 2, mechanical time-out"):
            mount.start_move(22.5)


def apt_info(model):
    return bytes.fromhex("0600 5400 8150") + struct.pack("<l8s72x", 55407864, model)


@contextmanager
def apt_stage(model, reported, **keywords):
    answers = {
        bytes.fromhex("0500 0000 5001"): apt_info(reported),
        bytes.fromhex("2904 0100 5001"): bytes.fromhex("2A04 0600 8150 0100 2004 0080"),
        bytes.fromhex("1104 0100 5001"): bytes.fromhex("1204 0600 8150 0100 0020 D1FF"),
    }
    with (
        closing(Script(answers)) as wire,
        closing(AptRotator(wire.url, model, name="stage", **keywords)) as stage,
    ):
        yield stage, wire


@pytest.mark.parametrize(
    ("model", "reported", "counts"),
    [("K10CR1", b"K10CR1", 3072000), ("K10CR2", b"K10CR2", 3072000), ("PRM1Z8", b"KDC101", 43192)],
)
def test_apt_moves_in_each_models_units(model, reported, counts):
    with apt_stage(model, reported) as (stage, wire):
        stage.open()
        stage.start_move(22.5)
        move = bytes.fromhex("5304 0600 D001 0100") + counts.to_bytes(4, "little")
        wait_until(lambda: wire.heard.endswith(move))
        assert bytes.fromhex("1002 0101 5001") in wire.heard


def test_apt_status_and_the_homing_parameters_that_the_vendors_program_sends():
    with apt_stage("K10CR1", b"K10CR1") as (stage, wire):
        state = stage.examine()
        assert (state.position, state.moving, state.homed) == (pytest.approx(-22.5), True, True)
        stage.start_homing()
        wait_until(lambda: wire.heard.endswith(bytes.fromhex("4304 0100 5001")))
        data = wire.heard.partition(bytes.fromhex("4004 0E00 D001"))[2]
    # Direction, switch, velocity and offset, from a log of Kinesis with a K10CR1.
    assert struct.unpack_from("<3Hll", data) == (1, 2, 1, pytest.approx(73300775, 2e-4), 546133)


@pytest.mark.parametrize(
    ("reported", "keywords", "cause"),
    [
        (b"KST101", {}, "is a 'KST101', not a K10CR1"),
        (b"K10CR1", {"serial_number": "55000001"}, "has serial number 55407864"),
    ],
)
def test_apt_refuses_another_device(reported, keywords, cause):
    with (
        apt_stage("K10CR1", reported, **keywords) as (stage, _),
        pytest.raises(MeasurementError, match=cause),
    ):
        stage.open()


def test_the_apt_emulator_needs_initialising_and_acknowledging():
    route = (0x50, 0x01)
    with emulated(APT, homed=False) as emulation:
        url = emulation.instruments["alice_hwp"].url.replace("emulator", "socket")
        with serial.serial_for_url(url, timeout=10) as line:
            line.write(apt.mod_set_chanenablestate(*route, 1, 1) + apt.mot_move_home(*route, 1))
            line.write(60 * apt.mot_req_dcstatusupdate(*route, 1) + apt.hw_req_info(*route))
            messages = apt.Unpacker(line)
            *statuses, info = (next(messages) for _ in range(51))
    assert not any(each.homed or each.homing for each in statuses)
    assert info.model_number == b"K10CR1\0\0"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_real_serial_device_that_then_vanishes():
    controller, terminal = os.openpty()
    unplugged = threading.Event()

    def relay(url):
        with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as peer:
            while not unplugged.is_set():
                ready, _, _ = select.select([peer, controller], [], [], 0.01)
                if peer in ready:
                    os.write(controller, peer.recv(999))
                if controller in ready:
                    peer.sendall(os.read(controller, 999))
        os.close(controller)
        os.close(terminal)

    with emulated(APT) as emulation:
        thread = threading.Thread(target=relay, args=[emulation.instruments["bob_hwp"].url])
        thread.start()
        port = os.ttyname(terminal)
        try:
            stage = AptRotator(port, "PRM1Z8", name="stage")
            stage.set(30).wait(20)
            assert emulation.mounts["bob_hwp"].reading == pytest.approx(30, abs=1e-3)
            with pytest.raises(MeasurementError, match="cannot open the port"):
                AptRotator(port, "PRM1Z8", name="rival").open()
        finally:
            unplugged.set()
            thread.join()
    with pytest.raises(MeasurementError, match=f"{port}: the connection was lost"):
        stage.trigger().wait(20)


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


def test_more_coincidences_than_singles_are_refused():
    with pytest.raises(
        MeasurementError, match="7 coincidences on channel 4 but only 5 singles on channel 6"
    ):
        Wiring([1, 2, 3, 4], [5, 6, 7, 8]).tally(
            {1: 9, 2: 9, 3: 0, 4: 7, 5: 20, 6: 5, 7: 20, 8: 20}, 1, 2
        )
