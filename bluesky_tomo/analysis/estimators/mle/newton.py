"""Maximum likelihood for one small problem, by Newton's method on T in state = T T^dagger.

This takes half the time of the interior-point method and lands exactly on the boundary, but
it is not sure to arrive: its answer counts only if the duality gap confirms it.
"""

from functools import cache

import numpy as np
from scipy.linalg import lapack

from bluesky_tomo.analysis.hermitian import from_coordinates, triangular_basis
from bluesky_tomo.analysis.model import TINY, CountModel, half_deviance
from bluesky_tomo.optics.arrays import Complex, Real, dagger

_MAX_STEPS = 25
# Steps that promise less than this, in log-likelihood, are safe to take whole.
_NEAR = 0.05
_ARRIVED = 1e-7


def solve(model: CountModel, counts: Real) -> Complex | None:
    """The state (d, d) for counts (rows,), or None if it was not reached."""
    design = model.weights[:, None] * model.measurement.matrix
    weighted = design.T / (counts + 1)
    _, linear, failed = lapack.dposv(weighted @ design, weighted @ (counts - model.background))
    eigenvalues, basis = np.linalg.eigh(from_coordinates(linear))
    if failed or eigenvalues[-1] <= 0:
        return None
    # T is lower triangular in this eigenbasis, so that the unneeded columns are the last.
    size, basis = len(basis), basis[:, ::-1]
    elements, pairings = _triangular_elements(size)
    operators = (dagger(basis) @ from_coordinates(design) @ basis).reshape(len(counts), -1)
    forms = (operators @ pairings).real.reshape(-1, size**2)
    t = np.zeros(size**2)
    t[:size] = np.sqrt(np.maximum(eigenvalues, -0.1 * eigenvalues) + 1e-12 * eigenvalues[-1])[::-1]

    def evaluate(t: Real) -> tuple[Real, Real]:
        half_jacobian = (forms @ t).reshape(len(counts), -1)
        return half_jacobian, np.maximum(half_jacobian @ t + model.background, TINY)

    half_jacobian, means = evaluate(t)
    objective = float(half_deviance(counts, means))
    for _ in range(_MAX_STEPS):
        ratios = counts / means
        # The gradient Z is positive at the optimum. Using |Z| keeps the steps downhill on the way.
        pressures, axes, _ = lapack.zheev(((1 - ratios) @ operators).reshape(size, size))
        bending = ((axes * abs(pressures)) @ axes.conj().T).ravel() @ pairings
        hessian = (half_jacobian.T * (2 * ratios / means)) @ half_jacobian
        descent = (ratios - 1) @ half_jacobian
        _, step, failed = lapack.dposv(hessian + bending.real.reshape(hessian.shape), descent)
        if failed:
            return None
        promised = step @ descent
        for _ in range(20):
            half_jacobian, means = evaluate(t + step)
            if promised < _NEAR or (reached := half_deviance(counts, means)) < objective:
                break
            step /= 2
        t += step
        if promised < _ARRIVED:
            factor = basis @ (t @ elements).reshape(size, size)
            return factor @ dagger(factor)
        objective = np.inf if promised < _NEAR else float(reached)
    return None


@cache
def _triangular_elements(size: int) -> tuple[Complex, Complex]:
    """The flattened `triangular_basis` e, and the map from E to Tr(e_a^dagger E e_b)."""
    elements = triangular_basis(size)
    pairings = np.einsum("aik,bjk->ijab", elements.conj(), elements)
    return elements.reshape(size**2, -1), pairings.reshape(size**2, -1)
