"""Where more counting most reduces one metric's error (a c-optimal design)."""

from dataclasses import dataclass

import numpy as np

from bluesky_tomo.analysis.counts import Counts
from bluesky_tomo.analysis.estimators import fit_many
from bluesky_tomo.analysis.hermitian import normalised, to_coordinates, trace
from bluesky_tomo.analysis.metrics import score_gradients
from bluesky_tomo.analysis.model import Measurement, build_model
from bluesky_tomo.optics.arrays import Complex, Real

# The plan is made for the estimate with white noise worth so many counts in its darkest setting.
# Otherwise a setting that happened to count nothing would look free of noise.
_HEDGE_COUNTS = 1.0
_ITERATIONS = 150


@dataclass(frozen=True, eq=False)
class Forecast:
    """What the counts so far say about a metric's variance, and what more counts would.

    Attributes
    ----------
    state
        The unnormalised estimate, hedged.
    gradient
        (d^2,) the metric's, with respect to the state's coordinates.
    information
        (d^2, d^2) the Fisher information gathered.
    """

    counts: Counts
    state: Complex
    gradient: Real
    information: Real

    @property
    def std(self) -> float:
        """The metric's present standard error from shot noise, to first order."""
        return float(self.gradient @ np.linalg.solve(self.information, self.gradient)) ** 0.5

    def gains(self, kets: Complex) -> Real:
        """(settings, d^2, d^2): the information that a second at each setting (S, n, 2) adds."""
        outcomes, efficiency = self.counts.counts.shape[1], self.counts.efficiency
        measurement = Measurement(kets, outcomes, self.counts.crosstalk)
        rows = measurement.matrix / np.sqrt(measurement.probabilities(self.state))[:, None]
        rows = rows.reshape(len(kets), outcomes, -1)
        if efficiency is not None:
            rows = rows * np.sqrt(efficiency[0] / efficiency.max())[:, None]
        return rows.swapaxes(1, 2) @ rows

    def share_out(self, gains: Real, seconds: float) -> tuple[Real, float]:
        """The best division (settings,) of more counting time, and the error that it leaves."""
        times, flat = np.full(len(gains), seconds / len(gains)), gains.reshape(len(gains), -1)
        for _ in range(_ITERATIONS):
            total = self.information + (times @ flat).reshape(self.information.shape)
            influence = np.linalg.solve(total, self.gradient)
            # At the optimum every setting in use lowers the variance equally fast.
            times *= np.sqrt((gains @ influence @ influence).clip(1e-300))
            times *= seconds / times.sum()
        return times, float(self.gradient @ influence) ** 0.5


def forecast(counts: Counts, metric: str, target: Complex | None) -> Forecast:
    """Fit the counts, and linearise the metric there."""
    model = build_model(counts, accidentals=False)
    state = fit_many(model, counts.counts.reshape(1, -1))[0]
    size = len(state)
    state = state + np.eye(size) * _HEDGE_COUNTS / model.weights.max()
    rho = normalised(state)
    slope = score_gradients(rho, target, *np.linalg.eigh(rho))[metric]
    # The metric does not depend on the state's normalisation.
    slope = (slope - trace(slope @ rho) * np.eye(size)) / trace(state)
    matrix = model.measurement.matrix
    information = (matrix.T * model.weights**2 / model.means(state)) @ matrix
    return Forecast(counts, state, to_coordinates(slope), information)


def seconds_needed(outlook: Forecast, gains: Real, std: float, longest: float) -> float:
    """The least further counting time, up to `longest`, that brings the error down to `std`."""
    present, seconds = outlook.std, longest
    for _ in range(5):
        reached = outlook.share_out(gains, seconds)[1]
        # The inverse variance grows about in proportion to the time.
        seconds *= (std**-2 - present**-2) / max(reached**-2 - present**-2, 1e-300)
        if seconds >= longest:
            return longest
    return seconds


def worthwhile_visits(outlook: Forecast, gains: Real, seconds: float, move: float) -> Real:
    """(settings,): a division of `seconds` that leaves out settings not worth their `move` time."""
    kept = np.arange(len(gains))
    times, std = outlook.share_out(gains, seconds)
    while len(kept) > 1:
        # Settings with next to no time go at once; the others are tried one by one.
        negligible = times < 0.02 * times.max() * min(move / times.max(), 1) + 1e-4 * times.max()
        fewer = kept[~negligible] if negligible.any() else np.delete(kept, times.argmin())
        if (
            not negligible.any()
            and outlook.share_out(gains[fewer], seconds + min(move, seconds / 20))[1] > std
        ):
            break
        kept = fewer
        times, std = outlook.share_out(gains[kept], seconds)
    shares = np.zeros(len(gains))
    shares[kept] = times
    return shares
