import numpy as np
import pytest

from bluesky_tomo.analysis.delays import NoPeakError, find_peak
from bluesky_tomo.analysis.histograms import Histograms

from support.delays import DELAYS, PERIOD, bump, comb


def drawn(means, seed=0, delays=DELAYS):
    return Histograms(delays, np.random.default_rng(seed).poisson(means)[None])


@pytest.mark.parametrize("centre", [0.0, 7.3e-9, -21e-9])
@pytest.mark.parametrize(("own", "side"), [(1e5, 300), (3e4, 1e4), (6e3, 1e4), (0, 1e4)])
def test_the_pairs_peak_is_the_one_that_differs_whether_higher_or_lower(centre, own, side):
    peak = find_peak(drawn(own * bump(centre) + side * comb(centre) + 2))
    assert peak.distinct
    assert peak.delay == pytest.approx(centre, abs=1.5e-10)
    assert peak.period == pytest.approx(PERIOD, abs=3e-11)
    assert bump(centre)[(peak.gate[0] <= DELAYS) & (peak.gate[1] >= DELAYS)].sum() > 0.98
    assert peak.gate[1] - peak.gate[0] < 2e-9
    assert peak.level == pytest.approx(2, abs=0.25)


def test_blinking_does_not_pass_for_the_pairs():
    delays = 1e-10 * np.arange(-1500, 1500)
    bunching = 1 + np.exp(-abs(delays) / 40e-9)
    means = 1e4 * (comb(0, delays=delays) * bunching + 1.2 * bump(0, delays=delays))
    assert find_peak(drawn(means, delays=delays)).delay == pytest.approx(0, abs=1.5e-10)


def test_a_peak_like_the_others_is_not_called_distinct():
    peak = find_peak(drawn(1e4 * (bump(2e-9) + comb(2e-9))))
    assert (peak.distinct, round(peak.delay * 1e9)) == (False, 2)


def test_a_reflection_is_no_pulse():
    peak = find_peak(drawn(1e5 * bump(3e-9) + 2e3 * bump(11e-9) + 5))
    assert peak.period is None
    assert not peak.side_peaks.any()


def test_the_gate_spans_the_dips_of_a_precessing_state():
    after = DELAYS.clip(0)
    means = 1e4 * (DELAYS >= 0) * np.exp(-after / 1e-9) * np.cos(after * np.pi / 0.8e-9) ** 2
    peak = find_peak(histograms := drawn(means + 1))
    assert peak.period is None
    assert means[histograms.within(*peak.gate)].sum() > 0.98 * means.sum()


@pytest.mark.parametrize("level", [0, 0.01, 1, 1e4])
def test_noise_has_no_peak(level):
    for seed in range(10):
        with pytest.raises(NoPeakError):
            find_peak(drawn(np.full(len(DELAYS), level), seed))
