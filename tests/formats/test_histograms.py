"""Histograms and time tags as counts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bluesky_tomo import InputError, analyze, read_counts, time_resolved
from bluesky_tomo.formats import write_counts

from support.counting import werner
from support.delays import DELAYS, SIX, histogram_counts, wide_table
from support.files import SHARED, codes, full_counts, paper_table, read, refusal, saved

BRIGHTNESS = np.linspace(1, 1.3, 16)
COUNTS = histogram_counts(werner(0.9), 4000, side=3000, flat=2, brightness=BRIGHTNESS, seed=0)
BINS = COUNTS.histograms.counts[:, 0]
IN_GATE = BINS[:, 317:326].sum(axis=1)


def by_label(counts):
    return dict(zip(counts.labels, counts.counts[:, 0], strict=True))


def folder(heading="Time differences (ps)\tCounts per bin\n"):
    Path("run").mkdir()
    for label, row in zip(COUNTS.labels, BINS, strict=True):
        lines = "".join(f"{1e12 * t:.0f}\t{n:.0f}\n" for t, n in zip(DELAYS, row, strict=True))
        saved(heading + lines, f"run/dot_{label}.txt")
    return "run"


def long_table():
    pairs = zip(COUNTS.labels, BINS, strict=True)
    rows = (
        f"{x},{1e9 * t:.1f},{n:.0f}" for x, row in pairs for t, n in zip(DELAYS, row, strict=True)
    )
    return saved("\n".join(["projection,delay_ns,counts", *rows]))


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (lambda: saved(wide_table(COUNTS)), {}),
        (lambda: saved(wide_table(COUNTS, "delay", 1)), {}),
        (lambda: saved(wide_table(COUNTS, "bin", 1e-10)), {"delay_unit": "100ps"}),
        (long_table, {}),
        (folder, {}),
        (lambda: folder(""), {"delay_unit": "ps"}),
    ],
)
def test_each_form_gives_the_counts_in_the_gate(source, options):
    counts = read_counts(source(), gate=(-3e-10, 5e-10), **options)
    assert by_label(counts) == dict(zip(COUNTS.labels, IN_GATE, strict=True))
    np.testing.assert_allclose(counts.histograms.delays, DELAYS, atol=1e-15)
    assert codes(counts) == ["unequal_brightness"]


def test_side_peaks_and_background_are_choices():
    counts = read(wide_table(COUNTS), gate="-1ns,1ns", side_peaks=True, background="flat")
    np.testing.assert_allclose(counts.intensity / 12_000, BRIGHTNESS, rtol=0.04)
    np.testing.assert_allclose(counts.background, 2 * 21, rtol=0.15)
    assert not counts.warnings


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (wide_table(COUNTS, "delay"), {}, "--delay-unit ns"),
        (wide_table(COUNTS).replace("\n0.1,", "\n#"), {}, "even steps"),
        (wide_table(COUNTS), {"gate": "-1,1ns"}, "its own unit"),
        (wide_table(COUNTS), {"gate": (-1, 1)}, "in seconds"),
        (wide_table(COUNTS), {"gate": "0,1ns", "window": 1e-9}, "not both"),
        (wide_table(COUNTS), {"channels": "0,1"}, "for time tags"),
        (paper_table(), {"side_peaks": True}, "needs histograms"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 30 else "",
)
def test_faults_are_named(text, options, cause):
    assert cause in refusal(text, **options)


def test_a_file_with_other_bins_is_named():
    path = Path(folder(), "dot_HV.txt")
    path.write_text("\n".join(path.read_text().splitlines()[:-1]))
    with pytest.raises(InputError, match=r"dot_HV\.txt: histograms with other bins"):
        read_counts("run")


def test_a_folder_of_tags():
    Path("tags").mkdir()
    for number, label in enumerate(SIX, 1):
        first = 10**6 * np.arange(1, 1002)
        second = first[: 100 * number] + 3000
        tags = np.array([[5] * len(first) + [2] * len(second), [*first, *second]])
        np.save(f"tags/{label}.npy", tags[:, tags[1].argsort()])
    counts = read_counts("tags", channels=(5, 2), bin_width="100ps", delay_range="-5ns,5ns")
    assert by_label(counts) == dict(zip(SIX, range(100, 700, 100), strict=True))
    assert counts.histograms.delays[counts.histograms.total.argmax()] == pytest.approx(3e-9)
    assert len(counts.histograms.delays) == 101
    np.testing.assert_allclose(counts.times, 1e-3)
    assert (counts.singles[:, 0] == 1001).all()
    assert read_counts("tags", channels="2,5", gate="-4ns,-2ns").counts.sum() == 2100
    with pytest.raises(InputError, match="no tags on channel 1"):
        read_counts("tags", channels="1,2")
    with pytest.raises(InputError, match="a file for each setting"):
        read_counts("tags/HH.npy", channels="5,2")


def test_writing_loses_nothing_in_silence(caplog):
    counts = full_counts(dead_time=[[1e-9, 2e-9], [3e-9, 4e-9]])
    write_counts(counts, "a.csv")
    np.testing.assert_array_equal(read_counts("a.csv").dead_time, counts.dead_time)
    assert not caplog.text
    write_counts(COUNTS, "b.csv")
    assert "does not hold the histograms" in caplog.text
    with pytest.raises(InputError, match="measured background"):
        write_counts(replace(counts, background=1.0), "c.csv")


@pytest.mark.skipif(not SHARED.is_dir(), reason="the sample files are not here")
@pytest.mark.slow
def test_measured_dots_give_their_known_values():
    def fidelity(name, **options):
        counts = read_counts(SHARED / "delays" / name, **options)
        return analyze(counts, target="phi+", errors="none").metrics["fidelity"]

    assert fidelity("dot16", gate=(-1e-9, 1e-9)).value == pytest.approx(0.9126, abs=1e-4)
    found = fidelity("dot16", gate=(-1e-9, 1e-9), side_peaks=True)
    assert found.value == pytest.approx(0.943, abs=1e-3)
    six = {"side_peaks": True, "unpolarized": True}
    assert fidelity("dot6.csv", **six).std == pytest.approx(0.011, abs=1e-3)
    for gate, expected in (("peak", 0.622), ("-0.1ns,1ns", 0.78), ("2.4ns,3.4ns", 0.16)):
        assert fidelity("dot6.csv", gate=gate, **six).value == pytest.approx(expected, abs=0.006)
    found = time_resolved(read_counts(SHARED / "delays/dot6.csv", **six), "1ns")
    assert found.precession.plain_splitting.value == pytest.approx(0.76, abs=0.04)
    assert found.precession.plain_phase.value == pytest.approx(-0.84, abs=0.1)
    assert "jitter_matters" in codes(found)
    for metric, known in ((found.precession.splitting, 0.76), (found.precession.phase, -0.84)):
        assert metric.total_low < known < metric.total_high
