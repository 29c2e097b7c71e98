"""How the time and memory to read a native table grow with its rows.

    python benchmarks/reading.py [QUBITS ...]

The counts are simulated. Each table is read in a process of its own. Needs Linux or macOS.
"""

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


def write_table(path: Path, n_qubits: int) -> None:
    counts = np.random.default_rng(0).poisson(1000, 6**n_qubits)
    with path.open("w") as file:
        file.write("projection,counts,time\n")
        for letters, count in zip(product("HVDARL", repeat=n_qubits), counts, strict=True):
            file.write(f"{''.join(letters)},{count},1.5\n")


def measure(path: str) -> None:
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    read_counts(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(time.process_time() - start, (peak - before) / MEGABYTE)


def main(sizes: list[int]) -> None:
    print("qubits       rows   CPU s     MB   time a row   memory a row (of the first size's)")
    first = None
    with tempfile.TemporaryDirectory() as folder:
        for n_qubits in sizes:
            write_table(path := Path(folder, "counts.csv"), n_qubits)
            output = subprocess.check_output([sys.executable, __file__, "--measure", path])
            seconds, megabytes = costs = np.array(output.split(), float)
            first = costs / 6**n_qubits if first is None else first
            ratios = costs / 6**n_qubits / first
            print(
                f"{n_qubits:6} {6**n_qubits:10,} {seconds:7.2f} {megabytes:6.0f} "
                f"{ratios[0]:12.2f} {ratios[1]:14.2f}"
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        main([int(each) for each in sys.argv[1:]] or [6, 7, 8])
