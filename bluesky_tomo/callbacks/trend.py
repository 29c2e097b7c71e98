"""One metric along a series of results, in constant memory."""

from collections import deque
from collections.abc import Sequence

from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.documents.runs import Document

_POINTS_KEPT = 500


class Trend:
    """The latest points of one series, and the mean and scatter of all of them."""

    def __init__(self, result: Document, metric: str | None) -> None:
        series = result["metadata"]["series"]
        self.uid, self.axis = series["uid"], series["axis"]
        self.source = str(result["metadata"].get("source", ""))
        choices: Sequence[str] = [metric] if metric else ("fidelity", "concurrence", "purity")
        self.metric = next((name for name in choices if name in result["metrics"]), "purity")
        self.points: deque[tuple[float, Metric, bool]] = deque(maxlen=_POINTS_KEPT)
        """(position, metric, whether the result has warnings)."""
        self.total, self.mean, self._squares = 0, 0.0, 0.0

    @property
    def scatter(self) -> float | None:
        """The standard deviation of all values so far."""
        return (self._squares / (self.total - 1)) ** 0.5 if self.total > 1 else None

    def add(self, result: Document) -> Metric:
        """Take the `tomo` entry of a result's start document."""
        metric = Metric(**result["metrics"][self.metric])
        if metric.value is not None:
            position = result["metadata"]["series"]["position"]
            self.points.append((position, metric, bool(result["warnings"])))
            self.total += 1
            step = metric.value - self.mean
            self.mean += step / self.total
            self._squares += step * (metric.value - self.mean)
        return metric


def trend_for(result: Document, present: Trend | None, metric: str | None) -> Trend | None:
    """The trend that a result belongs to: the present one, a new one, or None outside a series."""
    series = result["metadata"].get("series")
    if not isinstance(series, dict) or not {"uid", "axis", "position"} <= series.keys():
        return None
    return present if present and present.uid == series["uid"] else Trend(result, metric)
