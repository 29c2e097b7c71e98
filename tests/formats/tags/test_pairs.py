import tracemalloc

import numpy as np
import pytest

from bluesky_tomo import InputError
from bluesky_tomo.formats.tags import Tags, count_pairs, stream, tags_by_channel, tags_from_array


def every_pair(first, second, start, width, bins):
    delays = np.subtract.outer(second, first).ravel() - start
    return np.bincount(delays[(delays >= 0) & (delays < width * bins)] // width, minlength=bins)


def clicks(seed, number=900, length=30_000, origin=0):
    """Three channels, so close that many tags share a time."""
    rng = np.random.default_rng(seed)
    return origin + np.sort(rng.integers(0, length, number)), rng.integers(0, 3, number)


def in_pieces(times, channels, size):
    starts = range(0, len(times), size)
    return Tags(
        "tags", lambda: ((times[at : at + size], channels[at : at + size]) for at in starts)
    )


@pytest.mark.parametrize(("size", "origin"), [(2, -1000), (7, 2**61 + 1), (1000, 0)])
@pytest.mark.parametrize("histogram", [(-500, 10, 100), (0, 20, 1), (300, 7, 40), (-900, 13, 20)])
def test_exact_whatever_the_chunks(monkeypatch, size, histogram, origin):
    monkeypatch.setattr(stream, "_DISORDER", 2)
    times, channels = clicks(size, 100, 3000, origin)
    start, width, bins = histogram
    pairs = [(0, 2), (2, 0)]
    found = count_pairs(in_pieces(times, channels, size), pairs, start * 1e-12, width * 1e-12, bins)
    for counts, pair in zip(found.histograms, pairs, strict=True):
        assert np.array_equal(counts, every_pair(*(times[channels == c] for c in pair), *histogram))
    assert found.histograms.any()
    assert found.singles == {0: (channels == 0).sum(), 2: (channels == 2).sum()}
    assert found.delays[0] == pytest.approx((start + width / 2) * 1e-12, rel=1e-9, abs=0)


def test_channels_that_come_out_of_step_are_sorted_or_refused(monkeypatch):
    monkeypatch.setattr(stream, "_DISORDER", 100)
    monkeypatch.setattr(stream, "CHUNK", 64)
    times, channels = clicks(1)
    expected = every_pair(times[channels == 0], times[channels == 1], -500, 10, 100)

    def counted(tags):
        return count_pairs(tags, [(0, 1)], -500e-12, 10e-12, 100).histograms[0]

    def late_by(lag):
        order = np.argsort(times + lag * (channels == 1), kind="stable")
        return in_pieces(times[order], channels[order], 50)

    assert np.array_equal(counted(late_by(1500)), expected)
    apart = {channel: times[channels == channel] for channel in range(3)}
    assert np.array_equal(counted(tags_by_channel(apart)), expected)
    with pytest.raises(InputError, match="more than 100 places late"):
        counted(late_by(20_000))
    with pytest.raises(InputError, match=r"channel \d go back .* clock wrapped"):
        counted(in_pieces(times % 20_000, channels, 1000))
    with pytest.raises(InputError, match="channel 1 go back"):
        counted(tags_by_channel(apart | {1: apart[1] % 20_000}))


def test_memory_does_not_grow_with_the_tags():
    times, channels = clicks(2, 50_000, 10**10)

    def peak(chunks):
        tags = Tags("tags", lambda: ((times + n * 10**10, channels) for n in range(chunks)))
        tracemalloc.start()
        try:
            count_pairs(tags, [(0, 1)], -1e-7, 1e-10, 2000)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(60) < 1.1 * peak(6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([(0, 5)], 0, 1e-12, 10), "no tags on channel 5. Its channels are 0, 1, 2"),
        (([(1, 1)], 0, 1e-12, 10), "two different channels"),
        (((0, 1), 0, 1e-12, 10), "two different channels"),
        (([(0, 1)], 0, 2.5e-12, 10), "whole picoseconds"),
        (([(0, 1)], -80, 1e-12, 10), "start must be seconds"),
        (([(0, 1)], 0, 1e-6, 10), "Check the unit"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(InputError, match=cause):
        count_pairs(tags_from_array(np.array(clicks(3, 5000))), *arguments)
