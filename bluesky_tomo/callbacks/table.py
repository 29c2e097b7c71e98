"""A live table of counts, with progress."""

import time
from collections.abc import Callable

from bluesky_tomo.callbacks.trend import in_series
from bluesky_tomo.callbacks.watcher import RunWatcher, safely
from bluesky_tomo.documents.layout import LABEL_FIELD, Layout
from bluesky_tomo.documents.runs import RETRACTED, Document, Run, short_uid
from bluesky_tomo.escaping import for_terminal

_BAR_WIDTH = 16
# More outcomes than this would not fit on a line, so their sum is shown.
_MOST_COLUMNS = 4


class TomographyTable(RunWatcher):
    """Prints a line for each setting: its plate angles and counts, and how much is left.

    Parameters
    ----------
    out
        What prints a line.
    series
        Whether the scans of a series get a table too. `ExperimentLog` gives each of them a line.
    """

    kinds = ("scan", "calibration_sweep", "chsh", "fringe")

    def __init__(self, out: Callable[[str], object] = print, *, series: bool = True) -> None:
        super().__init__()
        self._out, self._series = safely(out), series
        self._layouts: dict[str, Layout] = {}

    def on_start(self, run: Run) -> None:
        """Print the heading."""
        if in_series(run.start) and not self._series:
            return
        tomo = run.tomo(*self.kinds)
        self._layouts[run.uid] = layout = Layout.from_dict(tomo)
        title = f"{tomo['scheme']} scan" if "scheme" in tomo else run.start.get("plan_name")
        if layout.preparers and "scheme" in tomo:
            title = f"{title} of a process (each label: input, then projection)"
        self._out(f"\nRun {short_uid(run.start)}: {title}, {layout.counter.description}")
        plates = [f"{each.name[:9]} h, q" for each in layout.arms]
        fields = layout.counter.coincidence_fields
        counts = (
            [each.rpartition("_")[2] for each in fields]
            if 1 < len(fields) <= _MOST_COLUMNS
            else ["counts"]
        )
        self._out(_line("#", "state", plates, counts, "time/s", ""))

    def on_event(self, run: Run, stream: str, number: int, data: Document) -> None:
        """Print one setting."""
        if stream == RETRACTED:
            self._out(f"Row {data['event']} is withdrawn.")
        if stream != "primary" or not (layout := self._layouts.get(run.uid)):
            return
        plates = [f"{hwp:z6.1f} {qwp:z6.1f}" for hwp, qwp in layout.angles(data)]
        counts = layout.coincidences(data)
        shown = [
            f"{each:.0f}" for each in (counts if len(counts) <= _MOST_COLUMNS else [sum(counts)])
        ]
        seconds = f"{data[layout.counter.time_field]:.4g}"
        done = number - len(run.rows(RETRACTED))
        self._out(
            _line(str(number), data[LABEL_FIELD], plates, shown, seconds, _progress(run, done))
        )

    def on_stop(self, run: Run) -> None:
        """Say how a run ended, unless it simply finished."""
        self._layouts.pop(run.uid, None)
        if run.stop is not None and run.stop["exit_status"] != "success":
            self._out(f"Run {short_uid(run.start)} ended early: {run.stop['exit_status']}")


def _line(
    number: str, label: str, plates: list[str], counts: list[str], seconds: str, progress: str
) -> str:
    cells = [f"{number:>4} {label:<{max(5, len(plates))}}", *(f"{each:>14}" for each in plates)]
    cells += [*(f"{each:>9}" for each in counts), f"{seconds:>7}", f" {progress}"]
    return for_terminal(" ".join(cells).rstrip())


def _progress(run: Run, done: int) -> str:
    if not (total := run.start["tomo"].get("points")):
        return ""
    filled = _BAR_WIDTH * done // total
    left = round((time.time() - run.start["time"]) / done * (total - done))
    remaining = f", {left // 60}:{left % 60:02d} left" if left > 0 else ""
    return f"[{'#' * filled:<{_BAR_WIDTH}}] {done}/{total}{remaining}"
