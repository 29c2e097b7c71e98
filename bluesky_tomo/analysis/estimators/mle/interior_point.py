"""Maximum likelihood by a primal-dual interior-point method, for a batch of small problems.

The optimum has, with m the means and y = n / m,

    Z = sum of (1 - y) w E,     Z >= 0,     state >= 0,     state Z = 0.

Newton's method follows state Z = mu 1 toward mu = 0, with the Helmberg-Kojima-Monteiro direction
and Mehrotra's predictor and corrector. Keeping y as a variable of its own makes it indifferent to
the number of counts.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bluesky_tomo.analysis.hermitian import compose, from_coordinates, to_coordinates
from bluesky_tomo.analysis.model import TINY, CountModel, half_deviance
from bluesky_tomo.optics.arrays import Complex, Real, dagger

_MAX_STEPS = 60
_COUNTS_THAT_STRAIN_PRECISION = 1e7
_STATE, _SLACK = 0, 1


@dataclass
class _Batch:
    """The members that are still being solved; every array has them on its first axis."""

    members: np.ndarray
    counts: Real
    weights: Real
    background: Real
    tolerance: Real
    pair: Complex  # (batch, 2, d, d): the state, and the slack Z
    slopes: Real  # 1 - y

    def keep(self, mask: np.ndarray) -> None:
        for name, values in vars(self).items():
            setattr(self, name, values[mask])


class _Design:
    """Products with the measurement matrix B."""

    def __init__(self, matrix: Real, batch: int) -> None:
        self.matrix = matrix
        rows, width = matrix.shape
        self._outer = None
        if batch > 4 and rows * width**2 <= 2**20:
            self._outer = (matrix[:, :, None] * matrix[:, None, :]).reshape(rows, -1)

    def gram(self, weights: Real) -> Real:
        """B^T diag(weights) B: (batch, rows) -> (batch, d^2, d^2)."""
        width = self.matrix.shape[1]
        if self._outer is not None:
            return (weights @ self._outer).reshape(-1, width, width)
        scaled = np.sqrt(weights)[:, :, None] * self.matrix
        return scaled.swapaxes(1, 2) @ scaled


def solve(model: CountModel, counts: Real, tolerance: Real) -> tuple[Complex, Real]:
    """The states (batch, d, d) for counts (batch, rows), and the slopes that certify them."""
    design = _Design(model.measurement.matrix, len(counts))
    batch = _start(model, design, counts, tolerance)
    if counts.max() < _COUNTS_THAT_STRAIN_PRECISION:
        return _iterate(batch, design)
    # The Newton matrix of a nearly pure state then spans 15 decades. In the state's eigenbasis
    # they lie along the diagonal, where Cholesky's method does not feel them.
    basis = np.linalg.eigh(batch.pair[0, _STATE])[1]
    turned = to_coordinates(dagger(basis) @ from_coordinates(design.matrix) @ basis)
    batch.pair = dagger(basis) @ batch.pair @ basis
    states, slopes = _iterate(batch, _Design(turned, len(counts)))
    return basis @ states @ dagger(basis), slopes


def _iterate(batch: _Batch, design: _Design) -> tuple[Complex, Real]:
    states, slopes = batch.pair[:, _STATE].copy(), batch.slopes.copy()
    for _ in range(_MAX_STEPS):
        try:
            finished = _step(batch, design)
        except np.linalg.LinAlgError:
            # Rounding has put some member on the boundary. It stays where it got to.
            finished = _at_boundary(batch)
        if finished.any():
            states[batch.members], slopes[batch.members] = batch.pair[:, _STATE], batch.slopes
            if finished.all():
                return states, slopes
            batch.keep(~finished)
    states[batch.members], slopes[batch.members] = batch.pair[:, _STATE], batch.slopes
    return states, slopes


def _start(model: CountModel, design: _Design, counts: Real, tolerance: Real) -> _Batch:
    """A weighted least-squares fit, made positive, with a slack that centres it."""
    matrix, size = design.matrix, model.measurement.size
    weights = np.broadcast_to(model.weights, counts.shape)
    background = np.broadcast_to(model.background, counts.shape)
    precision = weights / (counts + 1)
    linear = _solver(design.gram(precision * weights))((precision * (counts - background)) @ matrix)
    eigenvalues, eigenvectors = np.linalg.eigh(from_coordinates(linear))
    total = counts.sum(axis=1, keepdims=True)
    rate = size * total / (weights @ matrix[:, :: size + 1].sum(axis=1, keepdims=True))
    floor = np.maximum(-0.3 * eigenvalues[:, :1], rate / (size * np.sqrt(total)))
    eigenvalues = np.maximum(eigenvalues, floor)
    state = compose(eigenvalues, eigenvectors)
    means = np.maximum(weights * (to_coordinates(state) @ matrix.T) + background, TINY)
    excess = half_deviance(counts, means) - (len(matrix) - size**2) / 2
    mu = np.maximum(excess, 1)[:, None] / size
    pair = np.stack([state, compose(mu / eigenvalues, eigenvectors)], axis=1)
    members = np.arange(len(counts))
    return _Batch(members, counts, weights, background, tolerance, pair, 1 - counts / means)


def _step(batch: _Batch, design: _Design) -> np.ndarray:
    """Take one predictor-corrector step. Returns which members are within their tolerance."""
    matrix, pair, weights = design.matrix, batch.pair, batch.weights
    state, slack, size = pair[:, _STATE], pair[:, _SLACK], pair.shape[-1]
    whiten = np.linalg.inv(np.linalg.cholesky(pair))
    whiten_adjoint = dagger(whiten)
    inverse = whiten_adjoint[:, _STATE] @ whiten[:, _STATE]
    means = np.maximum(weights * (to_coordinates(state) @ matrix.T) + batch.background, TINY)
    ratios, ideal_slopes = 1 - batch.slopes, (means - batch.counts) / means
    stiffness = ratios * weights / means
    newton = _solver(_add_barrier(design.gram(stiffness * weights), inverse, slack))
    descent = -(weights * ideal_slopes) @ matrix

    def direction(right_side: Real, target: Complex | float) -> tuple[Real, Complex, Real]:
        move = newton(right_side)
        change = np.empty_like(pair)
        change[:, _STATE] = from_coordinates(move)
        one_sided = target - inverse @ change[:, _STATE] @ slack
        change[:, _SLACK] = 0.5 * (one_sided + dagger(one_sided)) - slack
        shrinkage = -np.linalg.eigvalsh(whiten @ change @ whiten_adjoint)[..., 0].min(axis=1)
        return move, change, shrinkage

    _, change, shrinkage = direction(descent, 0.0)
    product = _complementarity(pair)
    reached = _complementarity(pair + change / np.maximum(shrinkage, 1)[:, None, None, None])
    centring = np.maximum(reached / product, 0) ** 2
    mu = np.maximum(centring * product, 0.05 * batch.tolerance) / size
    target = inverse @ (mu[:, None, None] * np.eye(size) - change[:, _STATE] @ change[:, _SLACK])
    move, change, shrinkage = direction(
        descent + to_coordinates(target + dagger(target)) / 2, target
    )

    slope_change = ideal_slopes - batch.slopes + stiffness * (move @ matrix.T)
    margin = np.minimum(0.1, np.maximum(centring, 0.003))
    length = 1 / np.maximum(shrinkage / (1 - margin), 1)
    batch.pair = pair + length[:, None, None, None] * change
    batch.slopes = batch.slopes + np.minimum(length[:, None] * slope_change, 0.7 * ratios)
    near = _complementarity(batch.pair) < batch.tolerance
    return near & (_gap_estimate(batch, matrix) < batch.tolerance) if near.any() else near


def _complementarity(pair: Complex) -> Real:
    parts = pair.view(float)
    return np.einsum("bij,bij->b", parts[:, _STATE], parts[:, _SLACK])


def _gap_estimate(batch: _Batch, matrix: Real) -> Real:
    """The duality gap, with an allowance for the slack not yet being that of the slopes."""
    state, slack = to_coordinates(batch.pair).swapaxes(0, 1)
    means = batch.weights * (state @ matrix.T) + batch.background
    infeasible = (batch.weights * batch.slopes) @ matrix - slack
    allowance = 3 * np.sqrt((infeasible**2).sum(axis=1) * (state**2).sum(axis=1))
    mismatch = half_deviance(batch.counts, (1 - batch.slopes) * means)
    return (state * slack).sum(axis=1) + mismatch + allowance


def _add_barrier(hessian: Real, inverse: Complex, slack: Complex) -> Real:
    """Add the map X -> (inverse X slack + its adjoint) / 2, in coordinates."""
    batch, size = inverse.shape[:2]
    parts = np.stack([inverse.real, inverse.imag, slack.imag, slack.real], axis=1)
    parts = parts.reshape(batch, 4, -1)
    both = parts.swapaxes(1, 2)[:, None] @ (_BARRIER_PAIRING @ parts[:, None])
    both = both.reshape(batch, 2, size, size, size, size)
    entries = hessian.reshape(batch, size, size, size, size)
    entries += both[:, 0].transpose(0, 1, 3, 2, 4)
    entries += both[:, 1].transpose(0, 1, 3, 4, 2)
    return hessian


# With P the inverse, element (ij, kl) is Re(P_ik Z*_jl + Z_ik P*_jl) / 2 plus
# Im(P_il Z*_jk + Z_il P*_jk) / 2. These pair up (Re P, Im P, Im Z, Re Z) accordingly.
_BARRIER_PAIRING = 0.5 * np.array(
    [
        [[0, 0, 0, 1], [0, 0, 1, 0], [0, 1, 0, 0], [1, 0, 0, 0]],
        [[0, 0, -1, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, -1, 0, 0]],
    ]
)


def _solver(hessians: Real) -> Callable[[Real], Real]:
    """Solves with positive matrices (batch, k, k), for right sides (batch, k)."""
    if hessians.shape[1] <= 16 and len(hessians) > 1:
        return lambda right: np.linalg.solve(hessians, right[..., None])[..., 0]
    factors = [_cholesky(hessian) for hessian in hessians]
    return lambda right: np.array(
        [
            lapack.dpotrs(factor, each, lower=1)[0]
            for factor, each in zip(factors, right, strict=True)
        ]
    )


def _cholesky(hessian: Real) -> Real:
    factor, failed = lapack.dpotrf(hessian.T, lower=1, clean=0)
    ridge = 1e-15
    while failed and ridge < 1e-6:
        damped = hessian + np.diag(ridge * hessian.diagonal())
        factor, failed = lapack.dpotrf(damped.T, lower=1, clean=0)
        ridge *= 30
    if failed:
        raise np.linalg.LinAlgError("the Newton matrix is not positive")
    return factor


def _at_boundary(batch: _Batch) -> np.ndarray:
    """The member nearest to singular, which is the one that broke a factorisation."""
    eigenvalues = np.linalg.eigvalsh(batch.pair)
    nearness = (eigenvalues[..., 0] / eigenvalues[..., -1]).min(axis=1)
    return nearness <= nearness.min()
