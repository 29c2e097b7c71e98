"""A figure that documents may redraw from any thread: under Qt, in Jupyter, or with no screen."""

import os
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from bluesky.callbacks.mpl_plotting import QtAwareCallback

from bluesky_tomo.callbacks.watcher import RunWatcher
from bluesky_tomo.display.saving import plain_text, render
from bluesky_tomo.documents.runs import Document
from bluesky_tomo.errors import installing
from bluesky_tomo.escaping import logger

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Drawing may take this share of a scan's time.
_DRAWING_SHARE = 0.1


class LiveFigure(RunWatcher):
    """The base of the live figures. Create it on the main thread.

    Under Qt it draws in a window, on the main thread. In a notebook it updates one output.
    Otherwise it draws only when asked for `figure` or to `save`: no other toolkit may be used from
    the RunEngine's thread.
    """

    title = "Tomography"
    size = (11.0, 7.5)

    def __init__(self) -> None:
        super().__init__()
        import matplotlib

        from bluesky_tomo.display.showing import in_notebook

        backend = matplotlib.get_backend().lower()
        self._in_window = "qt" in backend
        self._in_notebook = in_notebook()
        self._relay = _Relay(self._receive, self._in_window)
        self._figure: Any = None
        self._output: Any = None
        self._stale, self._next_draw = False, 0.0
        self._is_wanted, self._is_scheduled = True, False
        if backend.startswith(("tk", "gtk", "wx", "macosx")):
            logger.warning(
                f"Live figures need Qt and %matplotlib qt. {installing('qt')}. "
                "This one can still be saved."
            )

    def __call__(self, name: str, doc: Document) -> None:
        # Qt would convert a plain dictionary, and lose what it cannot represent.
        self._relay("event", {"pair": SimpleNamespace(name=name, document=doc)})

    @property
    def figure(self) -> "Figure":
        """The Matplotlib figure, up to date."""
        self._empty_inbox()
        with self._lock:
            if self._figure is None or (self._in_window and not _is_open(self._figure)):
                self._figure, self._stale = self._new_figure(), True
            if self._stale:
                self._figure.clear()
                with plain_text():
                    self.draw(self._figure)
                self._stale = False
            return self._figure

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the figure as it stands to a PNG, SVG or PDF file."""
        with self._lock:
            render(self.figure, path, None, dpi=150)

    def draw(self, figure: "Figure") -> None:
        """Draw everything on an empty figure."""
        raise NotImplementedError

    def refresh(self, *, now: bool = False, new_output: bool = False) -> None:
        """Show what has changed, unless it can wait and the last drawing was too recent."""
        self._stale = True
        if new_output:
            self._output, self._is_wanted = None, True
        elif self._in_window and self._figure is not None and not _is_open(self._figure):
            # A window that the user has closed stays closed until there is something new.
            self._is_wanted = False
        if not (self._in_window or self._in_notebook) or not self._is_wanted:
            return
        started = time.monotonic()
        if started < self._next_draw and not (now or (new_output and self._in_notebook)):
            if self._in_window:
                self._draw_later(self._next_draw - started)
            return
        if self._in_window:
            self.figure.canvas.draw()
        else:
            self._show_in_notebook()
        self._next_draw = started + (time.monotonic() - started) / _DRAWING_SHARE

    def _draw_later(self, seconds: float) -> None:
        """The next document may be an hour's count away."""
        from matplotlib.backends.qt_compat import QtCore  # type: ignore[attr-defined]

        def catch_up() -> None:
            self._is_scheduled = False
            with self._lock, self._guarded():
                if self._stale:
                    self.refresh(now=True)

        if not self._is_scheduled:
            self._is_scheduled = True
            QtCore.QTimer.singleShot(round(1000 * seconds), catch_up)

    def _receive(self, name: str, document: Document) -> None:
        super().__call__(name, document)

    def _new_figure(self) -> "Figure":
        if not self._in_window:
            from matplotlib.figure import Figure

            return Figure(self.size)
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=self.size)
        if figure.canvas.manager is not None:
            figure.canvas.manager.set_window_title(self.title)
        figure.show()
        return figure

    def _show_in_notebook(self) -> None:
        from IPython.display import display

        from bluesky_tomo.display.showing import picture

        if self._output is None:
            self._output = display(picture(self.figure, dpi=80), display_id=True)
        else:
            self._output.update(picture(self.figure, dpi=80))


class _Relay(QtAwareCallback):
    """Carries documents to the main thread when there is a Qt window."""

    def __init__(self, receive: Callable[[str, Document], None], to_main_thread: bool) -> None:
        super().__init__(use_teleporter=to_main_thread)
        self._receive = receive

    def event(self, doc: Document) -> None:
        self._receive(doc["pair"].name, doc["pair"].document)


def _is_open(figure: Any) -> bool:
    from matplotlib._pylab_helpers import Gcf

    # Not by its number, which the next figure takes over once it is closed.
    return any(each.canvas.figure is figure for each in Gcf.get_all_fig_managers())
