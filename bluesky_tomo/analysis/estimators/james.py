"""The paper's own estimator (Section IV), through lmfit."""

import numpy as np

from bluesky_tomo.analysis.estimators.linear import invert
from bluesky_tomo.analysis.hermitian import normalised, to_coordinates, trace, triangular_basis
from bluesky_tomo.analysis.model import DENSE_QUBITS, CountModel
from bluesky_tomo.analysis.progress import Advance, ignore_steps
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real, dagger

_RESTARTS = 5
_SMALLEST_MEAN = 1e-9


def check_size(n_qubits: int) -> None:
    """Refuse what would take hours."""
    if n_qubits > DENSE_QUBITS:
        raise InputError(f"the james method takes at most {DENSE_QUBITS} qubits; use mle")


def objective(counts: Real, means: Real) -> float:
    """The paper's "likelihood": the sum of (m - n)^2 / 2m."""
    return float(((means - counts) ** 2 / (2 * np.maximum(means, _SMALLEST_MEAN))).sum())


def fit(
    model: CountModel,
    counts: Real,
    advance: Advance = ignore_steps,
    tolerance: float = 0.01,
    linear: Complex | None = None,
) -> tuple[Complex, bool]:
    """N T^dagger T / Tr(T^dagger T) at the objective's minimum, and whether that was reached.

    As in the paper N is not fitted: it is the linear inversion's, n1 + ... + n4 for Table 1.
    """
    linear = invert(model, counts[None])[0] if linear is None else linear
    intensity = float(trace(linear))
    if intensity <= 0:
        raise InputError("linear inversion gives no positive intensity for these counts; use mle")
    model, rho = model.scaled(np.array(intensity)), linear / intensity
    precision = 1e-3 * tolerance**5
    tolerance = max(tolerance, 1e-7 * counts.sum())
    for attempt in range(_RESTARTS):
        rho = _minimise(model, counts, rho, 0.01 / 10**attempt / len(rho), precision, advance)
        if converged := _distance_from_minimum(model, counts, rho) < tolerance:
            break
    return intensity * rho, converged


def _minimise(
    model: CountModel,
    counts: Real,
    start: Complex,
    floor: float,
    precision: float,
    advance: Advance,
) -> Complex:
    import lmfit

    # The paper's inverse relation for T divides by minors that vanish for a rank-deficient state.
    # So T is triangular in the start's eigenbasis, where it begins as a diagonal of square roots.
    eigenvalues, basis = np.linalg.eigh(start)
    size = len(start)
    elements = triangular_basis(size) @ dagger(basis)

    def unpack(parameters: lmfit.Parameters) -> tuple[Real, Complex, Real]:
        t = np.array([each.value for each in parameters.values()])
        factor = np.tensordot(t, elements, 1)
        means = model.means(dagger(factor) @ factor / (t @ t))
        return t, factor, np.maximum(means, _SMALLEST_MEAN)

    def residuals(parameters: lmfit.Parameters) -> Real:
        t, _, means = unpack(parameters)
        # The last residual fixes the scale of T, which the state does not depend on.
        return np.append((means - counts) / np.sqrt(2 * means), t @ t - 1)

    def jacobian(parameters: lmfit.Parameters) -> Real:
        t, factor, means = unpack(parameters)
        advance(1)
        half = dagger(factor) @ elements
        slopes = model.signal(half + dagger(half)) - 2 * np.outer(t, means - model.background)
        return np.vstack([(slopes * (means + counts) / (2 * means) ** 1.5).T / (t @ t), 2 * t])

    parameters = lmfit.Parameters()
    for index in range(size**2):
        value = max(eigenvalues[index], floor) ** 0.5 if index < size else 0.0
        parameters.add(f"t{index + 1}", value)
    # lmfit takes square roots of a covariance that is singular at rank-deficient states.
    with np.errstate(invalid="ignore"):
        found = lmfit.minimize(
            residuals, parameters, "least_squares", jac=jacobian,
            ftol=precision, xtol=1e-13, gtol=1e-13, max_nfev=300, calc_covar=False,
        )  # fmt: skip
    factor = unpack(found.params)[1]
    return normalised(dagger(factor) @ factor)


def _distance_from_minimum(model: CountModel, counts: Real, rho: Complex) -> float:
    """The most that the tangent plane lets the objective, which is convex in rho, still fall."""
    means = np.maximum(model.means(rho), _SMALLEST_MEAN)
    gradient = model.measurement.combine(model.weights * (1 - (counts / means) ** 2) / 2)
    return float(to_coordinates(gradient) @ to_coordinates(rho) - np.linalg.eigvalsh(gradient)[0])
