"""What either way of finding errors gives."""

from dataclasses import dataclass, field

from bluesky_tomo.analysis.result import Metric
from bluesky_tomo.analysis.values import Caveat
from bluesky_tomo.optics.arrays import Real

Z_95 = 1.959964


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The metrics with their errors, the matrix elements' errors, and warnings about them."""

    metrics: dict[str, Metric]
    real_std: Real | None = None
    imag_std: Real | None = None
    warnings: list[Caveat] = field(default_factory=list)
