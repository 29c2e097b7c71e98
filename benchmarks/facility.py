"""What bluesky_tomo costs a facility: time per point, the commands' start, look-ups and memory.

    python benchmarks/facility.py [PART ...] [--rounds N] [--scans N]

The parts are point, commands and memory. Everything is simulated, with devices that take no time,
so only the software's cost is left.
"""

import argparse
import gc
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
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

PARTS = ("point", "commands", "memory")
COMMAND = [sys.executable, "-m", "bluesky_tomo"]
BARE_START = "import bluesky, ophyd; bluesky.RunEngine(); print('ready', flush=True)"


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def seconds_until(text, *command):
    """From a process's start until it prints a line with the text, or else until it ends."""
    began, took = time.perf_counter(), None
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(list(map(str, command)), **pipes) as process:
        for line in process.stdout:
            if text and text in line and took is None:
                took = time.perf_counter() - began
    assert process.returncode == 0
    assert took or not text
    return took or time.perf_counter() - began


def side_by_side(name, first, second, rounds, scale=1000):
    """Print each one's median time, and the median of second / first. They take turns."""
    pairs = [(first(), second()) for _ in range(rounds + 1)][1:]
    times = "".join(f"{scale * statistics.median(each):9.1f}" for each in zip(*pairs, strict=True))
    print(f"  {name:<34}{times}{np.median([b / a for a, b in pairs]):7.2f}", flush=True)


def cost_per_point(engine, folder, rounds, table):
    bench = load_bench("bell")
    geometry = [each.geometry for each in bench.analyzers]
    angles = plain_angles(make_scheme("pauli", 2, 1).kets, geometry).reshape(-1, 4)
    moves = zip(bench.plates.values(), angles.T.tolist(), strict=True)
    moves = [each for pair in moves for each in pair]

    def bare():
        return seconds(lambda: engine(list_scan([bench.counter], *moves)))

    def ours(writers):
        plan = tomography(bench.analyzers, bench.counter, scheme="pauli", order="plain")
        return seconds(lambda: engine(plan, [*writers, table]))

    print(f"Milliseconds per point of {len(angles)}: list_scan with no writer, tomography, ratio")
    with open_catalog(folder / "points") as db:
        for name, writers in (("stored in a folder", [db.insert]), ("with no writer", [])):
            side_by_side(name, bare, partial(ours, writers), 3 * rounds, 1000 / len(angles))


def fill(engine, folder, scans):
    """Copies of a two-qubit scan and its result, under new uids. Returns the first scan's."""
    bench, tomo, documents = load_bench("bell"), TomographyCallback(target="phi+", out=None), []
    tomo.subscribe(keep := lambda *pair: documents.append(pair))
    engine(tomography(bench.analyzers, bench.counter), [keep, tomo])
    text = json.dumps(documents, default=list)
    with open_catalog(folder) as db:
        for _ in range(scans):
            copy = text
            for name, document in documents:
                if name in ("start", "descriptor"):
                    copy = copy.replace(document["uid"], str(uuid.uuid4()))
            for name, document in json.loads(copy):
                db.insert(name, document)
        return db.measurements()[0]["uid"]


def commands(engine, folder, scans, rounds):
    uid, where = fill(engine, folder / "large", scans), ["--catalog", folder / "large"]
    with open_catalog(folder / "large") as db:
        counts = db.counts(uid)
    rows = (f"{label},{n:.0f}" for label, n in zip(counts.labels, counts.counts[:, 0], strict=True))
    (folder / "counts.csv").write_text("\n".join(["projection,counts", *rows]))
    analyze = partial(seconds_until, "", *COMMAND, "analyze", folder / "counts.csv")
    print(f"Milliseconds, with {scans} scans and their results: the yardstick, ours, ratio")
    for arguments in (["runs"], ["show", uid[:8]]):
        ours = partial(seconds_until, "", *COMMAND, *arguments, *where)
        side_by_side(f"{arguments[0]}, over analyze of a file", analyze, ours, rounds)
    side_by_side(
        "first count, over a new RunEngine",
        partial(seconds_until, "ready", sys.executable, "-c", BARE_START),
        partial(seconds_until, " 1/16", *COMMAND, "scan", "--errors", "none", *where),
        rounds,
    )
    print("Milliseconds in a session")
    for state in ("with no index", "with an index"):
        with open_catalog(folder / "large") as db:
            print(f"  {'the first db[-1], ' + state:<34}{1000 * seconds(lambda: db[-1]):9.0f}")
            print(f"  {'then a table':<34}{1000 * seconds(lambda: db[uid].table()):9.0f}")
    for name in ("result", "counts"):
        took = statistics.median(seconds(partial(getattr(db, name), uid)) for _ in range(30))
        print(f"  {'db.' + name + '(uid)':<34}{1000 * took:9.1f}")


def consecutive_scans(engine, folder, scans, table):
    """Every second scan is stored with its result."""
    bench, process, marks = load_bench("single_qubit"), psutil.Process(), []
    with open_catalog(folder / "long") as db:
        storing, passing = (TomographyCallback(to, resamples=20, out=None) for to in (db, None))
        figure = TomographyFigure(storing)
        passing.subscribe(figure)
        for number in range(1, scans + 1):
            callbacks = [db.insert, storing] if number % 2 else [passing]
            engine(tomography(bench.analyzers, bench.counter), [table, figure, *callbacks])
            if number % (scans // 5) == 0:
                gc.collect()
                marks.append((number, process.memory_info().rss / 1e6, sys.getallocatedblocks()))
    print("Memory after so many scans: resident MB, thousands of Python's blocks")
    for number, resident, blocks in marks:
        print(f"  {number:<18}{resident:8.1f}{blocks / 1000:8.0f}")
    (_, *first), (_, *last) = marks[0], marks[-1]
    print(f"  {'last / first':<18}{last[0] / first[0]:8.3f}{last[1] / first[1]:8.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help="(default: all)")
    parser.add_argument("--rounds", type=int, default=7, help="turns of each comparison")
    parser.add_argument("--scans", type=int, default=1000, help="scans in a catalog (20 or more)")
    arguments = parser.parse_args()
    if arguments.scans < 20 or arguments.rounds < 1:
        parser.error("it takes 20 scans or more, and one round or more")
    if not set(parts := arguments.parts or PARTS) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    engine = RunEngine()
    with tempfile.TemporaryDirectory() as folder, Path(os.devnull).open("w") as sink:
        table = TomographyTable(partial(print, file=sink, flush=True))
        if "point" in parts:
            cost_per_point(engine, Path(folder), arguments.rounds, table)
        if "commands" in parts:
            commands(engine, Path(folder), arguments.scans, arguments.rounds)
        if "memory" in parts:
            consecutive_scans(engine, Path(folder), arguments.scans, table)


if __name__ == "__main__":
    main()
