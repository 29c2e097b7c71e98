"""Calibration of random simulated benches, through the real plans.

python benchmarks/calibration.py [--benches 50]
"""

import argparse
from contextlib import chdir
from tempfile import TemporaryDirectory

import numpy as np
from bluesky import RunEngine

from bluesky_tomo import TomographyCallback, load_bench
from bluesky_tomo.bench import calibrate_bench
from bluesky_tomo.plans import tomography

PAIRS_A_SETTING = 1e6


def one_bench(engine, seed):
    """The worst offset and retardance errors, and the trace distance before and after."""
    rng = np.random.default_rng(seed)
    offsets, retardances = rng.uniform(-3, 3, (2, 2)), rng.uniform(-5, 5, (2, 2))
    hidden = {"offset_errors": offsets, "retardance_errors": retardances}
    bench = load_bench("misaligned", state=rng.normal(size=(4, 2)) @ [1, 1j], seed=seed, **hidden)
    source = bench.counter.source

    def distance():
        exposure = PAIRS_A_SETTING / (source.pair_rate * source.efficiency.prod())
        tomo = TomographyCallback(errors="none", out=None)
        engine(tomography(bench.analyzers, bench.counter, scheme="pauli", exposure=exposure), tomo)
        return abs(np.linalg.eigvalsh(tomo.result.rho - source.rho)).sum() / 2

    before = distance()
    engine(calibrate_bench(bench))
    bench.calibration_file.unlink()
    plates = [(each.hwp.plate, each.qwp.plate) for each in bench.analyzers]
    found = np.array([[(plate.offset, plate.retardance) for plate in pair] for pair in plates])
    errors = abs(found[..., 0] - offsets).max(), abs(found[..., 1] - [180, 90] - retardances).max()
    return *errors, before, distance()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--benches", type=int, default=50)
    benches, engine = parser.parse_args().benches, RunEngine()
    with TemporaryDirectory() as folder, chdir(folder):
        table = np.array([one_bench(engine, seed) for seed in range(benches)])
    print("| over all benches | median | worst |\n| --- | --- | --- |")
    names = [
        "largest offset error",
        "largest retardance error",
        "trace distance before",
        "trace distance after",
    ]
    for name, values in zip(names, table.T, strict=True):
        print(f"| {name} | {np.median(values):.3f} | {values.max():.3f} |")
    good = ((table[:, 0] < 0.1) & (table[:, 3] < 0.01)).sum()
    print(f"\n{good} of {benches} have offsets within 0.1 degrees and a trace distance below 0.01.")


if __name__ == "__main__":
    main()
