"""Our speed beside version 0.1.0, Quantum-Tomography and qiskit-experiments.

    python benchmarks/speed.py [--only REGEX] [--turns N]

The first run installs the peers into benchmarks/.peers, and takes version 0.1.0 from git. Run it on
an otherwise idle machine. Both sides of a row get the same counts, and are timed by sides.py in
processes of their own, in turns. Peak memory is read from the operating system, and needs Linux.
"""

import argparse
import io
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import tomllib
import venv
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, reduce
from itertools import product
from pathlib import Path

import numpy as np

from bluesky_tomo import Counts

HERE = Path(__file__).parent
RELEASE = "91de6ea"
NOISE = 0.05
PEER_RESAMPLES = 10
NAMES = {
    "release": "0.1.0",
    "quantum_tomography": "Quantum-Tomography",
    "qiskit_experiments": "qiskit-experiments",
    "ours": "itself, without them",
    "one_thread": "itself, on one thread",
}


def peer_python():
    folder = HERE / ".peers"
    python = folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "-r", HERE / "peers.txt"], check=True)
    return python


def release_folder():
    folder = HERE / ".peers" / RELEASE
    if not folder.exists():
        command = ["git", "-C", HERE.parent, "archive", RELEASE, "bluesky_tomo"]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def paper_counts():
    recorded = tomllib.loads((HERE.parent / "sim_profiles" / "paper.toml").read_text("utf-8"))
    entries = recorded["simulation"]["recorded"]
    angles = np.reshape([each["angles"] for each in entries], (16, 2, 2))
    counts = Counts.from_angles(angles, [each["counts"] for each in entries])
    return [counts.label(index) for index in range(16)], counts.counts


def noisy_ghz(n_qubits, detectors, pairs=10_000):
    """Simulated Pauli counts of (H...H + exp(0.7i) V...V)/sqrt 2 with white noise."""
    letters = "HVDALR" if detectors == 1 else "HDL"
    labels = ["".join(each) for each in product(letters, repeat=n_qubits)]
    bras = np.array([[2**0.5, 0], [0, 2**0.5], [1, 1], [1, -1], [1, -1j], [1, 1j]]) / 2**0.5
    all_h, all_v = np.ones(1), np.ones(1)
    for _ in range(n_qubits):
        all_h, all_v = np.kron(all_h, bras[:, 0]), np.kron(all_v, bras[:, 1])
    chances = (1 - NOISE) * abs(all_h + np.exp(0.7j) * all_v) ** 2 / 2 + NOISE / 2**n_qubits
    if detectors == 2:
        bases_then_ports = np.arange(2 * n_qubits).reshape(-1, 2).T.ravel()
        chances = chances.reshape((3, 2) * n_qubits).transpose(bases_then_ports)
    return labels, np.random.default_rng(n_qubits).poisson(pairs * chances.reshape(len(labels), -1))


def noisy_gate(n_qubits, pairs=10_000):
    """Simulated counts of a random unitary with white noise, for qiskit's inputs and bases."""
    rng, size = np.random.default_rng(n_qubits), 2**n_qubits
    gate = np.linalg.qr(rng.normal(size=(size, size, 2)) @ [1, 1j])[0]
    sent, seen = (list(map("".join, product(each, repeat=n_qubits))) for each in ("HVDL", "HDL"))
    ports = {"H": np.eye(2), "V": np.eye(2)[::-1]}
    ports |= {"D": [[1, 1], [1, -1]] / np.sqrt(2), "L": [[1, 1j], [1, -1j]] / np.sqrt(2)}
    kets = [reduce(np.kron, map(ports.get, each)) for each in sent + seen]
    chances = [
        abs(b.conj() @ gate @ a[0]) ** 2 for a in kets[: len(sent)] for b in kets[len(sent) :]
    ]
    counts = rng.poisson(pairs * ((1 - NOISE) * np.array(chances) + NOISE / size))
    return seen * len(sent), counts, [each for each in sent for _ in seen]


@dataclass
class Row:
    """One comparison. A goal below one is the most that our time may be over the other's."""

    work: str
    other: str
    data: tuple
    goal: float | None
    options: dict = field(default_factory=dict)
    turns: int = 9
    side: str = "ours"
    busy: bool = False

    def jobs(self):
        """For the other side and for ours: the name, the options, and the fits per run."""
        options = {"tolerances": "none", **self.options}
        if self.other == "ours":
            return [("ours", options, 1), ("ours", self.options, 1)]
        if self.other == "quantum_tomography" and "resamples" in options:
            theirs = (self.other, {"resamples": PEER_RESAMPLES}, PEER_RESAMPLES + 1)
            return [theirs, (self.side, options, options["resamples"] + 1)]
        return [(self.other, options, 1), (self.side, options, 1)]


def rows():
    fit, paper, peer = {"errors": "none"}, paper_counts, "quantum_tomography"
    for n_qubits, resamples in ((3, 500), (4, 200), (5, 200), (6, 100)):
        data, options = (noisy_ghz, n_qubits, 1), {"resamples": resamples}
        goal, turns = (3, 9) if n_qubits == 3 else (5, 3)
        yield Row(f"default analysis, {n_qubits} qubits", "release", data, goal, options, turns)
    yield Row("one certified fit, 8 qubits", "release", (noisy_ghz, 8, 1), 3, fit, 3)
    james = {"method": "james", **fit}
    yield Row("one `james` fit, 4 qubits", "release", (noisy_ghz, 4, 1), 10, james, 3)
    for words, side in (("one fit", "our_fit"), ("`analyze`", "ours")):
        yield Row(f"{words} of the paper's counts", peer, (paper,), 300, fit, side=side)
        for n_qubits in (2, 3, 4):
            work, data = f"{words} of {n_qubits} qubits", (noisy_ghz, n_qubits, 2)
            yield Row(work, "qiskit_experiments", data, 20, fit, side=side)
        for n_qubits in (1, 2):
            work, data = f"{words} of a {n_qubits}-qubit process", (noisy_gate, n_qubits)
            yield Row(work, "qiskit_experiments", data, 10, fit, 5, side)
    yield Row("`analyze` of a 3-qubit process", "qiskit_experiments", (noisy_gate, 3), 20, fit, 1)
    resampled = {"resamples": 1000}
    yield Row("a resample of the paper's counts", peer, (paper,), 2500, resampled, 5)
    yield Row("the same, both cores busy", peer, (paper,), None, resampled, 3, busy=True)
    yield Row(
        "default analysis, 6 qubits", "one_thread", (noisy_ghz, 6, 1), None, {"resamples": 20}, 3
    )
    yield Row("systematic errors, the paper's counts", "ours", (paper,), 0.4)
    for n_qubits in range(2, 7):
        data, turns = (noisy_ghz, n_qubits, 1), 9 if n_qubits < 5 else 3
        yield Row(f"systematic errors, {n_qubits} qubits", "ours", data, 0.4, turns=turns)


@contextmanager
def side(name, options, data, peers):
    """A function that takes one turn."""
    python = peers() if name in ("quantum_tomography", "qiskit_experiments") else sys.executable
    path = release_folder() if name == "release" else HERE.parent
    job = {"side": "ours" if name in ("release", "one_thread") else name, "options": options}
    job |= {"labels": data[0], "counts": data[1].tolist(), "inputs": (*data, None)[2]}
    environment = os.environ | {"PYTHONPATH": str(path)}
    environment |= {"OMP_NUM_THREADS": "1"} if name == "one_thread" else {}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, HERE / "sides.py"], env=environment, **pipes) as process:

        def turn():
            print(file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        print(json.dumps(job), file=process.stdin, flush=True)
        yield turn


@contextmanager
def all_cores_busy():
    spinning = "import time\nend = time.time() + 600\nwhile time.time() < end: pass"
    others = [subprocess.Popen([sys.executable, "-c", spinning]) for _ in range(os.cpu_count())]
    try:
        yield
    finally:
        for each in others:
            each.kill()
            each.wait()


def compare(row, turns, peers):
    data, jobs = row.data[0](*row.data[1:]), row.jobs()
    with ExitStack() as stack:
        sides = [stack.enter_context(side(name, options, data, peers)) for name, options, _ in jobs]
        if row.busy:
            stack.enter_context(all_cores_busy())
        answers = [[each() for each in sides]]
        # A first turn loads the libraries, which only matters if it is short.
        if answers[0][0]["seconds"] < 5:
            answers.clear()
        answers += [[each() for each in sides] for _ in range(turns - len(answers))]
    seconds = np.array([[each["seconds"] for each in turn] for turn in answers])
    seconds /= [fits for *_, fits in jobs]
    theirs, ours = (np.array(each["real"]) + 1j * np.array(each["imag"]) for each in answers[-1])
    ratios, goal = seconds[:, 0] / seconds[:, 1], f"{row.goal:,} x" if row.goal else ""
    missed = row.goal and np.median(ratios) < row.goal
    if row.other == "ours":
        ratios, goal = 1 / ratios, f"at most {1 / row.goal} x"
    ratio = f"{rounded(np.median(ratios))} x ({rounded(ratios.min())} to {rounded(ratios.max())})"
    times = [duration(each) for each in np.median(seconds, axis=0)]
    if len(ours) == 256 or row.data[:2] == (noisy_gate, 3):
        memory = [each["megabytes"] for each in answers[-1]]
        times = [f"{time}, {each:,.0f} MB" for time, each in zip(times, memory, strict=True)]
    distance = abs(np.linalg.eigvalsh(theirs - ours)).sum() / 2
    cells = [row.work, NAMES[row.other], *times, f"**{ratio}**" if missed else ratio, goal]
    print(f"| {' | '.join(cells)} | {distance:.4f} |", flush=True)


def import_memory():
    """The peak memory of reading a seven-qubit table, and of importing and analysing it."""
    labels, counts = noisy_ghz(7, 1)
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "counts.csv")
        lines = (f"{label},{count}\n" for label, (count,) in zip(labels, counts, strict=True))
        table.write_text("projection,counts\n" + "".join(lines), "utf-8")
        importing = ["import", str(table), "--resamples", "10", "--catalog", f"{folder}/runs"]
        peaks = []
        for work in (f"read_counts({str(table)!r})", f"main({importing!r})"):
            code = "from bluesky_tomo import read_counts; from bluesky_tomo.cli import main; "
            code += f"import sides; {work}; print(sides.peak_megabytes())"
            done = subprocess.run(
                [sys.executable, "-c", code], cwd=HERE, capture_output=True, check=True
            )
            peaks.append(float(done.stdout.split()[-1]))
    read, imported = peaks
    print(
        f"\n7 qubits: {read:.0f} MB to read, {imported:.0f} MB to import: {imported / read:.1f} x"
    )


def rounded(number):
    return f"{number:,.0f}" if number >= 20 else f"{number:.1f}"


def duration(seconds):
    scale, unit = next(
        each for each in ((1, "s"), (1e3, "ms"), (1e6, "µs")) if seconds * each[0] > 1
    )
    return f"{seconds * scale:.3g} {unit}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", help="an interpreter that already has peers.txt")
    parser.add_argument("--only", default="", metavar="REGEX", help="the rows whose work matches")
    parser.add_argument("--turns", type=int, help="in place of each row's own number")
    arguments = parser.parse_args()
    peers = cache(lambda: arguments.peer_python or peer_python())
    headings = ["work", "beside", "its time", "ours", "ratio (range)", "goal", "trace distance"]
    print(f"| {' | '.join(headings)} |\n{'| --- ' * len(headings)}|")
    for row in rows():
        if re.search(arguments.only, row.work):
            compare(row, arguments.turns or row.turns, peers)
    if re.search(arguments.only, "import"):
        import_memory()


if __name__ == "__main__":
    main()
