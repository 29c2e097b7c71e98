"""Our speed beside Quantum-Tomography and qiskit-experiments, and our reach in qubits.

    python benchmarks/speed.py

The first run installs the peers into benchmarks/.peers. Run it on an otherwise idle machine.
Our time is all of `analyze`, from labels and counts to metrics and the p-value. Each side's time
is the least of several runs. Peak memory is read from the operating system, and needs Linux.
"""

import argparse
import json
import subprocess
import sys
import time
import timeit
import tomllib
import venv
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from bluesky_tomo import Counts, analyze

HERE = Path(__file__).parent
NOISE = 0.05
PEER_RESAMPLES = 30


def peer_python():
    folder = HERE / ".peers"
    python = folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "-r", HERE / "peers.txt"], check=True)
    return python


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


def compare(python, work, peer, data, goal, resamples=False, peer_repeats=15):
    labels, counts = data
    options, found = {} if resamples else {"errors": "none"}, []

    def ours():
        # The peers have no systematic errors.
        quick = {"progress": False, "tolerances": "none"}
        found.append(analyze(Counts.from_labels(labels, counts), **quick, **options))

    kets = Counts.from_labels(labels, counts).projectors
    job = {"peer": peer, "labels": labels, "counts": counts.tolist(), "repeats": peer_repeats}
    job |= {
        "real": kets.real.tolist(),
        "imag": kets.imag.tolist(),
        "resamples": PEER_RESAMPLES * resamples,
    }
    command = [python, HERE / "peers.py"]
    done = subprocess.run(
        command, input=json.dumps(job), stdout=subprocess.PIPE, text=True, check=True
    )
    theirs = json.loads(done.stdout.splitlines()[-1])
    # Our runs are short, so they are repeated for about a second.
    repeats = max(round(1 / min(timeit.repeat(ours, number=1, repeat=2))), 7)
    our_time, their_time = min(timeit.repeat(ours, number=1, repeat=repeats)), theirs["seconds"]
    if resamples:
        our_time /= found[-1].options.resamples
        their_time /= PEER_RESAMPLES + 1
    difference = found[-1].rho - np.array(theirs["real"]) - 1j * np.array(theirs["imag"])
    distance = abs(np.linalg.eigvalsh(difference)).sum() / 2
    name = {"kwiat": "Quantum-Tomography", "qiskit": "qiskit-experiments"}[peer]
    cells = [work, name, f"{1e3 * their_time:.0f} ms", f"{1e3 * our_time:.2f} ms"]
    cells += [f"**{their_time / our_time:.0f} x**", f"{goal} x", f"{distance:.4f}"]
    print(f"| {' | '.join(cells)} |", flush=True)


def large_fit(n_qubits):
    labels, counts = noisy_ghz(n_qubits, 1)
    started = time.perf_counter()
    fit = analyze(Counts.from_labels(labels, counts), errors="none", progress=False).fit
    seconds = time.perf_counter() - started
    status = Path("/proc/self/status").read_text("ascii")
    megabytes = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return (
        f"| {n_qubits} | {len(labels):,} | {seconds:.1f} s | {megabytes:.0f} MB | {fit.gap:.1g} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", help="an interpreter that already has peers.txt")
    python = parser.parse_args().peer_python or peer_python()
    print(
        "| work | peer | peer's time | ours | ratio | goal | trace distance |\n"
        + "| --- " * 7
        + "|"
    )
    compare(python, "one fit of the paper's counts", "kwiat", paper_counts(), 100)
    compare(python, "a resample, with metrics", "kwiat", paper_counts(), 700, True, peer_repeats=2)
    compare(python, "3 qubits, 216 projections", "kwiat", noisy_ghz(3, 1), 200, peer_repeats=2)
    for n_qubits in (2, 3, 4):
        compare(python, f"{n_qubits} qubits, Pauli", "qiskit", noisy_ghz(n_qubits, 2), 5)
    print("\n| qubits | projections | time | peak memory | gap |\n" + "| --- " * 5 + "|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for line in pool.map(large_fit, (5, 6, 7, 8)):
            print(line, flush=True)


if __name__ == "__main__":
    main()
