import signal

import pytest

from support.emulators import EPICS, emulated
from support.faults import once
from support.running import cli, cli_json

PAIRS, EFFICIENCY = 800_000, 0.25


def test_rates_of_a_bell_source_and_nothing_is_stored(capsys, tmp_path):
    arguments = ["rates", "--bench", "bell", "--setting", "hh", "--exposure", 20, "--num", 2]
    first, second = cli_json(capsys, *arguments)
    assert first != second
    assert first["singles"] == pytest.approx([PAIRS * EFFICIENCY / 2] * 2, rel=0.01)
    assert first["coincidences"] == pytest.approx(PAIRS * EFFICIENCY**2 / 2, rel=0.01)
    assert first["accidentals"] == pytest.approx(1e10 * 1e-9, rel=0.02)
    assert first["heralding"] == pytest.approx([EFFICIENCY] * 2, rel=0.01)
    assert (first["setting"], first["visibility"], list(tmp_path.iterdir())) == ("HH", None, [])


@pytest.mark.parametrize(("basis", "visibility"), [("hv", 0.8), ("DA", 0.8), ("RL", -0.8)])
def test_a_werner_states_visibility(capsys, basis, visibility):
    for line in cli_json(capsys, "rates", "--bench", "werner", "--basis", basis, "--num", 2):
        assert line["visibility"]["value"] == pytest.approx(visibility, abs=0.012)


def test_two_detectors_need_no_turning(capsys):
    (line,) = cli_json(capsys, "rates", "--bench", "two_detectors", "--setting", "DD", "--num", 1)
    assert (len(line["singles"]), line["visibility"]["value"] > 0.9) == (4, True)


def test_a_dark_arm_is_shown_no_plate_moves_and_ctrl_c_ends_it(capsys):
    with emulated(EPICS, efficiency=[0.25, 0], dark_counts=0, homed=False) as emulation:
        count, gates = emulation.light.count, []
        emulation.light.count = lambda *arguments: gates.append(1) or count(*arguments)
        once(lambda: len(gates) > 2, lambda: signal.raise_signal(signal.SIGINT))
        status, out, _ = cli(capsys, "rates", "--bench", emulation.bench_file)
    heading, line, *_ = out.splitlines()
    assert (status, "heralding 2" in heading) == (0, True)
    assert line.split()[1:] == ["0", "0.0", "0.00", "-", "0.00%"]
    assert not any(each.commands for each in emulation.mounts.values())


def test_a_bad_setting(capsys):
    status, _, err = cli(capsys, "rates", "--bench", "bell", "--setting", "HHH")
    assert (status, "one state for each of 2" in err) == (2, True)
