"""How fast a state is resolved in delay, and whether its errors hold for simulated cascades.

    python benchmarks/delays.py [--seed N] [--share FRACTION]

The cascades are added up on a fine grid of emission times, on benches of Jones matrices, and owe
nothing to the package. Times are those of the processor, on one thread.
"""

import argparse
import time
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from simulated import Bench, angles_of, labels_of, true_metrics
from threadpoolctl import threadpool_limits

from bluesky_tomo import Counts, analyze, gated, time_resolved
from bluesky_tomo.analysis.bounding import assume_unpolarized
from bluesky_tomo.analysis.histograms import Histograms

HBAR = 0.6582119569  # In microelectronvolts times nanoseconds. All times here are nanoseconds.
FINE = 40
CASCADES, BINS = 240, 200
SIX = ["HH", "HV", "DD", "DA", "RR", "RL"]
BELL = np.array([1, 0, 0, 1]) / 2**0.5
QUIET = {"target": "phi+", "progress": False}


@dataclass
class Dot:
    splitting: float
    phase: float
    visibility: float
    lifetime: float
    jitter: float
    bin_width: float

    @classmethod
    def random(cls, rng):
        return cls(
            splitting=np.exp(rng.uniform(np.log(1), np.log(20))),
            phase=rng.uniform(-np.pi, np.pi),
            visibility=rng.uniform(0.7, 0.99),
            lifetime=rng.uniform(0.3, 1),
            jitter=rng.uniform(0.01, 0.05),
            bin_width=rng.choice([0.016, 0.032]),
        )

    def state(self, turn):
        """That of pairs whose phase factors have this mean."""
        rho = np.diag([0.5, 0, 0, 0.5]).astype(complex)
        rho[3, 0], rho[0, 3] = turn / 2, np.conj(turn) / 2
        return self.visibility * rho + (1 - self.visibility) * np.eye(4) / 4

    def bins(self):
        """Each bin's middle, its share of the pairs, and that share times their phase factor."""
        delays = self.bin_width * np.arange(-round(8 / self.bin_width), round(16 / self.bin_width))
        step = self.bin_width / FINE
        times = (delays[:, None] + step * (np.arange(FINE) - (FINE - 1) / 2)).ravel()
        decay = (times > 0) * np.exp(-abs(times) / self.lifetime)
        turning = decay * np.exp(1j * (self.phase + self.splitting * times / HBAR))
        shares, turns = (
            gaussian_filter1d(each / decay.sum(), self.jitter / step).reshape(-1, FINE).sum(axis=1)
            for each in (decay, turning)
        )
        return delays, shares, turns

    def measure(self, rng, bench, labels, pairs, background):
        """`background` is the flat counts per nanosecond, as a share of the pairs."""
        delays, shares, turns = self.bins()
        steady, real, imag = (
            bench.chances(self.state(each), angles_of(labels))[:, :1] for each in (0, 1, 1j)
        )
        means = steady * shares + (real - steady) * turns.real + (imag - steady) * turns.imag
        means *= 1 + rng.normal(0, bench.brightness, (len(labels), 1))
        counts = rng.poisson(pairs * (means.clip(0) + background * self.bin_width / 4))
        histograms = Histograms(1e-9 * delays, counts)
        return Counts.from_labels(labels, counts.sum(axis=1), histograms=histograms)


def timed(work):
    started = time.process_time()
    return work(), time.process_time() - started


def speed(rng, bins):
    dot = Dot(5, 0, 0.96, 0.6, 0.02, 0.01)
    counts = dot.measure(rng, Bench.random(rng), labels_of("james16", 2), 3e5, 0.001)
    counts = gated(counts, (0, (bins - 1) * 1e-11))
    time_resolved(counts, 5e-11 * bins / 10, **QUIET)  # The first call imports.
    found, together = timed(lambda: time_resolved(counts, 1e-11, **QUIET))
    resamples = found.bins[0].result.options.resamples
    print(f"{len(found.bins)} bins as a batch, {resamples} resamples each: {together:.2f} s")
    labels = counts.labels
    parts = [Counts.from_labels(labels, each.result.counts.counts) for each in found.bins]
    for options in ({}, {"resamples": resamples}):
        results, apart = timed(lambda asked=options: [analyze(x, **QUIET, **asked) for x in parts])
        print(
            f"  one by one, {results[0].options.resamples} resamples each: {apart:.2f} s. "
            f"The batch takes {together / apart:.3f} of that"
        )


def holds(metric, truth):
    low, high = metric.interval
    return low is not None and low - 1e-9 <= truth <= high + 1e-9


def coverage(rng, cascades):
    """Half have the paper's 16 projections, and half the usual six."""
    held, merged = defaultdict(list), []
    for index in range(cascades):
        dot, kind = Dot.random(rng), ("16", "6")[index % 2]
        bench = Bench.random(rng, zero=0.25, retardance=2, brightness=0.01)
        labels = SIX if kind == "6" else labels_of("james16", 2)
        pairs, background = np.exp(rng.uniform(np.log([2e3, 1e-3]), np.log([1e5, 3e-2])))
        counts = gated(dot.measure(rng, bench, labels, pairs, background), accidentals=True)
        counts = assume_unpolarized(counts) if kind == "6" else counts
        width = dot.bin_width * round(rng.uniform(0.15, 0.4) * dot.lifetime / dot.bin_width)
        found = time_resolved(counts, 1e-9 * width, **QUIET)
        # A precession that was not found counts as a miss.
        fit = found.precession
        held["splitting", kind].append(bool(fit) and holds(fit.splitting, dot.splitting))
        turns = 2 * np.pi * round((float(fit.phase) - dot.phase) / (2 * np.pi)) if fit else 0
        held["phase at zero delay", kind].append(bool(fit) and holds(fit.phase, dot.phase + turns))
        undone = (1 + 3 * dot.visibility) / 4
        held["fidelity, undone", kind].append(bool(fit) and holds(fit.fidelity, undone))
        delays, shares, factors = dot.bins()
        for each in found.bins:
            inside = (1e-9 * delays > each.delay[0]) & (1e-9 * delays < each.delay[1])
            truth = true_metrics(dot.state(factors[inside].sum() / shares[inside].sum()), BELL)
            merged.append(each.merged)
            for name in sorted(truth.keys() & each.result.metrics.keys()):
                held[f"each bin's {name}", kind].append(
                    holds(each.result.metrics[name], truth[name])
                )
    print(f"\n{cascades} cascades, in {len(merged)} bins of which {sum(merged)} were merged")
    print("| the total 95% interval of | 16 projections | 6 projections | both |")
    print("| --- | --- | --- | --- |")
    for name in dict.fromkeys(name for name, _ in held):
        cells = [held.get((name, kind)) for kind in ("16", "6")]
        cells.append([each for cell in cells for each in cell or ()])
        shown = [f"{np.mean(each):.1%} of {len(each)}" if each else "" for each in cells]
        print(f"| {name} | {' | '.join(shown)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=20261224)
    parser.add_argument("--share", type=float, default=1.0, help="do only this part of the work")
    arguments = parser.parse_args()
    for_speed, for_coverage = np.random.default_rng(arguments.seed).spawn(2)
    with threadpool_limits(1):
        speed(for_speed, max(round(BINS * arguments.share), 10))
        coverage(for_coverage, max(round(CASCADES * arguments.share), 2))
    print(f"\n{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()
