"""Maximum likelihood for four qubits and more, where a Newton matrix is slow or too large.

L-BFGS works on T in state = T T^dagger, in stages. Each stage starts with a projected gradient
step, which drops the eigenvectors that the optimum does not need and brings back those it does,
and then rescales T so that the likelihood curves about equally in every direction.
"""

import numpy as np

from bluesky_tomo.analysis.estimators.linear import solve_normal_equations
from bluesky_tomo.analysis.hermitian import compose, trace
from bluesky_tomo.analysis.model import TINY, CountModel, duality_gap, half_deviance
from bluesky_tomo.analysis.progress import Advance
from bluesky_tomo.optics.arrays import Complex, Real, dagger

_MAX_STAGES = 20
_STEPS_A_STAGE = 60


def solve(
    model: CountModel, counts: Real, tolerance: float, advance: Advance, certify: bool = True
) -> tuple[Complex, float]:
    """The state (d, d) for counts (rows,), and its gap; infinite if `certify` is off.

    Without `certify` it stops once a stage gains less than the tolerance.
    """
    state = _start(model, counts)
    objective, gap, stalled = np.inf, np.inf, 0
    for stage in range(_MAX_STAGES):
        # Hard problems need longer stages, and a finer finish, than the usual ones.
        steps = _STEPS_A_STAGE * (1 + stage // 2)
        least_gain = tolerance * (1e-5 / 100**stage if certify else 1e-2)
        factor = _projected_step(model, counts, state) if stage else _factor(state)
        factor, reached = _minimise(model, counts, factor, advance, steps, least_gain)
        state, gain, objective = factor @ dagger(factor), objective - reached, reached
        if gain < tolerance and not certify:
            break
        if certify and (gain < 10 * tolerance or stage == _MAX_STAGES - 1):
            gap = _certificate(model, counts, state, tolerance, 2 * steps)
            stalled += gain < 1e-8 * tolerance
            if gap < tolerance or stalled == 4:
                break
    return state, gap


def _start(model: CountModel, counts: Real) -> Complex:
    """Linear inversion, with as much of its spectrum kept as leaves the trace right."""
    measurement = model.measurement
    right_side = measurement.combine(counts - model.background)
    linear = solve_normal_equations(measurement, model.weights, right_side, 1e-8, steps=30)
    eigenvalues, eigenvectors = np.linalg.eigh(linear)
    rate = measurement.size * counts.sum() / trace(measurement.combine(model.weights))
    total = max(eigenvalues.sum(), 0.1 * rate)
    shift = ((np.cumsum(eigenvalues[::-1]) - total) / np.arange(1, measurement.size + 1)).max()
    floor = max(shift / measurement.size, 1e-13 * total)
    return compose(np.maximum(eigenvalues - shift, floor), eigenvectors)


def _factor(matrix: Complex) -> Complex:
    """T (d, rank) with orthogonal columns, for the positive part of a Hermitian matrix."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    kept = eigenvalues > 1e-15 * eigenvalues[-1]
    return eigenvectors[:, kept] * np.sqrt(eigenvalues[kept])


def _local_shape(
    model: CountModel, counts: Real, state: Complex
) -> tuple[Real, Real, Complex, float]:
    """The rows' slopes and curvatures, the gradient, and a typical direction's curvature."""
    means = np.maximum(model.means(state), TINY)
    slopes, curvatures = (means - counts) / means, counts * (model.weights / means) ** 2
    gradient = model.measurement.combine(model.weights * slopes)
    # A product of unit-trace projectors has unit norm, spread over d^2 directions.
    return slopes, curvatures, gradient, curvatures.sum() / model.measurement.size**2


def _projected_step(model: CountModel, counts: Real, state: Complex) -> Complex:
    _, _, gradient, curvature = _local_shape(model, counts, state)
    objective = half_deviance(counts, model.means(state))
    for shortening in 4.0 ** np.arange(1, 8):
        factor = _factor(state - gradient / (shortening * curvature))
        if half_deviance(counts, model.means(factor @ dagger(factor))) <= objective + 1e-9:
            return factor
    return _factor(state)


def _minimise(
    model: CountModel,
    counts: Real,
    factor: Complex,
    advance: Advance,
    steps: int,
    least_gain: float,
) -> tuple[Complex, float]:
    from scipy.optimize import minimize

    state = factor @ dagger(factor)
    _, _, gradient, curvature = _local_shape(model, counts, state)
    # Rows of T in the gradient's eigenbasis, columns in the state's: the Hessian's diagonal is
    # then about curvature x (the state's eigenvalue) + (the gradient's).
    pressures, basis = np.linalg.eigh(gradient)
    populations = (abs(factor) ** 2).sum(axis=0)
    scale = 0.5 / np.sqrt(curvature * populations + abs(pressures)[:, None] / 2)

    def moved(vector: Real) -> Complex:
        return factor + basis @ (scale * vector.view(complex).reshape(scale.shape))

    def evaluate(vector: Real) -> tuple[float, Real]:
        current = moved(vector)
        means = np.maximum(model.means(current @ dagger(current)), TINY)
        slope = model.measurement.combine(model.weights * (means - counts) / means) @ current
        advance(1)
        return float(half_deviance(counts, means)), (2 * scale * (dagger(basis) @ slope)).view(
            float
        ).ravel()

    options = {"maxiter": steps, "maxcor": 15, "ftol": 0, "gtol": (least_gain / factor.size) ** 0.5}
    found = minimize(
        evaluate, np.zeros(2 * factor.size), jac=True, method="L-BFGS-B", options=options
    )
    return moved(found.x), found.fun


def _certificate(
    model: CountModel, counts: Real, state: Complex, tolerance: float, steps: int
) -> float:
    """The duality gap, with the slopes corrected if need be.

    The state's own slopes give a gap of first order in its error. Slopes that give exactly the
    nearest gradient that is positive, and zero on the state, give one of second order.
    """
    slopes, curvatures, gradient, curvature = _local_shape(model, counts, state)
    gap = float(duality_gap(model, counts, state, slopes))
    if gap < tolerance:
        return gap
    pressures, basis = np.linalg.eigh(gradient - curvature * state)
    wanted = compose(pressures.clip(0), basis) - gradient
    step = solve_normal_equations(model.measurement, curvatures, wanted, 1e-8, steps)
    slopes = slopes + curvatures / model.weights * model.measurement.probabilities(step)
    return min(gap, float(duality_gap(model, counts, state, slopes)))
