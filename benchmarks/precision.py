"""Counting time to reach a given RMS error: `measure_to_precision` against uniform scans.

    python benchmarks/precision.py [--trials 300]

Everything runs through the real plans on a simulated bench. About 45 minutes.
"""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from bluesky import RunEngine
from scipy.stats import unitary_group

from bluesky_tomo import Counts, TomographyCallback, analyze, load_bench
from bluesky_tomo.optics import make_scheme
from bluesky_tomo.optics.arrays import row_kron
from bluesky_tomo.plans import measure_to_precision, tomography

WEIGHT, PAIR_RATE = 0.97, 500.0
TRUTH = {"fidelity": (1 + 3 * WEIGHT) / 4, "concurrence": (3 * WEIGHT - 1) / 2}
# name: (metric, precision, whether state and target are turned by random local rotations)
CASES = {
    "fidelity": ("fidelity", 0.001, False),
    "fidelity, rotated": ("fidelity", 0.001, True),
    "concurrence, rotated": ("concurrence", 0.002, True),
}


def bell_ket(rng, rotated):
    turn = np.kron(*unitary_group.rvs(2, 2, random_state=rng)) if rotated else np.eye(4)
    return turn @ [1, 0, 0, 1] / 2**0.5


def bench_for(ket, seed):
    light = {"pair_rate": PAIR_RATE, "efficiency": 1.0, "dark_counts": 0}
    return load_bench("werner", state=ket, visibility=WEIGHT, seed=seed, **light)


def adaptive(engine, metric, precision, rotated, trials):
    """The RMS error, the coverage, and the mean seconds of counting and of moves."""
    rng, rows = np.random.default_rng(1), []
    for seed in range(trials):
        ket = bell_ket(rng, rotated)
        bench, tomo = bench_for(ket, seed), TomographyCallback(target=ket, out=None)
        target = ket if metric == "fidelity" else None
        goal = {"metric": metric, "precision": precision, "target": target}
        engine(measure_to_precision(bench.analyzers, bench.counter, **goal), tomo)
        found, truth = tomo.result.metrics[metric], TRUTH[metric]
        times = bench.counter.seconds_counting, bench.counter.seconds_moving
        rows.append([(found.value - truth) ** 2, found.low <= truth <= found.high, *times])
    square, *others = np.mean(rows, axis=0)
    return square**0.5, *others


def uniform_error(scheme, metric, rotated, seconds, trials):
    rng, settings, errors = np.random.default_rng(2), make_scheme(scheme, 2), []
    for _ in range(trials):
        ket = bell_ket(rng, rotated)
        chances = WEIGHT * abs(row_kron(settings.kets).conj() @ ket) ** 2 + (1 - WEIGHT) / 4
        observed = rng.poisson(PAIR_RATE * seconds / len(settings) * chances)
        result = analyze(Counts.from_labels(settings.labels, observed), target=ket, errors="none")
        errors.append(result.metrics[metric].value - TRUTH[metric])
    return np.sqrt(np.mean(np.square(errors)))


def uniform(engine, scheme, metric, rotated, error, trials):
    """The seconds of counting at which a uniform scan has that RMS error, and of its moves."""
    seconds = 1000.0
    for share in (4, 4, 4, 1):
        seconds *= (
            uniform_error(scheme, metric, rotated, seconds, 10 * trials // share) / error
        ) ** 2
    bench = bench_for([1, 0, 0, 1], 0)
    engine(tomography(bench.analyzers, bench.counter, scheme=scheme))
    return seconds, bench.counter.seconds_moving


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    trials, engine = parser.parse_args().trials, RunEngine()
    print("| metric | asked | RMS error | coverage | counting + moves | `james16` | `pauli` |")
    print("| --- " * 7 + "|")
    for name, (metric, precision, rotated) in CASES.items():
        error, coverage, counting, moving = adaptive(engine, metric, precision, rotated, trials)
        cells = [
            name,
            precision,
            f"{error:.5f}",
            f"{coverage:.1%}",
            f"{counting:.0f} + {moving:.0f} s",
        ]
        for scheme in ("james16", "pauli"):
            seconds, moves = uniform(engine, scheme, metric, rotated, error, trials)
            cells.append(f"{seconds:.0f} + {moves:.0f} s ({seconds / counting:.1f} x)")
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
