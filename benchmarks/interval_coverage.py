"""How often the 95% intervals hold the truth, and how wide they are, on simulated counts.

    python benchmarks/interval_coverage.py [--trials 400] [--jobs 2]

Prints the table of docs/benchmarks.md. The full study takes about 35 minutes of processor time.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from unittest import mock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bluesky_tomo import Counts, analyze
from bluesky_tomo.analysis.metrics.definitions import score_range, scores
from bluesky_tomo.analysis.uncertainty import intervals
from bluesky_tomo.optics import density_matrix, make_scheme
from bluesky_tomo.optics.arrays import row_kron

BELL = density_matrix("phi+", 2)
COMPLEX = density_matrix([0.7, 0.2 + 0.4j, -0.1j, 0.3 - 0.45j], 2)
OTHER = density_matrix([0.1j, 0.6, 0.5 - 0.3j, -0.2], 2)
METRICS = ("fidelity", "concurrence", "purity")
WIDEST = 1.3


def werner(weight):
    return weight * BELL + (1 - weight) * np.eye(4) / 4


# name: (state, target)
STATES = {
    "pure phi+": (BELL, BELL),
    "pure complex": (COMPLEX, COMPLEX),
    "Werner 0.995": (werner(0.995), BELL),
    "Werner 0.97": (werner(0.97), BELL),
    "Werner 0.8": (werner(0.8), BELL),
    "Werner 0.36": (werner(0.36), BELL),
    "complex rank 2": (0.85 * COMPLEX + 0.15 * OTHER, COMPLEX),
    "product HD": (density_matrix("HD", 2), BELL),
    "dephased phi+": (np.diag([0.5, 0, 0, 0.5]), BELL),
}
CELLS = list(product(STATES, ("james16", "pauli"), (500, 5000, 50000)))


def run_cell(number, trials):
    """For each metric (our coverage, our width, the percentile interval's two); and the alarms."""
    name, scheme, pairs = CELLS[number]
    (rho, target), settings = STATES[name], make_scheme(scheme, 2)
    kets = row_kron(settings.kets)
    means = pairs * ((kets.conj() @ rho) * kets).sum(axis=1).real.clip(0)
    rng, rows, alarms = np.random.default_rng([64, number]), [], 0
    for _ in range(trials):
        # The percentile interval is taken from the very resamples that made ours.
        with mock.patch.object(intervals, "summarise", wraps=intervals.summarise) as summarise:
            counts = Counts.from_labels(settings.labels, rng.poisson(means))
            result = analyze(counts, target=target, progress=False)
        resampled = summarise.call_args.args[1].scores
        alarms += any(each.code == "poor_fit" for each in result.warnings)
        rows.append(
            [
                (each.value, each.low, each.high, *np.quantile(resampled[metric], [0.025, 0.975]))
                for metric in METRICS
                for each in [result.metrics[metric]]
            ]
        )
    figures = []
    for metric, table in zip(METRICS, np.swapaxes(rows, 0, 1), strict=True):
        value, *bounds = table.clip(*score_range(metric, 4)).T
        truth = np.clip(scores(rho, target)[metric], *score_range(metric, 4))
        error = np.sqrt(np.mean((value - truth) ** 2))
        figures.append([*judge(*bounds[:2], truth, error), *judge(*bounds[2:], truth, error)])
    return figures, alarms


def judge(low, high, truth, error):
    held = np.mean((low - 1e-9 <= truth) & (truth <= high + 1e-9))
    return held, np.mean(high - low) / (3.92 * error) if error > 1e-8 else np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--states", nargs="+", choices=STATES, default=STATES, help="only these")
    arguments = parser.parse_args()
    trials = arguments.trials
    lowest = 0.93 - 2 * (0.93 * 0.07 / trials) ** 0.5
    print(
        f"Bold: coverage below {lowest:.1%} (93% less two standard errors), width above {WIDEST}.\n"
    )
    print(
        f"| state | scheme | pairs | {' | percentile | '.join(METRICS)} | percentile | `poor_fit` |"
    )
    print("| --- " * 10 + "|")
    everything, all_alarms = [], 0
    numbers = [number for number, cell in enumerate(CELLS) if cell[0] in arguments.states]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        results = pool.map(run_cell, numbers, [trials] * len(numbers))
        for number, (figures, alarms) in zip(numbers, results, strict=True):
            texts = [str(each) for each in CELLS[number]]
            for held, width, plain_held, plain_width in figures:
                ours = (
                    f"{bold(f'{held:.1%}', held < lowest)}, {bold(f'{width:.2f}', width > WIDEST)}"
                )
                texts += [ours, f"{plain_held:.0%}, {plain_width:.2f}"]
            print(f"| {' | '.join(texts)} | {alarms / trials:.1%} |", flush=True)
            everything, all_alarms = everything + figures, all_alarms + alarms
    held, width, plain_held, _ = np.transpose(everything)
    print(
        f"\nOf {len(held)} entries, {sum(held < lowest)} cover too little ({sum(held < 0.93)} are "
        f"below 93%; lowest {held.min():.1%}, mean {held.mean():.1%}) and {sum(width > WIDEST)} "
        f"are too wide. The percentile interval covers too little in {sum(plain_held < lowest)}. "
        f"`poor_fit` fired on {all_alarms / trials / len(numbers):.2%} of all trials."
    )


def bold(text, missed):
    return f"**{text}**" if missed else text


if __name__ == "__main__":
    main()
