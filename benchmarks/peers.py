"""The other programs' side of speed.py, run in their own environment.

Reads one job as JSON, and prints its least time and its density matrix.
"""

import json
import sys
import timeit

import numpy as np


def quantum_tomography(job):
    import QuantumTomography

    kets = np.array(job["real"]) + 1j * np.array(job["imag"])

    def fit():
        tomography = QuantumTomography.Tomography(kets.shape[1])
        rho = tomography.StateTomography(kets.reshape(len(kets), -1), np.ravel(job["counts"]))[0]
        if job["resamples"]:
            tomography.getProperties(job["resamples"])
        return rho

    return fit


def qiskit_experiments(job):
    from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis
    from qiskit_experiments.library.tomography.fitters import cvxpy_gaussian_lstsq

    counts = np.array(job["counts"], int)
    # Its bases are Z, X and Y, whose first outcomes are H, D and L; its first qubit is our last.
    bases = np.array([["HDL".index(letter) for letter in label[::-1]] for label in job["labels"]])
    preparations = np.zeros((len(counts), 0), int)

    def fit():
        data = counts[None], counts.sum(axis=1), bases, preparations
        rho = cvxpy_gaussian_lstsq(*data, measurement_basis=PauliMeasurementBasis(), trace=1)[0]
        return np.reshape(rho, (counts.shape[1],) * 2)

    return fit


def main():
    job, found = json.load(sys.stdin), []
    fit = {"kwiat": quantum_tomography, "qiskit": qiskit_experiments}[job["peer"]](job)
    seconds = min(timeit.repeat(lambda: found.append(fit()), number=1, repeat=job["repeats"]))
    rho = np.asarray(found[-1], complex)
    print(json.dumps({"seconds": seconds, "real": rho.real.tolist(), "imag": rho.imag.tolist()}))


if __name__ == "__main__":
    main()
