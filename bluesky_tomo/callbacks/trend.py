"""One metric along a series of results, in constant memory."""

from collections import deque

from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.documents.runs import Document

_POINTS_KEPT = 500


class Trend:
    """The latest points of one series, and the mean and scatter of all of them."""

    def __init__(self, result: Document, metric: str | None) -> None:
        series = result["metadata"]["series"]
        self.uid, self.axis = series["uid"], series["axis"]
        self.source = str(result["metadata"].get("source", ""))
        choices = (
            [metric, "purity", "fidelity"] if metric else ["fidelity", "concurrence", "purity"]
        )
        self.metric: str = next(name for name in choices if name in result["metrics"])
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
        if metric.value is not None or metric.low is not None:
            position = result["metadata"]["series"]["position"]
            self.points.append((position, metric, bool(result["warnings"])))
        if metric.value is not None:
            self.total += 1
            step = metric.value - self.mean
            self.mean += step / self.total
            self._squares += step * (metric.value - self.mean)
        return metric


def in_series(metadata: Document) -> bool:
    """Whether a scan's start document, or a result's metadata, is that of a point of a series."""
    series = metadata.get("series")
    return isinstance(series, dict) and {"uid", "axis", "position"} <= series.keys()


def trend_for(result: Document, present: Trend | None, metric: str | None) -> Trend | None:
    """The trend that a result belongs to: the present one, a new one, or None outside a series."""
    if not in_series(result["metadata"]):
        return None
    is_same = present and present.uid == result["metadata"]["series"]["uid"]
    return present if is_same else Trend(result, metric)
