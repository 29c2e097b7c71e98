"""States against delay, gate scans and the precession, on cascades that are drawn pair by pair."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bluesky_tomo import Counts, InputError, analyze, gate_scan, gated, time_resolved
from bluesky_tomo.analysis.bounding import assume_unpolarized
from bluesky_tomo.analysis.histograms import Histograms

from support.counting import chances, codes, labels_of, werner
from support.delays import (
    CASCADE_DELAYS,
    SIX,
    bump,
    cascade_counts,
    cascade_state,
    histogram_counts,
)

BARE = {"errors": "none", "target": "phi+"}
dot = cache(cascade_counts)


def assert_near(metric, truth, largest_std):
    assert abs(metric.value - truth) < 3.5 * metric.std < 3.5 * largest_std


def test_each_bin_has_the_state_and_the_errors_of_its_own_analysis():
    counts = dot(4, flat=3)
    found = time_resolved(
        gated(counts, (0, 7.6e-10), accidentals=(-4e-9, -1e-9)), "200ps", target="phi+"
    )
    np.testing.assert_allclose(
        [each.delay for each in found.bins], -2e-11 + 2e-10 * (np.arange(4)[:, None] + [0, 1])
    )
    alone = analyze(gated(counts, (4e-10, 5.6e-10), accidentals=(-4e-9, -1e-9)), target="phi+")
    together = found.bins[2].result
    np.testing.assert_allclose(together.rho, alone.rho, atol=1e-4)
    for name in ("fidelity", "concurrence"):
        one, other = together.metrics[name], alone.metrics[name]
        assert (one.std, one.syst) == pytest.approx((other.std, other.syst), rel=0.45)
    assert all(each.entangled for each in found.bins)
    assert "delays from 380 to 580 ps" in repr(together)


@pytest.mark.parametrize(("splitting", "labels"), [(-12, None), (0.7, SIX), (6, SIX)])
def test_the_precession_allows_for_jitter_and_bins(splitting, labels):
    counts = cascade_counts(splitting, 0.6, labels=labels, onset=3e-10)
    counts = assume_unpolarized(counts) if labels else counts
    found = time_resolved(counts, "4ns", **BARE).precession
    assert found.sense == (None if labels else -1)
    assert_near(found.splitting, abs(splitting), 0.03)
    assert_near(found.phase_at_onset, 0.6, 0.08)
    assert_near(found.phase, np.angle(np.exp(1j * (0.6 - splitting * 0.3 / 0.65821))), 0.07)
    assert_near(found.fidelity, 0.925, 0.02)
    assert_near(found.lifetime, 5e-10, 1e-11)
    assert_near(found.jitter, 5e-11, 2e-12)
    if splitting == -12:
        assert found.fidelity_with_jitter.value < 0.8
        assert found.plain_splitting.value == pytest.approx(12, abs=0.3)


def test_the_second_photon_may_be_the_first_qubit():
    counts = dot(4, flat=3)
    backward = Histograms(-CASCADE_DELAYS[::-1], counts.histograms.counts[..., ::-1])
    found = time_resolved(replace(counts, histograms=backward), "4ns", **BARE).precession
    assert_near(found.splitting, 4, 0.02)
    assert found.sense == -1


def test_a_dot_with_no_splitting_gets_an_upper_limit():
    found = time_resolved(cascade_counts(0, 1.0), "4ns", **BARE)
    assert found.precession.splitting.low == 0 < found.precession.splitting.high < 0.05
    assert "no_precession" in codes(found)


def test_a_peak_that_is_no_cascade_has_no_precession():
    assert (
        time_resolved(histogram_counts(werner(0.9), 1e4, seed=1), "4ns", **BARE).precession is None
    )


@pytest.mark.parametrize(
    "rho", [cascade_state(0, 1), np.kron(*[np.full((2, 2), 0.5)] * 2)], ids=["HH or VV", "DD"]
)
def test_noise_in_weak_tails_does_not_pass_for_entanglement(rho):
    labels = labels_of("james16")
    shape = 900 * bump(0, 1e-10, CASCADE_DELAYS) + 15 * np.exp(-abs(CASCADE_DELAYS) / 1e-9)
    counts = np.random.default_rng(3).poisson(np.outer(chances(rho, labels), shape))
    counts = Counts.from_labels(
        labels, counts.sum(1), histograms=Histograms(CASCADE_DELAYS, counts)
    )
    counts = gated(counts, (-3e-9, 3e-9))
    found = time_resolved(counts, "40ps", resamples=60, tolerances="none")
    assert min(each.counts for each in found.bins) >= 400
    assert sum(each.counts for each in found.bins) == counts.counts.sum()
    assert found.bins[0].merged
    assert not any(each.entangled for each in found.bins)
    assert found.precession is None
    # Left unmerged, such a bin would look entangled.
    raw = [gated(counts, (at, at)) for at in 4e-11 * np.arange(15, 20)]
    assert max(analyze(x, errors="none").metrics["concurrence"].value for x in raw) > 0.15


def test_too_few_counts_in_all_are_flagged():
    (only,) = time_resolved(cascade_counts(0, pairs=60), "40ps", resamples=20).bins
    assert "few_counts" in codes(only.result)
    assert not only.entangled


def test_a_gate_scan_trades_fidelity_for_pairs_and_says_that_it_flatters():
    found = gate_scan(dot(4, flat=3), **BARE)
    fidelities = [each.result.metrics["fidelity"].value for each in found.bins]
    assert fidelities[0] > 0.8 > 0.6 > fidelities[-1]
    assert fidelities[-1] == pytest.approx(found.whole.metrics["fidelity"].value, abs=1e-4)
    assert (np.diff([each.share for each in found.bins]) > 0).all()
    assert all("gate_scan" in codes(each.result) for each in found.bins)


@pytest.mark.parametrize("options", [{"method": "linear"}, {"exclude": "HH"}, {"qubits": [1]}])
def test_options_reach_every_bin(options):
    counts = gated(cascade_counts(4, labels=labels_of("pauli"), pairs=4000), (0, 3.6e-10))
    first, _ = time_resolved(counts, "200ps", errors="none", **options).bins
    alone = analyze(gated(counts, (0, 1.6e-10)), errors="none", **options)
    np.testing.assert_allclose(first.result.rho, alone.rho, atol=1e-4)


@pytest.mark.parametrize(
    ("width", "cause"), [("1ps", "less than"), (100, "with a unit"), ("wide", "such as 1e-10")]
)
def test_impossible_widths_are_refused(width, cause):
    with pytest.raises(InputError, match=cause):
        time_resolved(dot(4, flat=3), width)


def test_six_projections_give_the_usual_formula_with_its_binomial_error():
    seen = np.array([900, 100, 1600, 400, 150, 850])
    counts = Counts.from_labels(SIX, seen)
    fidelity = analyze(assume_unpolarized(counts)).metrics["fidelity"]
    assert fidelity.value == pytest.approx((1 + 0.8 + 0.6 + 0.7) / 4)
    variance = (1 - 0.8**2) / 1000 + (1 - 0.6**2) / 2000 + (1 - 0.7**2) / 1000
    assert fidelity.std == pytest.approx(variance**0.5 / 4, rel=0.01)
    assert "unpolarized" in fidelity.note
    other = analyze(assume_unpolarized(counts), target="psi-").metrics["fidelity"]
    assert other.value == pytest.approx((1 - 0.8 - 0.6 + 0.7) / 4)
    with pytest.raises(InputError, match="do not give the fidelity to this target"):
        analyze(assume_unpolarized(counts), target="HH + iVV")
    with pytest.raises(InputError, match="leave out --unpolarized"):
        assume_unpolarized(dot(4, flat=3))


def test_six_projections_are_refused_with_the_assumption_that_helps():
    with pytest.raises(InputError, match=r"--unpolarized.*assume_unpolarized\(counts\)"):
        analyze(Counts.from_labels(SIX, [9, 1, 9, 1, 1, 9]))
    with pytest.raises(InputError) as refused:
        analyze(Counts.from_labels(SIX[:4], [9, 1, 9, 1]))
    assert "unpolarized" not in str(refused.value)
