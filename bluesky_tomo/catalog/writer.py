"""Documents into Tiled."""

from typing import Any

from bluesky_tiled_plugins import TiledWriter
from event_model import RunRouter

from bluesky_tomo.catalog.index import index_of
from bluesky_tomo.catalog.nodes import Runs, Writing
from bluesky_tomo.documents.runs import Document, kind_of

# Runs that exist whole before they are written, so that nothing is lost by writing them at once.
_COMPOSED_KINDS = ("result", "import")


def is_embedded(client: Any) -> bool:
    """Whether the client's server is inside this process."""
    return index_of(client) is not None


class RunWriter:
    """Writes a start document, then takes the rest of its run. Leaves out what is stored already.

    Rows are sent on `flush`, and with the stop document. After an exception, begin again with a
    new writer.
    """

    def __init__(self, client: Any, start: Document) -> None:
        self._writing = Writing(streaming=not is_embedded(client))
        settings: dict[str, Any] = {"batch_size": 1}
        if kind_of(start) in _COMPOSED_KINDS:
            settings = {"batch_size": 100_000, "normalizer": None}
        self._writer = TiledWriter(Runs(client, self._writing), **settings)
        self._writer("start", start)
        if self._writing.failure is not None:
            raise self._writing.failure

    def __call__(self, name: str, document: Document) -> None:
        if name != "start" and not self._writing.needless:
            self._writer(name, document)

    def flush(self) -> None:
        """Send the rows given so far."""
        self._writing.flush()


class DirectWriter:
    """Stores each measured event as it comes, so that a killed process loses none."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._router = RunRouter([self._writer_for])

    def __call__(self, name: str, document: Document) -> None:
        self._router(name, document)

    def deliver(self) -> int:
        """The number of runs that wait to be stored: none, ever."""
        return 0

    def close(self) -> None:
        """Nothing is held."""

    def _writer_for(self, name: str, start: Document) -> tuple[list[Any], list[Any]]:
        writer = RunWriter(self._client, start)

        def write(name: str, document: Document) -> None:
            writer(name, document)
            writer.flush()

        return [write], []
