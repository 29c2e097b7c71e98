"""The plates' zeros and retardances, fitted with the states of one or more measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bluesky_tomo.analysis.counts import Caveat, Counts
from bluesky_tomo.analysis.estimators.bench_errors import BenchErrors
from bluesky_tomo.analysis.estimators.estimate import estimate_state
from bluesky_tomo.analysis.findings import Z_95, Metric
from bluesky_tomo.analysis.model import (
    DENSE_QUBITS,
    PLATE_VALUES,
    Analyzers,
    StatedErrors,
    plate_values,
)
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.progress import Advance
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Real

_MAX_STEPS = 30
# In degrees. A longer step would leave the range in which the counts follow it linearly.
_LONGEST_STEP = 8.0
# A value counts as determined once the counts have halved its variance.
_DETERMINED = 0.5
_UNDETERMINED = "not determined by these counts: mostly its tolerance"


@dataclass(frozen=True, eq=False)
class FittedPlates:
    """The errors that were found in the plates' stated values.

    Attributes
    ----------
    error, covariance
        (4n,) and (4n, 4n), in the order of `Analyzers`.
    determined
        (4n,) the share of each value's prior variance that the counts removed.
    parameters
        The degrees of freedom that the fit took from each measurement.
    """

    error: Real
    covariance: Real
    determined: Real
    parameters: float
    measurements: int
    converged: bool

    def corrected(self, counts: Counts) -> Counts:
        """Counts of the same bench, seen through these plates."""
        return Analyzers(counts).corrected(self.error.reshape(-1, 4), self.covariance)

    def table(self, corrected: Counts) -> tuple[dict[str, Metric], ...]:
        """For each analyzer of the corrected counts, its `PLATE_VALUES`."""
        assert corrected.geometry is not None
        values = np.array([plate_values(each) for each in corrected.geometry])
        # The other handedness is kept as a negative retardance.
        values[:, 2:] = abs(values[:, 2:])
        errors = np.sqrt(self.covariance.diagonal().clip(0))
        notes = [_UNDETERMINED if share < _DETERMINED else None for share in self.determined]
        metrics = [
            Metric(value, std or None, value - Z_95 * std, value + Z_95 * std, note)
            for value, std, note in zip(
                values.ravel().tolist(), errors.tolist(), notes, strict=True
            )
        ]
        return tuple(
            dict(zip(PLATE_VALUES, metrics[first : first + 4], strict=True))
            for first in range(0, len(metrics), 4)
        )

    def warnings(self, counts: Counts) -> list[Caveat]:
        """What the user should know of the fit, for the counts as they were given."""
        warnings = []
        if counts.angles is None:
            message = (
                "These counts have no plate angles, so the plates were fitted at the usual ones "
                "(the paper's Table 1, for its geometry). If yours differed, the fitted plates and "
                "the state are wrong: give the angles that you used, and --geometry."
            )
            warnings.append(Caveat("assumed_angles", message))
        if self.determined.max() < _DETERMINED:
            message = (
                "These counts determine none of the plates' values. That takes spare settings "
                "(james24 or pauli), and about 10,000 pairs per setting or more."
            )
            warnings.append(Caveat("plates_undetermined", message))
        if not self.converged:
            message = "The fit of the plates did not settle. Check their order, port and zero axis."
            warnings.append(Caveat("not_converged", message))
        return warnings


def check_size(n_qubits: int) -> None:
    """Refuse, before any fitting, what is too large."""
    if n_qubits > DENSE_QUBITS:
        raise InputError(f"plates can be fitted for up to {DENSE_QUBITS} qubits; calibrate them")


def fit_plates(measurements: Sequence[tuple[Counts, Options]], advance: Advance) -> FittedPlates:
    """The likeliest plate errors, with their tolerances or their calibration as the prior.

    Gauss-Newton steps: each refits every state, and solves `BenchErrors` at the plates so far.
    """
    analyzers = [Analyzers(counts) for counts, _ in measurements]
    if len({each.geometry for each in analyzers}) > 1:
        raise InputError(
            "plates can be fitted jointly only if all measurements have the same analyzers, "
            "handedness and calibration"
        )
    calibration = analyzers[0].covariance
    error = np.zeros(len(calibration))
    for _ in range(_MAX_STEPS):
        found = [
            _seen_by(each, error, options)
            for each, (_, options) in zip(analyzers, measurements, strict=True)
        ]
        advance(1)
        information, score = (sum(each) for each in zip(*map(_of_plates, found), strict=True))
        widths = np.mean([each.prior[: len(error)] ** 2 for each in found], axis=0)
        prior = calibration + np.diag(widths)
        covariance = prior @ np.linalg.inv(np.eye(len(error)) + information @ prior)
        step = covariance @ score - error
        error = error + step / max(1, abs(step).max() / _LONGEST_STEP)
        if converged := bool((step**2 <= 0.05**2 * covariance.diagonal() + 1e-12).all()):
            break
    determined = (prior - covariance).diagonal() / np.maximum(prior.diagonal(), 1e-100)
    parameters = float((covariance @ information).trace()) / len(found)
    covariance = (covariance + covariance.T) / 2
    return FittedPlates(error, covariance, determined, parameters, len(found), converged)


def _seen_by(analyzers: Analyzers, error: Real, options: Options) -> BenchErrors:
    """What one measurement shows of the bench, when it is fitted at these plate errors."""
    # A prior is needed even where no systematic error is asked for.
    tolerances = None if options.tolerances == "none" else options.tolerances
    options = replace(options, method="mle", tolerances=tolerances)
    counts = analyzers.corrected(error.reshape(-1, 4))
    estimate = estimate_state(counts, options)
    stated = StatedErrors.of(counts, estimate.model, options)
    return BenchErrors(
        estimate, replace(stated, calibration=analyzers.covariance), options, applied=error
    )


def _of_plates(found: BenchErrors) -> tuple[Real, Real]:
    """The information and the score of the plates, whatever the other errors are."""
    plates = slice(found.imperfections.n_plates)
    others = found.prior**2
    others[plates] = 0
    damping = np.linalg.inv(np.eye(len(others)) + found.information * others)
    return (damping @ found.information)[plates, plates], (damping @ found.score)[plates]
