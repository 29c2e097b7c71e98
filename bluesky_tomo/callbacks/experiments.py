"""Live output of calibrations, fringes, Bell tests and series of tomographies."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from bluesky_tomo.analysis.rounding import with_error
from bluesky_tomo.callbacks.analysis import TomographyCallback
from bluesky_tomo.callbacks.canvas import LiveFigure
from bluesky_tomo.callbacks.trend import Trend, trend_for
from bluesky_tomo.callbacks.watcher import RunWatcher, safely
from bluesky_tomo.display.lines import metric_text
from bluesky_tomo.documents.bell_tests import CHSH, chsh_report
from bluesky_tomo.documents.calibrations import (
    CALIBRATION,
    calibration_report,
    calibration_title,
    fits_of,
    sweeps_from_rows,
)
from bluesky_tomo.documents.fringes import (
    FRINGE,
    fringe_fit_of,
    fringe_from_rows,
    fringe_report,
    fringe_title,
)
from bluesky_tomo.documents.results import RESULT
from bluesky_tomo.documents.runs import Document, Run, kind_of
from bluesky_tomo.escaping import for_terminal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPORTS = {CALIBRATION: calibration_report, CHSH: chsh_report, FRINGE: fringe_report}


class ExperimentLog(RunWatcher):
    """Prints a calibration's or a fringe's fit, a Bell test's S, and each point of a series.

    Parameters
    ----------
    analysis
        The callback whose results make a series.
    metric
        What a series shows; by default the first it has of fidelity, concurrence, purity.
    out
        What prints.
    """

    kinds = (*_REPORTS, RESULT)

    def __init__(
        self,
        analysis: TomographyCallback | None = None,
        *,
        metric: str | None = None,
        out: Callable[[str], object] = print,
    ) -> None:
        super().__init__()
        self._metric, self._out = metric, safely(out)
        self._trend: Trend | None = None
        if analysis is not None:
            analysis.subscribe(self)

    def on_stop(self, run: Run) -> None:
        """Print what the run found."""
        if (kind := kind_of(run.start)) != RESULT:
            if report := _REPORTS[kind or ""](run):
                self._out(f"\n{report}")
        elif trend := trend_for(run.tomo(RESULT), self._trend, self._metric):
            self._trend = trend
            self._out(_point_line(trend, run.tomo(RESULT)))


class ExperimentFigure(LiveFigure):
    """Shows the latest calibration or fringe, or a metric along the latest series.

    Create it on the main thread, and subscribe it to the RunEngine.

    Parameters
    ----------
    analysis
        The callback whose results make a series.
    metric
        What a series shows; by default the first it has of fidelity, concurrence, purity.
    """

    kinds = (CALIBRATION, FRINGE, RESULT)
    title = "Experiment"
    size = (10.0, 6.0)

    def __init__(
        self, analysis: TomographyCallback | None = None, *, metric: str | None = None
    ) -> None:
        super().__init__()
        self._metric = metric
        self._trend: Trend | None = None
        self._sweep: Run | None = None
        if analysis is not None:
            analysis.subscribe(self)

    def on_event(self, run: Run, stream: str, number: int, data: Document) -> None:
        """Add a point of a calibration or a fringe."""
        if kind_of(run.start) != RESULT:
            is_new, self._sweep = run is not self._sweep, run
            self.refresh(new_output=is_new)

    def on_stop(self, run: Run) -> None:
        """Add a fit, or a point of a series."""
        if run is self._sweep:
            self.refresh(now=True)
        elif kind_of(run.start) == RESULT:
            self._add_point(run.tomo(RESULT))

    def draw(self, figure: "Figure") -> None:
        """Whichever came last."""
        from bluesky_tomo.display.drawing.experiments import (
            draw_calibration,
            draw_fringe,
            draw_trend,
        )

        if (run := self._sweep) is not None and not run.rows():
            return  # Its only count was withdrawn.
        if run is not None and kind_of(run.start) == FRINGE:
            counted = fringe_from_rows(run.tomo(FRINGE), run.rows())
            draw_fringe(figure, fringe_title(run), counted, fringe_fit_of(run))
        elif run is not None:
            sweeps = sweeps_from_rows(run.tomo(CALIBRATION), run.rows())
            draw_calibration(figure, calibration_title(run), sweeps, fits_of(run))
        elif (trend := self._trend) is not None:
            draw_trend(
                figure, trend.source, trend.axis, trend.metric, list(trend.points), trend.mean
            )

    def _add_point(self, result: Document) -> None:
        if trend := trend_for(result, self._trend, self._metric):
            is_new, self._trend, self._sweep = trend is not self._trend, trend, None
            trend.add(result)
            self.refresh(now=True, new_output=is_new)


def _point_line(trend: Trend, result: Document) -> str:
    metric, series = trend.add(result), result["metadata"]["series"]
    warnings = "".join(f" [{each['code']}]" for each in result["warnings"])
    line = f"{trend.axis} = {series['position']:g}: {metric_text(trend.metric, metric)}{warnings}"
    if trend.scatter is not None:
        mean, scatter = with_error(trend.mean, trend.scatter).partition(" ± ")[::2]
        line += f"; mean of {trend.total} runs: {mean}, scatter {scatter or 0}"
    elif trend.total:
        line += f"; mean of 1 run: {with_error(trend.mean, None)}"
    return for_terminal(line)
