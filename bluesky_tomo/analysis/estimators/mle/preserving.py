"""The likelihood over the Choi matrices of processes that pass all polarizations equally."""

from dataclasses import dataclass

import numpy as np

from bluesky_tomo.analysis.estimators.mle.problem import Problem
from bluesky_tomo.analysis.hermitian import compose, trace
from bluesky_tomo.analysis.model import pauli_coordinates
from bluesky_tomo.optics.arrays import Complex, Real, dagger


@dataclass(frozen=True, eq=False)
class Preserving(Problem):
    """The trace over the output must be a multiple of the identity. That multiple is the rate."""

    @property
    def constraints(self) -> Real:
        """The Pauli matrices on the input alone."""
        size = self.measurement.size
        return pauli_coordinates(self.measurement.n_qubits)[size::size] * size

    def allowed(self, factors: Complex) -> Complex:
        """See `trace_preserving`."""
        return trace_preserving(factors)

    def gradient(self, states: Complex, rates: Real) -> Complex:
        """That of the loss after `allowed`: the free one, less the constraint's multiplier."""
        free = np.ascontiguousarray(super().gradient(states, rates))
        batch, size = len(states), round(states.shape[1] ** 0.5)
        product = free.reshape(batch, size, -1) @ dagger(states.reshape(batch, size, -1))
        multiplier = (product + dagger(product)) * (size / 2 / trace(states))[:, None, None]
        # Writable views: the diagonal, and the entries that multiplier x identity fills.
        diagonal = np.einsum("bii->bi", multiplier)
        diagonal -= diagonal.sum(axis=1, keepdims=True) / size
        blocks = np.einsum("bikjk->bkij", free.reshape(batch, size, size, size, size))
        blocks -= multiplier[:, None]
        return free


def trace_preserving(factors: Complex) -> Complex:
    """Factors (batch, d^2, k) of Choi matrices, behind the filter that evens out their loss."""
    by_input = factors.reshape(len(factors), round(factors.shape[1] ** 0.5), -1)
    passed, axes = np.linalg.eigh(by_input @ dagger(by_input))
    shares = np.maximum(passed * (passed.shape[1] / passed.sum(axis=1, keepdims=True)), 1e-18)
    return (compose(shares**-0.5, axes) @ by_input).reshape(factors.shape)
