"""The two fits of a precession, on cascades whose detectors are slow."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from bluesky_tomo import Counts, gated, time_resolved
from bluesky_tomo.analysis.bounding import assume_unpolarized
from bluesky_tomo.analysis.histograms import Histograms

from support.counting import codes
from support.delays import SIX

SPLITTING, PHASE = 0.9, -1.0


def resolved(jitter, pairs, *, rise=1e-3, flat=0.0, seed=None):
    """Times are nanoseconds, and the lifetime is 1. The counts are exact without a seed."""
    times = 0.005 * (np.arange(-1600, 3200) + 0.5)
    decay = (times > 0) * np.exp(-abs(times)) * (1 - np.exp(-abs(times) / rise))
    turn, steady = 0.8 * np.cos(PHASE + SPLITTING * times / 0.65821), np.full(len(times), 0.8)
    rates = decay * (1 + np.array([steady, -steady, turn, -turn, -turn, turn])) / 4 / decay.sum()
    blurred = gaussian_filter1d(rates, jitter / 0.005)
    means = pairs * blurred.reshape(6, -1, 20).sum(axis=2) + flat
    seen = means if seed is None else np.random.default_rng(seed).poisson(means)
    histograms = Histograms(1e-9 * times.reshape(-1, 20).mean(axis=1), seen)
    counts = gated(Counts.from_labels(SIX, seen.sum(axis=1), histograms=histograms))
    return time_resolved(assume_unpolarized(counts), "10ns", tolerances="none", progress=False)


def holds(metric, truth):
    return metric.interval[0] <= truth <= metric.interval[1]


def test_the_bias_of_the_plain_cosine_is_its_systematic_error():
    found = resolved(0.45, 1e5)
    fit = found.precession
    assert (fit.splitting.value, fit.phase.value) == pytest.approx((SPLITTING, PHASE), abs=0.005)
    for plain, truth in ((fit.plain_splitting, SPLITTING), (fit.plain_phase, PHASE)):
        assert abs(plain.value - truth) > 5 * plain.std
        assert plain.syst == pytest.approx(abs(plain.value - truth), rel=0.05)
        assert holds(plain, truth)
    assert holds(fit.splitting, fit.plain_splitting.value)
    assert holds(fit.phase, fit.plain_phase.value)
    assert "jitter_matters" in codes(found)
    assert f"{fit.plain_splitting}" in found.text().partition("The customary fit")[2]


def test_a_rise_time_that_passes_for_jitter_is_within_the_total_interval():
    fit = resolved(0.02, 1e5, rise=0.5).precession
    assert not fit.splitting.low < SPLITTING < fit.splitting.high
    assert holds(fit.splitting, SPLITTING)
    assert holds(fit.phase, PHASE)


def test_fast_detectors_cost_nothing_even_with_a_background_left_in():
    found = resolved(0.02, 1e5, flat=50)
    assert found.precession.plain_splitting.value == pytest.approx(SPLITTING, abs=0.002)
    assert found.precession.plain_phase.value == pytest.approx(PHASE, abs=0.005)
    assert found.precession.splitting.syst is None
    assert "jitter_matters" not in codes(found)


@pytest.mark.slow
def test_the_statistical_error_of_the_plain_cosine_is_its_scatter():
    fits = [resolved(0.45, 5000, flat=1, seed=seed).precession for seed in range(60)]
    for name, truth in (("plain_splitting", SPLITTING), ("plain_phase", PHASE)):
        metrics = [getattr(each, name) for each in fits]
        scatter = np.std([each.value for each in metrics])
        assert scatter == pytest.approx(np.mean([each.std for each in metrics]), rel=0.3)
        assert sum(holds(each, truth) for each in metrics) >= 56


def test_an_edge_within_one_bin_bounds_the_jitter_and_the_onset():
    found = resolved(0.004, 20_000, seed=1).precession
    assert max(found.jitter.std, found.onset.std) < 0.15e-9
    assert holds(found.onset, 0)
    assert holds(found.phase_at_onset, PHASE)
    assert found.phase_at_onset.std < 0.3
    assert found.fidelity.std < 0.02
