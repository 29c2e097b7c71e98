"""Histograms and clicks, made from the definitions and not by the package."""

import numpy as np

from bluesky_tomo import Counts
from bluesky_tomo.analysis.histograms import Histograms

from support.counting import chances, labels_of

DELAYS = 1e-10 * np.arange(-320, 320)
PERIOD = 12.5e-9


def bump(centre, width=2e-10, delays=DELAYS):
    """A Gaussian peak whose bins add up to 1."""
    step = delays[1] - delays[0]
    return step * np.exp(-(((delays - centre) / width) ** 2) / 2) / (width * (2 * np.pi) ** 0.5)


def comb(centre=0.0, width=2e-10, delays=DELAYS):
    """The side peaks about a centre, of area 1 each."""
    return sum(bump(centre + n * PERIOD, width, delays) for n in range(-20, 21) if n)


def histogram_counts(
    rho, pairs, *, side=0.0, flat=0.0, brightness=1.0, seed=None, scheme="james16"
):
    """`pairs` per setting, `side` counts per side peak and `flat` per bin; exact without a seed."""
    labels = labels_of(scheme)
    peaks = pairs * np.outer(chances(rho, labels), bump(0)) + side * comb()
    means = np.reshape(brightness, (-1, 1)) * peaks + flat
    counts = means if seed is None else np.random.default_rng(seed).poisson(means)
    return Counts.from_labels(labels, counts.sum(axis=1), histograms=Histograms(DELAYS, counts))


SIX = ["HH", "HV", "DD", "DA", "RR", "RL"]
CASCADE_DELAYS = 4e-11 * np.arange(-100, 200)


def cascade_state(turn, visibility=0.9):
    """Of pairs in HH + exp(i phase) VV, whose phase factors have the mean `turn`."""
    rho = np.diag([0.5, 0, 0, 0.5]).astype(complex)
    rho[3, 0], rho[0, 3] = turn / 2, np.conj(turn) / 2
    return visibility * rho + (1 - visibility) * np.eye(4) / 4


def cascade_counts(
    splitting, phase=0.0, *, labels=None, pairs=40_000, onset=0.0, flat=0.0, **state
):
    """Drawn pair by pair, with a lifetime of 0.5 ns and a jitter of 50 ps. Splitting is in ueV."""
    labels, rng = labels or labels_of("james16"), np.random.default_rng(1)
    edges = np.append(CASCADE_DELAYS - 2e-11, CASCADE_DELAYS[-1] + 2e-11)
    steady, real, imag = (chances(cascade_state(each, **state), labels) for each in (0, 1, 1j))
    counts = []
    for base, cosine, sine in zip(steady, real - steady, imag - steady, strict=True):
        times = rng.exponential(5e-10, rng.poisson(pairs))
        phases = phase + splitting * times / 6.582119569e-10
        seen = times[
            rng.random(len(times)) < base + cosine * np.cos(phases) + sine * np.sin(phases)
        ]
        counts.append(np.histogram(seen + rng.normal(onset, 5e-11, len(seen)), edges)[0])
    counts += rng.poisson(flat, np.shape(counts))
    return Counts.from_labels(labels, counts.sum(1), histograms=Histograms(CASCADE_DELAYS, counts))


def wide_table(counts, heading="delay (ns)", unit=1e-9):
    """The histograms as text, with a column per projection."""
    rows = zip(counts.histograms.delays / unit, counts.histograms.counts[:, 0].T, strict=True)
    lines = (",".join([f"{delay:.6g}", *(f"{x:.0f}" for x in row)]) for delay, row in rows)
    return "\n".join([",".join([heading, *counts.labels]), *lines]) + "\n"


def surviving(times, dead_time):
    """The arrivals that make a detector click, which is blind for a time after each click."""
    clicks, ready = [], -np.inf
    for time in np.sort(times).tolist():
        if time >= ready:
            clicks.append(time)
            ready = time + dead_time
    return np.array(clicks)


def pair_clicks(rng, rate, seconds, efficiencies, dead_times, pulse_rate=None):
    """Both detectors' clicks, pair by pair."""
    if pulse_rate is None:
        pairs = rng.uniform(0, seconds, rng.poisson(rate * seconds))
    else:
        pulses = round(pulse_rate * seconds)
        pairs = np.flatnonzero(rng.random(pulses) < rate / pulse_rate) / pulse_rate
    return [
        surviving(pairs[rng.random(len(pairs)) < efficiency], dead_time)
        for efficiency, dead_time in zip(efficiencies, dead_times, strict=True)
    ]
