"""One side of a comparison in speed.py: this package at any version, or another program.

It runs in that side's own environment. The first line of input is a job, as JSON. Each further line
asks for one turn, and is answered with the mean time of one run in that turn.
"""

import inspect
import json
import sys
import time
from pathlib import Path

import numpy as np

SECONDS_PER_TURN = 0.3


def ours(job):
    from bluesky_tomo import Counts, analyze

    options = {"progress": False, **job["options"]}
    if "tolerances" not in inspect.getdoc(analyze):
        # Version 0.1 has no systematic errors to switch off.
        options.pop("tolerances")
    counts, more = np.array(job["counts"]), {"inputs": job["inputs"]} if job["inputs"] else {}
    return lambda: analyze(Counts.from_labels(job["labels"], counts, **more), **options).rho


def our_fit(job):
    """What the peers are timed for: from the projectors and the counts to the matrix."""
    from bluesky_tomo import Counts
    from bluesky_tomo.analysis.estimators.mle import fit_certified
    from bluesky_tomo.analysis.model import build_model
    from bluesky_tomo.pipeline import tuned

    counts = Counts.from_labels(job["labels"], job["counts"], inputs=job["inputs"])

    def fit():
        with tuned(counts.n_qubits, "none"):
            state = fit_certified(build_model(counts, False), counts.counts.ravel()).state
        return state / state.trace()

    return fit


def quantum_tomography(job):
    import QuantumTomography

    root = 0.5**0.5
    letters = {"H": [1, 0], "V": [0, 1], "D": [root, root], "A": [root, -root]}
    letters |= {"R": [root, -1j * root], "L": [root, 1j * root]}
    kets = np.array([[letters[each] for each in label] for label in job["labels"]], complex)

    def fit():
        tomography = QuantumTomography.Tomography(kets.shape[1])
        rho = tomography.StateTomography(kets.reshape(len(kets), -1), np.ravel(job["counts"]))[0]
        if resamples := job["options"].get("resamples"):
            tomography.getProperties(resamples)
        return rho

    return fit


def qiskit_experiments(job):
    from qiskit_experiments.library.tomography import basis
    from qiskit_experiments.library.tomography.fitters import cvxpy_gaussian_lstsq

    def indices(labels, letters):
        """Its first qubit is our last."""
        return np.array([[letters.index(each) for each in label[::-1]] for label in labels], int)

    counts = np.array(job["counts"], int)
    # Its bases are Z, X and Y, whose first outcomes are H, D and L.
    bases, inputs = (
        indices(job["labels"], "HDL"),
        indices(job["inputs"] or [""] * len(counts), "HVDL"),
    )
    size = counts.shape[1] * 2 ** inputs.shape[1]

    def fit():
        options = {"measurement_basis": basis.PauliMeasurementBasis(), "trace": 1}
        if job["inputs"]:
            options |= {"preparation_basis": basis.PauliPreparationBasis()}
            options |= {"trace": counts.shape[1], "trace_preserving": True}
        found = cvxpy_gaussian_lstsq(counts[None], counts.sum(axis=1), bases, inputs, **options)[0]
        return np.reshape(found, (size, size)) / options["trace"]

    return fit


def peak_megabytes():
    status = Path("/proc/self/status").read_text("ascii")
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def main():
    job, answers, sys.stdout = json.loads(sys.stdin.readline()), sys.stdout, sys.stderr
    work = globals()[job["side"]](job)
    for _ in sys.stdin:
        runs, started = 0, time.perf_counter()
        while not runs or time.perf_counter() - started < SECONDS_PER_TURN:
            rho, runs = np.asarray(work(), complex), runs + 1
        seconds = (time.perf_counter() - started) / runs
        answer = {"seconds": seconds, "megabytes": peak_megabytes()}
        answer |= {"real": rho.real.tolist(), "imag": rho.imag.tolist()}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
