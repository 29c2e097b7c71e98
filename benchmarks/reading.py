"""How the time and memory to read counts grow with their number, in each layout.

    python benchmarks/reading.py [LAYOUT] [QUBITS ...]

The counts are simulated. Each source is read in a process of its own. Needs Linux or macOS.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np

from bluesky_tomo import read_counts

MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10


QUBITS = {
    "table": [6, 7, 8],
    "array": [6, 7],
    "json": [5, 6, 7],
    "script": [5, 6],
    "folder": [4, 5],
}


def write(folder: Path, layout: str, n_qubits: int) -> Path:
    labels = map("".join, product("HVDARL", repeat=n_qubits))
    counts = np.random.default_rng(0).poisson(1000, 6**n_qubits)
    pairs, path = zip(labels, map(int, counts), strict=True), folder / f"{layout}{n_qubits}"
    if layout == "folder":
        path.mkdir()
        for label, count in pairs:
            (path / f"{label}.txt").write_text(f"{count}\n")
    elif layout == "array":
        np.save(path := path.with_suffix(".npy"), counts)
    elif layout == "json":
        (path := path.with_suffix(".json")).write_text(json.dumps(dict(pairs)))
    else:
        line = "N_{} = {}\n" if layout == "script" else "{},{},1.5\n"
        with path.open("w") as file:
            file.write("import numpy\n" if layout == "script" else "projection,counts,time\n")
            file.writelines(line.format(*each) for each in pairs)
    return path


def measure(path: str) -> None:
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    read_counts(path, scheme="pauli" if path.endswith(".npy") else None)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(time.process_time() - start, (peak - before) / MEGABYTE)


def main(layouts: dict[str, list[int]]) -> None:
    print("layout  qubits     counts   CPU s     MB   time per count (the first size's is 1)")
    with tempfile.TemporaryDirectory() as folder:
        for layout, sizes in layouts.items():
            first = None
            for n_qubits in sizes:
                path = write(Path(folder), layout, n_qubits)
                output = subprocess.check_output([sys.executable, __file__, "--measure", path])
                seconds, megabytes = map(float, output.split())
                first = first or seconds / 6**n_qubits
                print(
                    f"{layout:7} {n_qubits:6} {6**n_qubits:10,} {seconds:7.2f} {megabytes:6.0f} "
                    f"{seconds / 6**n_qubits / first:16.2f}"
                )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--measure", path]:
            measure(path)
        case [layout, *sizes] if layout in QUBITS:
            main({layout: list(map(int, sizes)) or QUBITS[layout]})
        case sizes:
            main({"table": list(map(int, sizes))} if sizes else QUBITS)
