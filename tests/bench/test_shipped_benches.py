"""Each file in devices/, from its emulators to a density matrix."""

import numpy as np
import pytest

from bluesky_tomo import analyze

from support.emulators import APT, DEVICES, ELLIPTEC, EPICS, emulated_bench, plate_tables
from support.running import scan_counts
from support.states import LOPSIDED

pytestmark = pytest.mark.services

MOTORISED = sorted(each for each in DEVICES.glob("*.toml") if each.stem != "by_hand")


def assert_recovers_the_state(counts):
    # The DE2 runs freely, so its counts differ each time. Few resamples would scatter the errors.
    result = analyze(counts, resamples=500).to_dict()
    for part in ("real", "imag"):
        found, std = (np.array(result["rho"][key]) for key in (part, f"{part}_std"))
        assert std.max() < 0.01
        assert (abs(found - getattr(LOPSIDED, part)) <= 5 * std + 1e-12).all()
    return result


@pytest.mark.parametrize("path", MOTORISED, ids=lambda path: path.stem)
def test_recovers_a_complex_state_within_its_error_bars(path):
    # The plates take some time, so that a count that began too early would show.
    with emulated_bench(path.stem, time_scale=0.005) as (bench, _):
        counts = scan_counts(bench)
    assert_recovers_the_state(counts)
    assert "simulated by an emulator of the" in counts.metadata["source"]


@pytest.mark.parametrize(
    ("name", "wiring"),
    [
        (EPICS, {"singles": [9, 3, 4, 5], "coincidences": [6, 7, 2, 8], "monitor": 40}),
        (ELLIPTEC, {"inputs": [3, 1, -2, 4], "monitor": 7}),
        (APT, {"singles": ["A", "A'", "B", "B'"], "coincidences": ["C1", "C3", "C2", "C4"]}),
    ],
)
def test_two_detectors_a_qubit_behind_turned_mounts(name, wiring):
    def edit(contents):
        counter = contents["counter"]
        counter |= wiring | {"detectors": 2}
        for key in ("delays", "trigger_levels"):
            counter.pop(key, None)
        for number, table in enumerate(plate_tables(contents)):
            table |= {"offset": 11.0 + 70 * number, "sense": (-1) ** number}

    with emulated_bench(name, edit=edit, monitor_rate=1e7) as (bench, _):
        counts = scan_counts(bench)
    assert counts.counts.shape == (9, 4)
    assert_recovers_the_state(counts)
