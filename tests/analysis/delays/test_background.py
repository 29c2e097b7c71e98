"""A flat background is named when it matters, and only then."""

from dataclasses import replace

import numpy as np
import pytest

from bluesky_tomo import analyze, gate_scan, gated, time_resolved

from support.counting import codes, werner
from support.delays import cascade_counts, histogram_counts

BARE = {"errors": "none", "target": "phi+"}
NANOSECOND = (-1e-9, 1e-9)


def said(found):
    return " ".join(each.message for each in found.warnings if each.code == "flat_background")


def test_its_share_is_stated_and_the_advice_removes_it():
    counts = histogram_counts(werner(0.8), 1e4, flat=10, side=500)
    left_in = analyze(gated(counts, NANOSECOND), **BARE)
    share = 16 * 21 * 10 / left_in.counts.counts.sum()
    assert f"{share:.1%} of the counts in the gate" in said(left_in)
    assert "--background flat" in said(left_in)
    # In the four settings of one basis, 840 accidentals join the pairs as white noise.
    expected = (0.85 * 1e4 + 840 / 4) / (1e4 + 840)
    assert left_in.metrics["fidelity"].value == pytest.approx(expected, abs=1e-4)
    mended = analyze(gated(counts, NANOSECOND, accidentals=True), **BARE)
    assert mended.metrics["fidelity"].value == pytest.approx(0.85, abs=1e-3)
    assert not said(mended)


@pytest.mark.parametrize(
    ("pairs", "flat"), [(1e4, 0), (200, 0.03), (1e7, 100)], ids=["none", "in the noise", "slight"]
)
def test_one_that_does_not_matter_is_not_named(pairs, flat):
    counts = histogram_counts(werner(0.8), pairs, flat=flat, side=pairs / 20, seed=0)
    assert "flat_background" not in codes(analyze(gated(counts, NANOSECOND), **BARE))


def test_a_counters_window_is_judged_unless_the_singles_correct_it():
    counts = histogram_counts(werner(0.8), 1e4, flat=10)
    within = gated(counts, NANOSECOND).counts
    run = replace(counts, counts=within, window=2.1e-9, singles=np.full((16, 2), 1e11**0.5))
    assert "in the counter's window" in said(analyze(run, **BARE))
    assert not said(analyze(run, accidentals=True, **BARE))


@pytest.mark.slow
def test_it_may_matter_only_in_the_tail():
    counts, gate = cascade_counts(4, flat=0.4), (0, 3e-9)
    assert not said(analyze(gated(counts, gate), **BARE))
    assert not said(gate_scan(gated(counts, gate), **BARE))
    found = time_resolved(gated(counts, gate), "400ps", **BARE)
    assert "to 3.02 ns" in said(found)
    assert said(found.bins[-1].result) == said(found)
    assert not said(time_resolved(gated(counts, gate, accidentals=True), "400ps", **BARE))
