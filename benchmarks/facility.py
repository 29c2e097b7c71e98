"""What bluesky_tomo costs a facility: time a point, look-ups in a growing catalog, and memory.

    python benchmarks/facility.py [--rounds N] [--scans N]

Everything is simulated, with devices that take no time, so only the software's cost is left.
"""

import argparse
import gc
import os
import shutil
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from bluesky import RunEngine
from bluesky.plans import list_scan

from bluesky_tomo import TomographyCallback, load_bench, open_catalog
from bluesky_tomo.callbacks import TomographyFigure, TomographyTable
from bluesky_tomo.optics import make_scheme
from bluesky_tomo.optics.routing import plain_angles
from bluesky_tomo.plans import tomography

LOOK_UPS = 30


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def side_by_side(first, second, rounds):
    """Median seconds of each, and the median of second / first. They take turns, against drift."""
    pairs = [(seconds(first), seconds(second)) for _ in range(rounds + 1)][1:]
    return *map(statistics.median, zip(*pairs, strict=True)), np.median([b / a for a, b in pairs])


def cost_per_point(engine, folder, rounds, table):
    bench = load_bench("bell")
    geometry = [each.geometry for each in bench.analyzers]
    angles = plain_angles(make_scheme("pauli", 2, 1).kets, geometry).reshape(-1, 4)
    moves = zip(bench.plates.values(), angles.T.tolist(), strict=True)
    moves = [each for pair in moves for each in pair]

    def bare(writers):
        engine(list_scan([bench.counter], *moves), writers)

    def ours(writers):
        plan = tomography(bench.analyzers, bench.counter, scheme="pauli", order="plain")
        engine(plan, [*writers, table])

    print(f"Milliseconds a point, over {len(angles)} points: list_scan, tomography, ratio")
    with open_catalog(folder / "points") as db:
        for name, writers, turns in (
            ("embedded catalog", [db.insert], rounds),
            ("no writer", [], 3 * rounds),
        ):
            *times, ratio = side_by_side(partial(bare, writers), partial(ours, writers), turns)
            shown = "".join(f"{1000 * each / len(angles):8.1f}" for each in times)
            print(f"  {name:<18}{shown}{ratio:8.2f}")


def consecutive_scans(engine, folder, scans, table):
    """Every second scan is stored with its result, which leaves as many runs as there were scans.

    A copy of the catalog is put aside a tenth of the way through.
    """
    bench, process, marks = load_bench("single_qubit"), psutil.Process(), []
    with open_catalog(folder / "large") as db:
        storing, passing = (TomographyCallback(to, resamples=20, out=None) for to in (db, None))
        figure = TomographyFigure(storing)
        passing.subscribe(figure)
        for number in range(1, scans + 1):
            callbacks = [db.insert, storing] if number % 2 else [passing]
            engine(tomography(bench.analyzers, bench.counter), [table, figure, *callbacks])
            if number == scans // 10:
                shutil.copytree(folder / "large", folder / "small")
            if number % (scans // 5) == 0:
                gc.collect()
                marks.append((number, process.memory_info().rss / 1e6, sys.getallocatedblocks()))
    print("Memory after so many scans: resident MB, thousands of Python's blocks")
    for number, resident, blocks in marks:
        print(f"  {number:<18}{resident:8.1f}{blocks / 1000:8.0f}")
    (_, *first), (_, *last) = marks[0], marks[-1]
    print(f"  {'last / first':<18}{last[0] / first[0]:8.3f}{last[1] / first[1]:8.3f}")


def look_ups(folder):
    with open_catalog(folder / "small") as small, open_catalog(folder / "large") as large:
        uid = small.measurements()[-1]["uid"]
        print(f"Milliseconds with {len(small.v2)} runs, with {len(large.v2)} runs, ratio")
        for name, work, rounds in (
            ("result by uid", lambda db: db.result(uid), LOOK_UPS),
            ("result by short uid", lambda db: db.result(uid[:8]), LOOK_UPS),
            ("counts by uid", lambda db: db.counts(uid), LOOK_UPS),
            ("list them all", lambda db: db.metrics(), 5),
        ):
            *times, ratio = side_by_side(partial(work, small), partial(work, large), rounds)
            print(f"  {name:<19}{1000 * times[0]:7.0f}{1000 * times[1]:8.0f}{ratio:8.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rounds", type=int, default=7, help="scans of each kind to time")
    parser.add_argument("--scans", type=int, default=1000, help="consecutive scans (20 or more)")
    arguments = parser.parse_args()
    if arguments.scans < 20 or arguments.rounds < 1:
        parser.error("it takes 20 scans or more, and one round or more")
    engine = RunEngine()
    with tempfile.TemporaryDirectory() as folder, Path(os.devnull).open("w") as sink:
        table = TomographyTable(partial(print, file=sink, flush=True))
        cost_per_point(engine, Path(folder), arguments.rounds, table)
        consecutive_scans(engine, Path(folder), arguments.scans, table)
        look_ups(Path(folder))


if __name__ == "__main__":
    main()
