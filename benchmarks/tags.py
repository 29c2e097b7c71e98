"""How fast two channels of time tags are histogrammed, and whether memory grows with their number.

    python benchmarks/tags.py [TAGS]

The tags are simulated. Speed is measured on up to 2 x 10^7 of them, beside plain NumPy, which must
give the same histogram. Memory is measured in a process of its own on a .npy file of TAGS (10^9 by
default, which takes 9 GB in the temporary folder), and on a hundredth of that.
Needs Linux or macOS.
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from bluesky_tomo.formats.tags import (
    Tags,
    count_pairs,
    open_tags,
    tags_by_channel,
    tags_from_array,
)

MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10
START, WIDTH, BINS = -80_000, 16, 10_000
BLOCK = 2 * 10**6
RECORD = np.dtype([("time", "<i8"), ("channel", "i1")])


def simulated(number: int, rate: float, seed: int = 0) -> np.ndarray:
    """Two channels with `rate` clicks per second each. A tenth of the clicks belong to pairs."""
    rng, each = np.random.default_rng(seed), number // 2
    first, second = rng.integers(0, int(each / rate * 1e12), (2, each))
    second[: each // 10] = first[: each // 10] + rng.exponential(600, each // 10)
    times = np.append(first, second)
    tags, order = np.empty(len(times), RECORD), times.argsort()
    tags["time"], tags["channel"] = times[order], order >= each
    return tags


def plain_numpy(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The usual way, with both channels whole in memory and already apart."""
    low, high = (np.searchsorted(second, first + edge) for edge in (START, START + WIDTH * BINS))
    number = high - low
    stops = np.arange(number.sum()) + np.repeat(low - np.cumsum(number) + number, number)
    return np.bincount((second[stops] - np.repeat(first, number) - START) // WIDTH, minlength=BINS)


def ours(tags: Tags) -> np.ndarray:
    return count_pairs(tags, [(0, 1)], START * 1e-12, WIDTH * 1e-12, BINS).histograms[0]


def best_time(work: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        histogram = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), histogram


def speed(number: int, folder: Path) -> None:
    print(f"{number:,} tags into {BINS:,} bins of {WIDTH} ps")
    print("clicks/s per channel  source               million tags/s  over plain NumPy")
    for rate in (1e5, 1e6, 1e7):
        tags = simulated(number, rate)
        np.save(path := folder / "speed.npy", tags)
        apart = {channel: tags["time"][tags["channel"] == channel] for channel in (0, 1)}
        plain, expected = best_time(partial(plain_numpy, *apart.values()))
        print(f"{rate:20,.0f}  {'plain NumPy':20} {number / plain / 1e6:14.0f}")
        for name, source in (
            ("one array", tags_from_array(tags)),
            ("a .npy file", open_tags(path)),
            ("an array per channel", tags_by_channel(apart)),
        ):
            seconds, histogram = best_time(partial(ours, source))
            assert np.array_equal(histogram, expected)
            print(f"{'':20}  {name:20} {number / seconds / 1e6:14.0f} {plain / seconds:17.1f}")


def write(path: Path, number: int) -> None:
    """One block again and again, each time later."""
    block = simulated(min(BLOCK, number), 1e6)
    repeats, length = number // len(block), block["time"][-1] + 10**6
    header = {"descr": RECORD.descr, "fortran_order": False, "shape": (repeats * len(block),)}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(repeats):
            block.tofile(file)
            block["time"] += length


def measure(path: str) -> None:
    start = time.perf_counter()
    singles = count_pairs(open_tags(path), [(0, 1)], START * 1e-12, WIDTH * 1e-12, BINS).singles
    number, seconds = sum(singles.values()), time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MEGABYTE
    print(f"{number:13,} {peak:14.0f} {number / seconds / 1e6:15.0f}")


def main(number: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # First, and with this process still small: on Linux a child starts with its parent's peak.
        print("tags in a file  peak memory/MB  million tags/s", flush=True)
        for size in (max(number // 100, BLOCK), number):
            for step in (["--write", f"{folder}/tags.npy", size], ["--read", f"{folder}/tags.npy"]):
                subprocess.run([sys.executable, __file__, *map(str, step)], check=True)
        speed(min(number, 2 * 10**7), Path(folder))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--write", path, size]:
            write(Path(path), int(size))
        case ["--read", path]:
            measure(path)
        case given:
            main(int(float(given[0])) if given else 10**9)
