"""The driver against fixed bytes, rather than against an emulator by the same hand."""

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
from bluesky_tomo.drivers.apt.rotator import AptRotator

from support.emulators import APT, emulated
from support.faults import one_photon
from support.script import Script
from support.servers import wait_until


def apt_info(model, stage):
    return bytes.fromhex("0600 5400 8150") + struct.pack("<l8s64xH6x", 55407864, model, stage)


@contextmanager
def apt_stage(model, reported, stage=0, source="50", **keywords):
    answers = {
        bytes.fromhex("0500 0000 5001"): apt_info(reported, stage),
        bytes.fromhex("2904 0100 5001"): bytes.fromhex(f"2A04 0600 81{source} 0100 2004 0080"),
        bytes.fromhex("1104 0100 5001"): bytes.fromhex(f"1204 0600 81{source} 0100 0020 D1FF"),
    }
    with (
        closing(Script(answers)) as wire,
        closing(AptRotator(wire.url, model, name="stage", **keywords)) as stage,
    ):
        yield stage, wire


@pytest.mark.parametrize(
    ("model", "reported", "counts"),
    [
        ("K10CR1", b"K10CR1", 3072000),
        ("K10CR2", b"K10CR2", 3072000),
        ("PRM1Z8", b"KDC101", 43192),
        ("PRM1Z8", b"TDC001", 43192),
    ],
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
    assert bytes.fromhex("2304 1000 D001 0100 0400 0100") in wire.heard, "the limit switches"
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


@pytest.mark.parametrize("cube", [b"KDC101", b"TDC001"])
def test_a_cube_that_says_it_drives_another_stage(cube):
    with apt_stage("PRM1Z8", cube, stage=6) as (stage, _):
        stage.open()
    with (
        apt_stage("PRM1Z8", cube, stage=9) as (stage, _),
        pytest.raises(MeasurementError, match="drives a Z825, not a PRM1Z8"),
    ):
        stage.open()


@pytest.mark.parametrize("source", ["50", "21", "00"])
def test_a_t_cube_may_answer_as_its_bay(source):
    with apt_stage("PRM1Z8", b"TDC001", source=source) as (stage, _):
        assert stage.examine().position == pytest.approx(-3072000 / 1919.6418578623391)


def test_a_scan_on_t_cubes():
    with one_photon(APT, plate_keys={"model": "PRM1Z8", "serial_number": 83000001}) as rig:
        rig.scan()
        rig.assert_right()
        assert "TDC001 83000001" in rig.bench.plates["alice_hwp"].motor.identity
