import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from bluesky_tomo import Counts, InputError, analyze
from bluesky_tomo.analysis.delays import find_peak, gated
from bluesky_tomo.analysis.histograms import Histograms
from bluesky_tomo.analysis.model import build_model, model_warnings

from support.counting import codes, werner
from support.delays import DELAYS, histogram_counts
from support.running import ROOT

DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="needs other laboratories' files")
RHO, FIDELITY, NANOSECOND = werner(0.8), 0.85, (-1e-9, 1e-9)
BRIGHTNESS = 1 + 0.15 * np.sin(np.arange(16))


def folder_counts(folder):
    paths = sorted((DATA / folder).glob("*.txt"))
    tables = np.array([np.loadtxt(each, skiprows=1) for each in paths])
    histograms = Histograms(1e-12 * tables[0, :, 0], tables[:, :, 1])
    labels = [each.stem for each in paths]
    return Counts.from_labels(labels, histograms.counts.sum(axis=2), histograms=histograms)


def values(counts):
    metrics = analyze(counts, target="phi+", errors="none").metrics
    return metrics["fidelity"].value, metrics["concurrence"].value


@needs_data
def test_a_measured_quantum_dot():
    counts = folder_counts("delays/dot16")
    assert find_peak(counts.histograms).period == pytest.approx(12.5e-9, abs=3e-11)
    assert values(gated(counts, NANOSECOND)) == pytest.approx((0.9126, 0.8708), abs=5e-5)
    assert values(gated(counts, NANOSECOND, side_peaks=True))[0] == pytest.approx(0.943, abs=5e-4)


@needs_data
def test_side_peaks_that_are_higher_than_the_pairs():
    counts = folder_counts("layouts/histogram_per_setting/run")
    expected = json.loads((DATA / "layouts" / "expected.json").read_text())["histogram_per_setting"]
    for side_peaks, key in ((True, "reference"), (False, "reference_without_side_peaks")):
        found = values(gated(counts, side_peaks=side_peaks))[1]
        assert found == pytest.approx(expected[key]["concurrence"], abs=1e-4)


@needs_data
def test_six_projections_with_broad_peaks():
    table = np.loadtxt(DATA / "delays" / "dot6.csv", delimiter=",", skiprows=1)
    histograms = Histograms(1e-9 * table[:, 0], table[:, 1:].T)
    counts = Counts.from_labels(
        ["HH", "HV", "DD", "DA", "RR", "RL"], [1] * 6, histograms=histograms
    )
    for gate, expected in ((None, 0.622), ((-1e-10, 1e-9), 0.78), ((2.4e-9, 3.4e-9), 0.16)):
        within = gated(counts, gate, side_peaks=True)
        same, other = (within.counts[:, 0] / within.intensity).reshape(3, 2).T
        fidelity = (1 + (same - other) / (same + other) @ [1, 1, -1]) / 4
        assert fidelity == pytest.approx(expected, abs=0.006)
    with pytest.raises(InputError, match="leave no flat background"):
        gated(counts, accidentals=True)


def test_both_ends_of_a_gate_are_included_and_it_is_stated():
    counts = histogram_counts(RHO, 1e4, flat=1, seed=1)
    narrow = gated(counts, (-0.1e-9, 0.3e-9))
    assert np.array_equal(narrow.counts, counts.histograms.counts[..., 319:324].sum(axis=2))
    stated = analyze(narrow, errors="none").corrections["gate"]
    assert stated == "gate from -100 to 300 ps, chosen by the user, with 74% of the peak's pairs"
    assert "sum over all settings" in analyze(gated(counts), errors="none").corrections["gate"]


def test_background_and_brightness_are_undone():
    counts = histogram_counts(RHO, 1e5, side=5e3, flat=300, brightness=BRIGHTNESS)
    both = gated(counts, accidentals=True, side_peaks=True)
    result = analyze(both, target="phi+", errors="none")
    assert np.allclose(result.rho, RHO, atol=2e-4)
    assert result.uncorrected["fidelity"].value < 0.8
    assert "flat background" in result.corrections["accidentals"]
    assert "12.5 ns" in result.corrections["side_peaks"]
    assert not both.warnings
    assert abs(values(gated(counts, accidentals=True))[0] - FIDELITY) > 0.01


def test_gating_anew_forgets_the_earlier_choices():
    counts = histogram_counts(RHO, 1e4, side=500, flat=3, seed=2)
    again = gated(gated(counts, accidentals=True, side_peaks=True), NANOSECOND)
    fresh = gated(counts, NANOSECOND)
    assert (again.intensity, again.background, dict(again.suggested_options)) == (None, None, {})
    assert again.corrections == fresh.corrections
    assert np.array_equal(again.counts, fresh.counts)


def test_their_noise_is_in_the_errors_and_the_budget():
    counts = histogram_counts(RHO, 2e4, side=600, flat=30, seed=3)
    noisy = gated(counts, NANOSECOND, accidentals=(4e-9, 4.3e-9), side_peaks=True)
    exact = replace(noisy, background_std=None, intensity_std=None)
    with_noise, without = (analyze(each, target="phi+", resamples=60) for each in (noisy, exact))
    assert with_noise.metrics["fidelity"].std > 1.5 * without.metrics["fidelity"].std
    budget = with_noise.budget["fidelity"]
    assert min(budget["background"], budget["side_peaks"]) > 0.003
    # Rates are (counts - background) / time, so to first order the variances simply add.
    only_background = replace(noisy, intensity=None, intensity_std=None)
    diagonal = [noisy.labels.index(each) for each in ("HH", "HV", "VH", "VV")]
    total = (noisy.counts - noisy.background)[diagonal].sum()
    variance = (noisy.counts + noisy.background_std**2)[diagonal[1], 0]
    found = analyze(only_background, method="linear", errors="propagate").real_std[1, 1]
    assert found == pytest.approx(variance**0.5 / total, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("light", "choices"),
    [
        ({"flat": 40}, {"accidentals": (4e-9, 4.1e-9)}),
        ({"side": 100, "brightness": BRIGHTNESS}, {"side_peaks": True}),
    ],
)
def test_intervals_hold_with_a_noisy_background_and_weak_side_peaks(light, choices):
    found = []
    for seed in range(40):
        counts = replace(histogram_counts(RHO, 1e4, seed=seed, **light), pulse_rate=80e6)
        noisy = gated(counts, NANOSECOND, **choices)
        found.append(
            analyze(noisy, target="phi+", resamples=100, tolerances="none").metrics["fidelity"]
        )
    assert sum(each.low <= FIDELITY <= each.high for each in found) >= 36
    # Without the noise of the correction, this would be 1.5 or more.
    assert (
        0.7 < np.mean([((each.value - FIDELITY) / each.std) ** 2 for each in found]) ** 0.5 < 1.25
    )


def test_what_is_doubtful_is_said():
    def warned(counts, **choices):
        return codes(gated(replace(counts, pulse_rate=80e6), **choices))

    assert warned(histogram_counts(RHO, 1e4, side=4, seed=1), side_peaks=True) == [
        "weak_side_peaks"
    ]
    polarized = histogram_counts(RHO, 1e5, side=1e3, brightness=[1, 3] * 8)
    assert warned(polarized, side_peaks=True) == ["unequal_side_peaks"]
    assert warned(histogram_counts(np.eye(4) / 4, 4e3, side=1e3)) == ["which_peak"]
    sloping = histogram_counts(RHO, 1e4, flat=np.linspace(10, 90, len(DELAYS)))
    assert codes(gated(sloping, NANOSECOND, accidentals=True)) == ["uneven_background"]
    pulsed = gated(
        replace(histogram_counts(RHO, 1e4), singles=np.full((16, 2), 1e5), pulse_rate=8e7)
    )
    (caveat,) = model_warnings(pulsed, build_model(pulsed, accidentals=True))
    assert caveat.code == "pulsed_accidentals"


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"gate": (-1, 1)}, "reaches beyond the histograms.*in seconds"),
        ({"gate": (1e-9, -1e-9)}, "must start before it ends"),
        ({"gate": (np.nan, 0)}, "takes seconds"),
        ({"gate": 1e-9}, r"must be \(start, end\)"),
        ({"gate": (1e-11, 2e-11)}, "no bin has its middle"),
        ({"gate": (5e-9, 6e-9)}, "has no counts"),
        ({"accidentals": (0, 5e-9)}, "overlaps the gate"),
        ({"side_peaks": True}, "no row of peaks"),
    ],
)
def test_refusals(choices, cause):
    with pytest.raises(InputError, match=cause):
        gated(histogram_counts(RHO, 1e4, seed=1), **choices)


def test_a_wrong_pulse_rate_is_not_taken_for_brightness():
    counts = replace(histogram_counts(RHO, 1e4, side=1e3, flat=1, seed=1), pulse_rate=50e6)
    with pytest.raises(InputError, match="Check the pulse rate"):
        gated(counts, side_peaks=True)


def test_histograms_follow_their_settings():
    counts = gated(histogram_counts(RHO, 1e4, flat=1, seed=1), accidentals=True)
    some = pickle.loads(pickle.dumps(counts.select([5, 2])))
    assert np.array_equal(some.histograms.counts, counts.histograms.counts[[5, 2]])
    assert np.array_equal(some.background, counts.background[[5, 2]])
    assert not some.histograms.counts.flags.writeable
    with pytest.raises(InputError, match="histograms are of 2 settings"):
        replace(counts, histograms=some.histograms)
    with pytest.raises(InputError, match="2 ns is followed by 5 ns"):
        Histograms([0, 1e-9, 2e-9, 5e-9], [[1, 2, 3, 4]])
    with pytest.raises(InputError, match="no histograms"):
        gated(replace(counts, histograms=None))
