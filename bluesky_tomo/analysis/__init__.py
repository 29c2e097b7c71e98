"""From `Counts` to a `Result`: estimators, metrics, uncertainty and diagnosis."""

from bluesky_tomo.analysis.counts import Counts
from bluesky_tomo.analysis.process_result import ProcessResult
from bluesky_tomo.analysis.result import Result

__all__ = ["Counts", "ProcessResult", "Result"]
