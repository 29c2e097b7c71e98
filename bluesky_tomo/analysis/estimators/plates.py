"""The plates' zeros and retardances, fitted with the states of one or more measurements."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bluesky_tomo.analysis.counts import Caveat, Counts
from bluesky_tomo.analysis.estimators.bench_errors import BenchErrors
from bluesky_tomo.analysis.estimators.estimate import estimate_state
from bluesky_tomo.analysis.findings import Z_95, Metric, Size
from bluesky_tomo.analysis.model import (
    DENSE_QUBITS,
    FITTED_TO,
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
_UNDETERMINED = "these counts say little about this value; its error is mostly what was assumed"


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
    fitted_to
        A checksum of each measurement's counts, those behind an earlier fit included.
    """

    error: Real
    covariance: Real
    determined: Real
    parameters: float
    fitted_to: tuple[str, ...]
    converged: bool

    @property
    def description(self) -> str:
        """A line for the result's corrections."""
        if self.determined.max() < _DETERMINED:
            return "plates not determined, so their errors stay as assumed"
        jointly = f", jointly over {len(self.fitted_to)} measurements" * (len(self.fitted_to) > 1)
        return f"zeros and retardances fitted with the state{jointly}"

    def corrected(self, counts: Counts) -> Counts:
        """Counts of the same bench, seen through these plates."""
        seen = Analyzers(counts).corrected(self.error.reshape(-1, 4), self.covariance)
        origin = FITTED_TO + " ".join(self.fitted_to)
        return replace(
            seen, geometry=tuple(replace(each, calibration=origin) for each in seen.geometry or ())
        )

    def credited(self, sizes: dict[str, Size]) -> dict[str, Size]:
        """A result's sizes, with this fit as the origin of the plates' if it determined any."""
        origin = "fit" if self.determined.max() >= _DETERMINED else "tolerance"
        return {
            source: replace(size, origin=origin) if size.origin == "calibration" else size
            for source, size in sizes.items()
        }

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
    calibration, fitted_to = analyzers[0].covariance, _checksums(measurements, analyzers[0])
    options = measurements[0][1]
    if not (calibration.any() or options.tolerance("zero") or options.tolerance("retardance")):
        raise InputError(
            "the plates cannot be fitted if the tolerances of zero and retardance are 0"
        )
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
    return FittedPlates(error, covariance, determined, parameters, fitted_to, converged)


def _checksums(
    measurements: Sequence[tuple[Counts, Options]], analyzers: Analyzers
) -> tuple[str, ...]:
    """Those for `fitted_to`. Counts that were used twice would seem to fix the plates too well."""
    origins = (each.calibration or "" for each in analyzers.geometry)
    earlier = {
        word
        for each in origins
        if each.startswith(FITTED_TO)
        for word in each.removeprefix(FITTED_TO).split()
    }
    new = [f"{zlib.crc32(counts.counts.tobytes()):08x}" for counts, _ in measurements]
    if earlier & set(new):
        raise InputError(
            "this calibration was fitted to these very counts: use it without fitting the plates "
            "again, or fit them without it"
        )
    if len(set(new)) < len(new):
        raise InputError("the same counts are given twice for one fit of the plates")
    return (*sorted(earlier), *new)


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
