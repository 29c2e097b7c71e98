"""Documents into Tiled."""

from typing import Any

from bluesky_tiled_plugins import TiledWriter
from event_model import RunRouter

from bluesky_tomo.documents.runs import Document, kind_of

# Runs that exist whole before they are written, so that nothing is lost by writing them at once.
_COMPOSED_KINDS = ("result", "import")


class Writer:
    """Stores each measured event as it comes, so that a killed process loses none."""

    def __init__(self, client: Any) -> None:
        self._event_by_event = TiledWriter(client, batch_size=1)
        self._at_once = TiledWriter(client, batch_size=100_000, normalizer=None)
        self._router = RunRouter([self._writer_for])

    def __call__(self, name: str, document: Document) -> None:
        self._router(name, document)

    def _writer_for(self, name: str, start: Document) -> tuple[list[Any], list[Any]]:
        return [self._at_once if kind_of(start) in _COMPOSED_KINDS else self._event_by_event], []
