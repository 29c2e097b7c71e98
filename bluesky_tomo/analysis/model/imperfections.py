"""The ways in which a real bench departs from the count model, and what each does to the counts."""

from functools import cached_property

import numpy as np

from bluesky_tomo.analysis.counts import Counts
from bluesky_tomo.analysis.model.analyzers import Analyzers
from bluesky_tomo.analysis.model.count_model import CountModel, reflected_ports
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.stokes import stokes_vectors


class Imperfections:
    """The errors that last throughout a measurement, as one vector of `len(sources)` numbers.

    First come the 4n plate errors of `Analyzers`, in degrees. The rest are logarithms of factors on
    the count rate: the efficiency of each qubit's reflected port, if it has a detector, and then
    the coupling into the detectors at each position of each analyzer.

    Attributes
    ----------
    sources
        For each number: "zero", "retardance", "efficiency" or "coupling".
    """

    def __init__(self, counts: Counts, model: CountModel) -> None:
        self.analyzers, self._counts, self._model = Analyzers(counts), counts, model
        self.n_plates = 4 * counts.n_qubits
        self._ports = reflected_ports(counts) if counts.detectors == 2 else np.zeros((1, 0))
        self.sources = np.array(
            ["zero", "zero", "retardance", "retardance"] * counts.n_qubits
            + ["efficiency"] * self._ports.shape[1]
            + ["coupling"] * (self._places.max() + 1)
        )

    def signal(self, state: Complex, errors: Real, brightness: Real) -> Real:
        """(batch, rows), for errors (batch, len(sources)) and log brightnesses (batch, S)."""
        plates, efficiency, coupling = np.split(
            errors, [self.n_plates, self.n_plates + self._ports.shape[1]], axis=1
        )
        signal = np.tile(self._model.signal(state), (len(errors), 1))
        if (moved := plates.any(axis=1)).any():
            by_analyzer = plates[moved].reshape(-1, self._counts.n_qubits, 4)
            signal[moved] = self.analyzers.signal(self._model, state, by_analyzer)
        by_setting = brightness + sum(coupling[:, each] for each in self._places)
        logs = by_setting[:, :, None] + (efficiency @ self._ports.T)[:, None]
        return signal * np.exp(logs).reshape(len(errors), -1)

    def slopes(self, state: Complex) -> Real:
        """(len(sources), rows): the change of the signal with each error."""
        steps = 1e-4 * np.eye(len(self.sources))
        steady = np.zeros((2 * len(steps), len(self._counts)))
        above, below = np.split(self.signal(state, np.vstack([steps, -steps]), steady), 2)
        return (above - below) / 2e-4

    @cached_property
    def _places(self) -> np.ndarray:
        """(n, S): the number of each analyzer's coupling in each setting."""
        places, used = [], 0
        for qubit in range(self._counts.n_qubits):
            # Coupling changes smoothly, so nearby positions share one.
            places.append(used + analyzer_positions(self._counts, qubit, fineness=2))
            used = places[-1].max() + 1
        return np.array(places)


def analyzer_positions(counts: Counts, qubit: int, fineness: int) -> np.ndarray:
    """(S,): numbers from 0, equal where an analyzer passes the same state to 1 / fineness."""
    cells = (fineness * stokes_vectors(counts.projectors[:, qubit])[:, 1:]).round()
    return np.unique(cells @ (2.0 * fineness + 1) ** np.arange(3), return_inverse=True)[1]
