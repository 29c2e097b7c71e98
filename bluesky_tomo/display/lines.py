"""A metric in a few words, for output that has a line per result."""

from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.analysis.reporting.summary import interval_text


def metric_text(name: str, metric: Metric) -> str:
    """Its name with its value, or with its bounds if the counts give only those."""
    if metric.value is None and (bounds := interval_text(metric)):
        return f"{name} within {bounds}"
    return f"{name} {metric}"
