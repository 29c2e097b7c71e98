"""An IPython session, in a terminal or a notebook."""

import os
import subprocess
import sys
import textwrap
from contextlib import suppress
from typing import Any

import bluesky.plan_stubs
import bluesky.plans

import bluesky_tomo
from bluesky_tomo import plans
from bluesky_tomo.bench.calibration import calibrate_bench
from bluesky_tomo.callbacks import (
    ExperimentFigure,
    ExperimentLog,
    TomographyCallback,
    TomographyFigure,
    TomographyTable,
)
from bluesky_tomo.escaping import for_terminal
from bluesky_tomo.interactive.session import Location, Session, preparers_of
from bluesky_tomo.interactive.waiting import WaitingLine

# Qt aborts the whole process if it cannot reach a screen, so another process finds out.
_OPEN_QT = "from matplotlib.backends.qt_compat import QtWidgets; QtWidgets.QApplication([])"


def load_ipython_extension(ipython: Any) -> None:
    """`%load_ext bluesky_tomo`: `set_up_prompt` with its defaults."""
    set_up_prompt(ipython.user_ns)


def set_up_prompt(
    namespace: dict[str, Any], *, bench: Location = None, catalog: Location = None, **options: Any
) -> None:
    """Put `RE`, `db`, `bench`, the plans and the live output in a namespace, such as `globals()`.

    An `RE`, `db` or `bench` that is there already is used, and no name is overwritten.

    Parameters
    ----------
    bench
        A bench file or a simulated profile. By default $BLUESKY_TOMO_BENCH, or "bell".
    catalog
        A folder or a Tiled server's URL. By default $BLUESKY_TOMO_CATALOG, or ./runs.
    **options
        Those of `analyze`, for every scan. `tomo.set_options` changes them later.
    """
    if isinstance(namespace.get("tomo"), TomographyCallback):
        print("bluesky_tomo is set up already. tomo.set_options(...) changes the analysis.")
        return
    where = _prepare_figures()
    session = Session(namespace, bench, catalog, options)
    tomo = session.analyse_here(options)
    figure, experiment_figure = TomographyFigure(tomo), ExperimentFigure(tomo)
    # The analysis comes last, so that the rest show a scan's end before its result.
    table = TomographyTable(series=False)
    for callback in (table, ExperimentLog(tomo), figure, experiment_figure, tomo):
        session.engine.subscribe(callback)
    if session.engine.waiting_hook is None and sys.stdout.isatty():
        session.engine.waiting_hook = WaitingLine()

    offered = {name: getattr(plans, name) for name in plans.__all__}
    offered["calibrate_bench"] = calibrate_bench
    session.names |= offered | {"figure": figure, "experiment_figure": experiment_figure}
    session.names |= {"bp": bluesky.plans, "bps": bluesky.plan_stubs}
    for name in ("analyze", "load_bench", "read_counts"):
        session.names[name] = getattr(bluesky_tomo, name)
    taken = session.publish()

    notes = session.notes | {"tomo": "analyses each scan: tomo.result", "figure": where}
    print(f"bluesky_tomo {bluesky_tomo.__version__}")
    for name, note in notes.items():
        print(f"  {name:<7} {for_terminal(note)}")
    print(textwrap.fill(f"Plans: {', '.join(sorted(offered))}", 80, subsequent_indent="  "))
    if taken:
        print(f"These names were in use, and are left as they were: {', '.join(taken)}")
    call = "process_tomography(bench.preparers, " if preparers_of(session.bench) else "tomography("
    print(f"Try: RE({call}bench.analyzers, bench.counter))")


def _prepare_figures() -> str:
    """Choose Qt in a terminal, unless the user has chosen. Returns where figures will appear."""
    import matplotlib

    from bluesky_tomo.display.showing import in_notebook, ipython

    shell = ipython()
    if in_notebook():
        return "live, below the cell"
    chosen = getattr(shell, "active_eventloop", None) or "matplotlib.pyplot" in sys.modules
    if not chosen and "qt" in (os.environ.get("MPLBACKEND") or "qt").lower():
        matplotlib.use("agg")
        # Matplotlib refuses Qt without a screen, even where Qt itself would draw off screen.
        with suppress(ImportError):
            if _qt_opens():
                _use_qt(shell)
    if "qt" in matplotlib.get_backend().lower():
        return "live, in a window"
    return 'no window, which needs Qt and a screen; figure.save("scan.png") works'


def _use_qt(shell: Any) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("qtagg")
    if shell is not None:
        shell.enable_matplotlib("qt")


def _qt_opens() -> bool:
    command = [sys.executable, "-c", _OPEN_QT]
    variables = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, variables)):
        return False
    try:
        return subprocess.run(command, capture_output=True, timeout=60, check=False).returncode == 0
    except subprocess.TimeoutExpired:
        return False
