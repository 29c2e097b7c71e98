"""The live figure of a scan: its counts as they come, then its result."""

import os
from typing import TYPE_CHECKING

import numpy as np

from bluesky_tomo.analysis import Result
from bluesky_tomo.callbacks.analysis import TomographyCallback
from bluesky_tomo.callbacks.canvas import LiveFigure
from bluesky_tomo.documents.layout import LABEL_FIELD, Layout
from bluesky_tomo.documents.results import RESULT, result_from_run
from bluesky_tomo.documents.runs import Document, Run, kind_of, short_uid
from bluesky_tomo.documents.scans import SCAN, shortfall

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TomographyFigure(LiveFigure):
    """Shows the latest scan. Create it on the main thread, and subscribe it to the RunEngine.

    Parameters
    ----------
    analysis
        The callback whose results it shows. Without one it shows the results that come down the
        same document stream, if any.
    """

    kinds = (SCAN, RESULT)

    def __init__(self, analysis: TomographyCallback | None = None) -> None:
        super().__init__()
        self._scan: Run | None = None
        self._result: Result | None = None
        self._analysis = analysis
        if analysis is not None:
            analysis.subscribe(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the figure to a PNG, SVG or PDF file, once the last scan's analysis is done."""
        if self._analysis is not None:
            _ = self._analysis.result
        super().save(path)

    def on_start(self, run: Run) -> None:
        """Begin a new picture."""
        if kind_of(run.start) == SCAN:
            self._scan, self._result = run, None
            self.refresh(new_output=True)

    def on_event(self, run: Run, stream: str, number: int, data: Document) -> None:
        """Add a count."""
        if run is self._scan:
            self.refresh()

    def on_stop(self, run: Run) -> None:
        """Show the last counts, or the result."""
        if kind_of(run.start) == RESULT:
            if self._scan is not None and run.tomo(RESULT)["raw_uid"] != self._scan.uid:
                return
            self._result = result_from_run(run)
        self.refresh(now=True)

    def draw(self, figure: "Figure") -> None:
        """The result if there is one, else the counts so far."""
        from bluesky_tomo.display.drawing.overview import draw_overview, draw_scan

        if self._result is not None:
            draw_overview(figure, self._result)
        elif (run := self._scan) is not None:
            tomo, rows = run.tomo(SCAN), run.rows()
            layout = Layout.from_dict(tomo)
            fields = layout.counter.coincidence_fields
            what = f"{tomo['scheme']}, {layout.counter.description}"
            state = "is running" if run.stop is None else shortfall(run) or "has finished"
            draw_scan(
                figure,
                f"Run {short_uid(run.start)} ({what}) {state}",
                [row[LABEL_FIELD] for row in rows],
                np.reshape([layout.coincidences(row) for row in rows], (-1, len(fields))),
                np.array([row[layout.counter.time_field] for row in rows], float),
                [each.rpartition("_")[2] for each in fields],
                tomo["points"],
            )
