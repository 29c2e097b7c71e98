"""A batch of convex losses over unnormalised states, in the form that the solver works with."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bluesky_tomo.analysis.model import TINY, CountModel, Measurement
from bluesky_tomo.optics.arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Problem:
    """Poisson counts. Apart from a constant the loss is Tr(exposure state) - counts . log(rates).

    A row's rate is its mean count per unit of weight. Each array has one entry per member of the
    batch on its first axis, or one for all of them.

    Attributes
    ----------
    exposure
        (batch, d, d) the sum of weight x E.
    offset
        (batch, rows) the background's share of the rates, or None.
    rounding
        (batch,) the change of the loss that rounding can cause.
    """

    measurement: Measurement
    counts: Real
    weights: Real
    exposure: Complex
    offset: Real | None
    rounding: Real

    poisson = True
    """Whether the loss is this class's, which `newton` has built in."""

    @classmethod
    def of(cls, model: CountModel, counts: Real, **more: object) -> Self:
        """For counts (batch, rows)."""
        weights = model.weights.reshape(-1, model.measurement.rows)
        offset = model.background / np.maximum(weights, TINY) if model.background.any() else None
        counts, exposure = np.ascontiguousarray(counts, float), model.measurement.combine(weights)
        rounding = 2e-14 * counts.sum(axis=1)
        return cls(model.measurement, counts, weights, exposure, offset, rounding, **more)

    def __len__(self) -> int:
        return len(self.counts)

    def only(self, members: np.ndarray) -> Self:
        """Some of the members, by a mask."""
        if members.all():
            return self
        arrays = {
            name: each[members]
            for name, each in vars(self).items()
            if isinstance(each, np.ndarray) and len(each) == len(members)
        }
        return replace(self, **arrays)

    @property
    def constraints(self) -> Real | None:
        """(k, d^2): the coordinates of observables that are zero on all allowed states."""
        return None

    def allowed(self, factors: Complex) -> Complex:
        """Nearby factors (batch, d, d) whose states are allowed."""
        return factors

    def rates(self, probabilities: Real) -> Real:
        """(batch, rows), which are positive. It overwrites its argument."""
        if self.offset is not None:
            probabilities += self.offset
        return np.maximum(probabilities, TINY, out=probabilities)

    def rates_of(self, states: Complex) -> Real:
        """Those of states (batch, d, d)."""
        return self.rates(self.measurement.probabilities(states))

    def loss(self, states: Complex, rates: Real) -> Real:
        """(batch,)."""
        return inner(self.exposure, states) - inner(self.counts, np.log(rates))

    def gradient(self, states: Complex, rates: Real) -> Complex:
        """(batch, d, d): that of the loss. At the optimum it is positive, and zero on the state."""
        return self.exposure - self.measurement.combine(self.counts / rates)

    def curvatures(self, rates: Real) -> Real:
        """(batch, rows): the loss's second derivative by each rate."""
        return self.counts / rates**2


class Members:
    """Arrays that have the members of a batch on their first axis."""

    def keep(self, members: np.ndarray) -> None:
        """Drop the others."""
        for name, each in vars(self).items():
            if isinstance(each, np.ndarray):
                setattr(self, name, each[members])


def inner(first: np.ndarray, second: np.ndarray) -> Real:
    """(batch,): the real dot products of two batches of arrays."""
    rows = first.view(float).reshape(len(first), 1, -1)
    return (rows @ second.view(float).reshape(len(second), -1, 1))[:, 0, 0]
