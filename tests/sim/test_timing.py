"""The simulated quantum dot, against pairs that are drawn one by one."""

from dataclasses import replace

import numpy as np
import pytest

from bluesky_tomo import InputError, analyze, load_bench
from bluesky_tomo.analysis.delays import find_peak, gated
from bluesky_tomo.formats.tags import count_pairs, tags_by_channel

from support.counting import kets_of
from support.running import scan_counts

HBAR = 6.582119569e-10  # microelectronvolt seconds


@pytest.mark.parametrize("label", ["DD", "RD"])
def test_histograms_match_pairs_drawn_one_by_one(label):
    light = {"visibility": 1, "efficiency": 0.5, "dark_counts": 2e6, "delays": [0, 3e-10]}
    bench = load_bench("quantum_dot", **light)
    bench.counter.source = replace(bench.counter.source, dead_time=0.0)
    for analyzer, letter in zip(bench.analyzers, label, strict=True):
        analyzer.set(letter).wait(20)
    bench.counter.exposure.put(100)
    bench.counter.trigger().wait(20)
    reading = {key: each["value"] for key, each in bench.counter.read().items()}

    rng, seconds = np.random.default_rng(1), 0.02
    emitted = 12.5e-9 * np.flatnonzero(rng.random(round(80e6 * seconds)) < 0.5)
    waits, (ket,) = rng.exponential(0.6e-9, len(emitted)), kets_of([label])
    both = abs(ket[0].conj() + ket[3].conj() * np.exp(5j * waits / HBAR)) ** 2 / 2
    first = rng.random(len(emitted)) < 0.5
    second = rng.random(len(emitted)) < np.where(first, 2 * both, 1 - 2 * both)
    clicks = {}
    for channel, times in enumerate([emitted[first], (emitted + waits + 3e-10)[second]]):
        times = times[rng.random(len(times)) < 0.5]
        dark = rng.uniform(0, seconds, rng.poisson(2e6 * seconds))
        clicks[channel] = np.sort(np.append(times + rng.normal(0, 15e-12, len(times)), dark))
    drawn = count_pairs(tags_by_channel(clicks, 1.0), [(0, 1)], -32.01e-9, 20e-12, 3200)

    expected = reading["counter_histogram"] * seconds / 100
    squares = (drawn.histograms[0] - expected) ** 2 / expected
    assert squares.mean() == pytest.approx(1, abs=0.1)
    assert squares[1600:1750].mean() < 1.5
    # The window's ends cut its outermost bins in half.
    window = reading["counter_histogram"][1400:1801]
    assert window[1:-1].sum() <= reading["counter_coincidences"] <= window.sum()


def test_the_profile_precesses_and_gating_shows_it():
    counts = scan_counts(load_bench("quantum_dot"), exposure=10)
    turn = 2 * np.pi * HBAR / 5

    def fidelity(gate):
        within = gated(counts, gate, accidentals=True, side_peaks=True)
        return analyze(within, target="phi+", errors="none").metrics["fidelity"].value

    assert find_peak(counts.histograms).period == pytest.approx(12.5e-9, rel=1e-3)
    assert fidelity((turn - 4e-11, turn + 4e-11)) > 0.92
    assert fidelity((turn / 2 - 4e-11, turn / 2 + 4e-11)) < 0.06
    whole = 0.96 * (1 + 1 / (1 + (5 * 0.6e-9 / HBAR) ** 2)) / 2 + 0.01
    assert fidelity(None) == pytest.approx(whole, abs=0.015)


@pytest.mark.parametrize(
    ("profile", "changes", "cause"),
    [
        ("ghz3", {"jitter": 1e-11}, "simulation.jitter: is only for two qubits"),
        ("bell", {"splitting": 3}, "needs a lifetime"),
        ("quantum_dot", {"pair_rate": 1e8}, "at most one pair per pulse"),
        ("quantum_dot", {"lifetime": 0.6}, "simulation.lifetime: should be less than"),
    ],
)
def test_refusals(profile, changes, cause):
    with pytest.raises(InputError, match=cause):
        load_bench(profile, **changes)
