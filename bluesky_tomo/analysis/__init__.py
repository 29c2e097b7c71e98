"""From `Counts` to a `Result`: estimators, metrics, uncertainty and diagnosis."""

from bluesky_tomo.analysis.counts import Counts
from bluesky_tomo.analysis.result import Result

__all__ = ["Counts", "Result"]
