"""The dead-time model and the simulator, against clicks that are followed one by one."""

from dataclasses import replace

import numpy as np
import pytest

from bluesky_tomo import Counts, InputError, analyze, load_bench
from bluesky_tomo.analysis.delays import gated
from bluesky_tomo.analysis.model import build_model, live_share, model_warnings

from support.delays import pair_clicks, surviving
from support.running import scan_counts

SECONDS = 0.25
CASES = [
    (4e6, (0.4, 0.5), (50e-9, 50e-9), None),
    (2e6, (0.95, 0.9), (50e-9, 50e-9), None),
    (3e6, (0.7, 0.6), (20e-9, 60e-9), None),
    (4e6, (0.6, 0.6), (120e-9, 70e-9), 20e6),
    (4e6, (0.5, 0.5), (40e-9, 40e-9), 20e6),
]


@pytest.mark.parametrize(("rate", "efficiencies", "dead_times", "pulse_rate"), CASES)
def test_model_and_simulator_agree_with_single_clicks(rate, efficiencies, dead_times, pulse_rate):
    rng = np.random.default_rng(1)
    first, second = pair_clicks(rng, rate, SECONDS, efficiencies, dead_times, pulse_rate)
    both, singles = len(np.intersect1d(first, second)), [len(first), len(second)]
    stated = {"dead_time": dead_times, "pulse_rate": pulse_rate}
    counts = Counts.from_labels(["VV"], [both], SECONDS, singles=[singles], **stated)
    corrected = both / build_model(counts, accidentals=False).weights[0]
    assert corrected == pytest.approx(rate * np.prod(efficiencies), rel=0.007)

    light = load_bench("bell", state="VV", pair_rate=rate, efficiency=efficiencies, dark_counts=0)
    source = replace(light.counter.source, window=0.0, pulse_rate=pulse_rate)
    source = replace(source, dead_time=np.reshape(dead_times, (2, 1)))
    if pulse_rate:
        # A cascade, like the clicks, has no second pair in a pulse.
        source = replace(source, window=1e-9, timing=replace(source.timing, lifetime=1e-12))
    clicks = source.count(np.zeros((2, 2)), 0, 1000 * SECONDS, rng)
    found = np.append(clicks.coincidences, clicks.singles) / 1000
    assert found == pytest.approx([both, *singles], rel=0.007)


def test_one_detector_is_corrected_from_its_own_counts():
    rng = np.random.default_rng(2)
    seen = [len(surviving(rng.uniform(0, 0.1, each), 1e-7)) for each in (300_000, 30_000)]
    counts = Counts.from_labels(["H", "V"], seen, 0.1, dead_time=1e-7)
    assert seen / live_share(counts)[:, 0] == pytest.approx([300_000, 30_000], rel=0.003)
    (warning,) = model_warnings(counts, build_model(counts, False))
    assert "blind for 23" in warning.message


def test_a_scan_is_corrected_and_says_so(tmp_path):
    (path := tmp_path / "bench.toml").write_text(
        '[[analyzers]]\nname = "a"\n[[analyzers]]\nname = "b"\n'
        "[counter]\ndetectors = 2\ndead_time = [40e-9, 30e-9, 20e-9, 45e-9]\n"
        "[simulation]\nstate = [0.9, 0, 0, 0.436]\npair_rate = 5e6\nefficiency = 0.5\nseed = 1\n"
    )
    counts = scan_counts(load_bench(path), exposure=10)
    result, ignored = (
        analyze(each, errors="none") for each in (counts, replace(counts, dead_time=None))
    )
    assert result.rho[0, 0].real == pytest.approx(0.81, abs=5e-4)
    assert ignored.rho[0, 0].real < 0.805
    assert "dead time" in result.corrections["dead_time"]
    assert not model_warnings(counts, build_model(counts, False))


def test_side_peaks_do_not_correct_for_dead_time_twice():
    counts = scan_counts(load_bench("quantum_dot"))
    losses = live_share(plain := gated(counts, side_peaks=True))[:, 0]
    without = gated(replace(counts, dead_time=None), side_peaks=True)
    assert losses.max() < 0.99
    assert np.allclose(plain.intensity * losses, without.intensity)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"dead_time": 50, "singles": [[1e3, 1e3]]}, "check that dead_time is in seconds"),
        ({"dead_time": 1e-8}, "needs the singles"),
        ({"dead_time": [1e-8] * 3, "singles": [[1, 1]]}, "one per qubit"),
        ({"dead_time": -1e-8, "singles": [[1, 1]]}, "not negative"),
    ],
)
def test_refusals(keywords, cause):
    with pytest.raises(InputError, match=cause):
        build_model(Counts.from_labels(["HH"], [1], **keywords), False)
