"""check, home and emulate, and a scan that is continued after a fault."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from support.emulators import APT, DEVICES, ELLIPTEC, EPICS, emulated
from support.running import COMMAND, cli, cli_json
from support.states import LOPSIDED, trace_distance

pytestmark = pytest.mark.services


@pytest.mark.parametrize(
    ("name", "stage", "share"),
    [(EPICS, "EPICS motor TOMO:m1", 3), (ELLIPTEC, "ELL14 00000001", 0), (APT, "K10CR1 1", 0)],
)
def test_check_moves_nothing_and_home_makes_a_bench_ready(capsys, name, stage, share):
    with emulated(name, homed=False) as emulation:
        bench = ["--bench", emulation.bench_file]
        status, out, err = cli(capsys, "check", *bench)
        assert (status, err) == (
            1,
            "bluesky-tomo: not ready: alice_hwp, alice_qwp, bob_hwp, bob_qwp\n",
        )
        assert stage in out
        assert out.count("PROBLEM: not homed") == 4
        assert not any(each.commands for each in emulation.mounts.values())

        assert cli(capsys, "home", *bench, "bob_qwp")[:2] == (0, "bob_qwp: homed\n")
        assert [each.homed for each in emulation.mounts.values()] == [False, False, False, True]
        assert cli(capsys, "home", *bench, "alice_hwp", "alice_qwp", "bob_hwp")[0] == 0
        *plates, counter = cli_json(capsys, "check", *bench)
    assert [(each["reading"], each["homed"]) for each in plates] == [(0, True)] * 4
    rate = 400_000 * 0.25**2 * LOPSIDED[share, share].real
    assert counter["rates"]["counter_coincidences"] == pytest.approx(rate, rel=0.07)


def test_check_reports_each_device_whatever_the_others_do(capsys):
    with emulated(APT, efficiency=[0.25, 0], dark_counts=[200, 0]) as emulation:
        emulation.instruments["alice_qwp"].plugged = False
        status, out, _ = cli(capsys, "check", "--bench", emulation.bench_file, "--json")
    hwp, qwp, _, _, counter = map(json.loads, out.splitlines())
    assert (status, hwp["problem"]) == (1, None)
    assert "connection was lost" in qwp["problem"]
    assert "counter_singles_2 gave no click" in counter["problem"]
    assert counter["rates"]["counter_singles_1"] > 1000


def test_a_simulated_bench_can_be_checked_but_not_homed(capsys):
    assert "simulated bench bell" in cli(capsys, "check", "--bench", "bell")[1]
    for arguments, cause in [([], "no stage that can be homed"), (["carol"], "none of the plates")]:
        status, _, err = cli(capsys, "home", "--bench", "bell", *arguments)
        assert status == 2
        assert cause in err


def test_a_scan_that_loses_a_cable_is_stored_and_continued(capsys):
    with emulated(ELLIPTEC) as emulation:
        bus, count, gates = emulation.instruments["bob_hwp"], emulation.light.count, []

        def count_then_unplug(*arguments):
            gates.append(1)
            bus.plugged = len(gates) != 7
            return count(*arguments)

        emulation.light.count = count_then_unplug
        scan = ["scan", "--bench", emulation.bench_file, "--errors", "none"]
        status, _, err = cli(capsys, *scan)
        assert status == 1
        assert "_hwp: " in err.splitlines()[-1] or "_qwp: " in err.splitlines()[-1]
        assert "the connection was lost" in err.splitlines()[-1]
        bus.plugged = True
        (failed,) = cli_json(capsys, "runs")
        (result,) = cli_json(capsys, *scan, "--continue", failed["uid"])
    assert len(gates) == 17
    uids = [each["uid"] for each in cli_json(capsys, "runs")]
    (together,) = cli_json(capsys, "analyze", *uids, "--together", "--errors", "none")
    assert np.allclose(together["rho"]["imag"], result["rho"]["imag"], atol=1e-6)
    rho = np.array(result["rho"]["real"]) + 1j * np.array(result["rho"]["imag"])
    assert trace_distance(rho, LOPSIDED) < 0.04


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_emulate_serves_until_ctrl_c(capsys, tmp_path):
    command = [*COMMAND, "emulate", "--bench", DEVICES / "epics.toml", "--time-scale", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            copy = process.stdout.readline().strip()
            assert copy == str(tmp_path / "epics.emulated.toml")
            assert len(cli_json(capsys, "check", "--bench", copy)) == 5
        finally:
            process.send_signal(signal.SIGINT)
        assert "EPICS_CA_ADDR_LIST=127.0.0.1:" in process.stderr.read()
    assert process.returncode == 0
    assert not list(tmp_path.iterdir())
