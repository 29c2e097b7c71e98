"""A result in one line, for commands that show many."""

from collections.abc import Iterable, Mapping

from bluesky_tomo.analysis import Result
from bluesky_tomo.analysis.findings import Metric, leading_metric
from bluesky_tomo.display.lines import metric_text


def headline(metrics: Mapping[str, Metric], warning_codes: Iterable[str]) -> str:
    """The metric that says most, and the warnings."""
    if any(each.value is not None for each in metrics.values()):
        name = leading_metric(metrics)
    else:
        name = "fidelity"
    return "  ".join([metric_text(name, metrics[name]), *(f"[{code}]" for code in warning_codes)])


def result_line(result: Result) -> str:
    """A stored result's headline, after its raw run's uid and its own."""
    summary = headline(result.metrics, (each.code for each in result.warnings))
    return f"{str(result.raw_uid)[:8]}  result {str(result.uid)[:8]}  {summary}"
