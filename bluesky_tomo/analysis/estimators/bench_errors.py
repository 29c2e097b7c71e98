"""What the counts show of the bench's imperfections.

To first order the `Leftovers` are a linear function of the `Imperfections`, plus shot noise, plus a
scatter of the brightness. This is a linear mixed model. The size of each kind of error is a
weighted mean of its expected value and of what the residuals show, found by the iteration of MacKay
(1992). With no settings to spare, it stays as expected.
"""

from dataclasses import dataclass

import numpy as np

from bluesky_tomo.analysis.estimators.estimate import Estimate
from bluesky_tomo.analysis.estimators.leftovers import Leftovers, count_variance
from bluesky_tomo.analysis.findings import Size
from bluesky_tomo.analysis.model import DENSE_QUBITS, Imperfections, StatedErrors, expected_sizes
from bluesky_tomo.analysis.options import TOLERANCES, Options
from bluesky_tomo.optics.arrays import Real

# An expected size weighs as much as this many direct measurements of it. The iteration finds the
# likeliest size. One last update with the weight less two gives the mean of its square.
_PRIOR_WEIGHT = 3
_MAX_STEPS, _SETTLED = 40, 0.02
_NOTABLY, _GROSS = 1.2, 4.0


@dataclass(eq=False)
class _Group:
    """Errors that share a size.

    Attributes
    ----------
    members
        A mask over the `Imperfections`; all false for the brightness.
    expected
        The RMS before the residuals are looked at.
    assumed
        Whether that is only a tolerance.
    measurements, squares
        How many of the errors the residuals determine, and the sum of their fitted squares.
    """

    source: str
    members: np.ndarray
    expected: float
    assumed: bool
    rms: float
    measurements: float = 0.0
    squares: float = 0.0

    def update(self, worse: float, weight: float) -> bool:
        """Find the RMS, on a bench so much worse than assumed. Returns whether it hardly moved."""
        before, expected = self.rms, self.expected * (worse if self.assumed else 1)
        self.rms = (
            float((weight * expected**2 + self.squares) / (weight + self.measurements)) ** 0.5
        )
        if self.source not in ("brightness", "coupling"):
            # Plates that look good say little about the combinations that no count can show.
            self.rms = max(self.rms, self.expected)
        self.rms *= self.rms > 1e-6
        return abs(self.rms - before) <= _SETTLED * before


def _how_much_worse(groups: list[_Group]) -> float:
    """A bench that exceeds its tolerances where that shows probably does so elsewhere too.

    This is the RMS ratio to the tolerances, with at most one vote for each kind of error, and one
    for the tolerances themselves. A gross error is a fault of its own, and its vote is limited.
    So is a large coupling, which is mostly the unequal detectors behind a table of single counts.
    """
    voters = [each for each in groups if each.assumed and each.source != "coupling"]
    votes = sum(min(each.measurements, 1) for each in voters)
    squares = sum(
        min(each.squares / each.expected**2 / max(each.measurements, 1), _GROSS**2)
        for each in voters
    )
    return max(float((1 + squares) / (1 + votes)) ** 0.5, 1)


class BenchErrors:
    """What is known of a bench's `Imperfections`, beyond any calibration.

    Parameters
    ----------
    applied
        (4n,) a plate error that the estimate's projectors already have, and that `mean` includes.

    Attributes
    ----------
    mean, covariance
        Of the errors, given the counts.
    information, score
        The log-likelihood of errors x is score . x - x . information . x / 2.
    """

    def __init__(
        self,
        estimate: Estimate,
        stated: StatedErrors,
        options: Options,
        widening: float = 1.0,
        applied: Real | None = None,
    ) -> None:
        self.imperfections = Imperfections(estimate.counts, estimate.model)
        self._expected = expected_sizes(estimate.counts, options)
        size, plates = len(self.imperfections.sources), slice(self.imperfections.n_plates)
        self._calibration = np.zeros((size, size))
        self._calibration[plates, plates] = stated.calibration
        self._groups = self._grouped()
        self.mean: Real = np.zeros(size)
        self.score: Real = np.zeros(size)
        self.covariance: Real = np.diag(self.prior**2)
        self.information: Real = np.zeros((size, size))
        self._guessed = self.imperfections.analyzers.assumed
        if estimate.counts.n_qubits > DENSE_QUBITS or not estimate.has_spare:
            return
        leftovers = Leftovers(estimate, count_variance(estimate, stated, widening))
        slopes, residuals = self.imperfections.slopes(estimate.likeliest), leftovers.residuals
        if applied is not None:
            residuals = residuals + applied @ slopes[plates]
        for group in self._groups:
            # From a size of zero the iteration would never move.
            group.rms = group.rms or TOLERANCES[group.source]
        for _ in range(_MAX_STEPS):
            self._solve(leftovers, slopes, residuals)
            if self._update_sizes(_PRIOR_WEIGHT):
                break
        self._update_sizes(_PRIOR_WEIGHT - 2)
        self._solve(leftovers, slopes, residuals)
        if self._guessed:
            # What the counts show of each plate depends on its angles, which are only a guess.
            self.mean[plates], self.covariance[plates], self.covariance[:, plates] = 0, 0, 0
            self.covariance[plates, plates] = np.diag(self.prior[plates] ** 2)

    @property
    def prior(self) -> Real:
        """The RMS of each error's kind, before that error itself is fitted."""
        return sum(
            (each.members * each.rms for each in self._groups), np.zeros(len(self._calibration))
        )

    @property
    def brightness(self) -> float:
        """The relative scatter of the brightness between settings."""
        return sum(each.rms for each in self._groups if each.source == "brightness")

    @property
    def sizes(self) -> dict[str, Size]:
        """For the result. Those of calibrated plates include the calibration's own error."""
        sizes, calibration = {}, self._calibration.diagonal()
        squares = self.mean**2 + self.covariance.diagonal().clip(0) + calibration
        for source, expected in self._expected.items():
            members, origin = self.imperfections.sources == source, expected.origin
            rms = float(squares[members].mean()) ** 0.5 if members.any() else self.brightness
            if members.any() and calibration[members].all():
                origin = "calibration"
            guessed = self._guessed and source in ("zero", "retardance")
            for each in (each for each in self._groups if each.source == source):
                measured = each.assumed and each.measurements > 1 and not guessed
                if measured or each.rms > _NOTABLY * each.expected:
                    origin = "counts"
            sizes[source] = Size(expected.rms if origin == "tolerance" else rms, origin)
        return sizes

    def _grouped(self) -> list[_Group]:
        sources, calibrated = self.imperfections.sources, self._calibration.diagonal() > 0
        groups = []
        for source, size in self._expected.items():
            plain, known = (sources == source) & ~calibrated, (sources == source) & calibrated
            if plain.any() or source == "brightness":
                groups.append(_Group(source, plain, size.rms, size.origin == "tolerance", size.rms))
            if known.any():
                # A calibrated plate is expected to have no further error, unless it has slipped.
                groups.append(_Group(source, known, 0.0, False, 0.0))
        return groups

    def _solve(self, leftovers: Leftovers, slopes: Real, residuals: Real) -> None:
        """Fit the errors, at the present sizes."""
        own, flicker = self.prior**2, self.brightness**2
        leftovers.allow_for(self.brightness)
        effects, left = leftovers.of(slopes), leftovers.of(residuals)
        self.information, self.score = effects @ effects.T, effects @ left
        total = np.diag(own) + self._calibration
        # Written so that no variance is inverted, since many are zero.
        damping = np.linalg.inv(np.eye(len(own)) + self.information @ total)
        pull, stiffness = damping @ self.score, damping @ self.information
        self.mean, self.covariance = own * pull, np.diag(own) - np.outer(own, own) * stiffness
        for group in self._groups:
            if group.source == "brightness":
                errors = flicker * leftovers.by_setting(left - total @ pull @ effects)
                shared = leftovers.by_setting(effects)
                seen = flicker * (
                    leftovers.spare_flicker - (shared * (total @ damping @ shared)).sum()
                )
            else:
                errors, seen = (
                    self.mean[group.members],
                    (own * stiffness.diagonal())[group.members].sum(),
                )
            group.squares, group.measurements = float(errors @ errors), max(float(seen), 0)

    def _update_sizes(self, weight: float) -> bool:
        """Returns whether they have all settled."""
        settled = []
        for group in self._groups:
            others = [each for each in self._groups if each is not group]
            settled.append(group.update(_how_much_worse(others), weight))
        return all(settled)
