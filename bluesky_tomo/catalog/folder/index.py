"""What databroker reads in a folder: a Tiled that is fed from the journal before each request.

A request for the list of runs gets every run's start and stop. Only a request that looks into a
run gets its events. So an index is rebuilt in seconds, and a scan never pays for it.
"""

import atexit
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from tiled.client.utils import ClientError

from bluesky_tomo.catalog.folder.embedded import EmbeddedTiled
from bluesky_tomo.catalog.journal import DamagedError, Journal, RunFile
from bluesky_tomo.catalog.place import Place
from bluesky_tomo.catalog.tiled_runs import RunWriter, create_run, describe_losses, plain
from bluesky_tomo.display.progress import progress_bar
from bluesky_tomo.errors import MeasurementError
from bluesky_tomo.escaping import logger

# Requests that concern no run in particular, and look into none.
_LISTINGS = ("", "metadata", "search", "distinct")
_OF_EVENTS = ("start", "descriptor", "event")


class Index:
    """A Tiled client that is never behind a journal.

    Parameters
    ----------
    homes
        The folders in which its files may be kept, best first.
    place
        Takes the runs that somebody writes through the client itself.
    """

    def __init__(self, journal: Journal, homes: Iterable[Path], place: Place) -> None:
        self._journal, self._place = journal, place
        self._lock, self._is_ours, self._is_sound = threading.RLock(), False, True
        with self._working():
            self._tiled = EmbeddedTiled(homes)
        self.client, self._root = self._tiled.client, plain(self._tiled.client)
        # By uid: the run's `file`, whether Tiled has its `stop`, and how many `bytes` it was fed.
        self._fed: dict[str, dict[str, Any]] = self._tiled.contents
        self._files: dict[str, RunFile] | None = None
        self._growing: dict[str, int] = {}
        self._writers: dict[str, RunWriter] = {}
        self._left_out: set[str] = set()
        self._written_directly: set[str] = set()
        self._has_warned_of_change = False
        hooks = self.client.context.http_client.event_hooks
        hooks["request"].append(self._before)
        hooks["response"].append(self._after)
        atexit.register(self.close)

    @property
    def is_lost(self) -> bool:
        """Whether it has to be made anew."""
        return not self._is_sound or self._tiled.is_lost

    def close(self) -> None:
        """Stop Tiled, and leave its files for the next time."""
        atexit.unregister(self.close)
        with self._lock:
            self._tiled.close(keep=self._is_sound)

    def _before(self, request: Any) -> None:
        # Zarr warns that others may be unable to read text arrays. No other reads an index.
        warnings.filterwarnings("ignore", "The data type .* does not have a Zarr V3 specification")
        endpoint, path = _parts(request)
        if request.method != "GET" and path:
            return
        with self._lock:
            if self._is_ours:
                return
            with self._working():
                files = self._list_runs()
                if path and (endpoint != "metadata" or len(path) > 1):
                    self._feed([files[path[0]]] if path[0] in files else [])
                elif not path and endpoint not in _LISTINGS:
                    self._feed(list(files.values()))

    @contextmanager
    def _working(self) -> Iterator[None]:
        self._is_ours = True
        try:
            yield
        except BaseException as error:
            # After Ctrl-C too, there is no knowing how much of the last request took effect.
            self._is_sound = False
            if not isinstance(error, Exception):
                raise
            cause = getattr(error, "strerror", None) or getattr(error, "orig", None) or error
            raise MeasurementError(
                f"cannot bring the index of the catalog in {self._place.location} up to date "
                f"({cause}). Its runs are not affected"
            ) from error
        finally:
            self._is_ours = False

    def _list_runs(self) -> dict[str, RunFile]:
        """Give Tiled each run's start and stop."""
        files, losses = self._journal.files(), {}
        if files is not self._files:
            for uid, fed in list(self._fed.items()):
                if uid not in files or fed["file"] != files[uid].name:
                    self._remove(uid)
            known = self._fed.keys() | self._left_out | self._written_directly
            new = [file for uid, file in files.items() if uid not in known]
            with progress_bar("Indexing runs", len(new)) as advance:
                for file in new:
                    with self._unless_refused(file):
                        run = file.ends()
                        losses[file.uid] = create_run(self._root, run["start"], run.get("stop"))[1]
                        self._fed[file.uid] = {"file": file.name, "stop": "stop" in run, "bytes": 0}
                    advance(1)
            unfinished = (uid for uid, fed in self._fed.items() if not fed["stop"])
            self._files, self._growing = files, {u: self._growing.get(u, 0) for u in unfinished}
        for uid, size in list(self._growing.items()):
            with self._unless_refused(file := files[uid]):
                if (now := file.size) != size and "stop" in file.ends():
                    self._feed([file])
                    del self._growing[uid]
                else:
                    self._growing[uid] = now
        self._warn({uid: lost for uid, lost in losses.items() if lost})
        return files

    def _feed(self, files: list[RunFile]) -> None:
        """Give Tiled these runs' events."""
        with progress_bar("Indexing events", len(files)) as advance:
            for file in files:
                with self._unless_refused(file):
                    if file.uid in self._fed and self._fed[file.uid]["bytes"] != file.size:
                        self._feed_run(file, self._fed[file.uid])
                advance(1)

    def _feed_run(self, file: RunFile, fed: dict[str, Any]) -> None:
        told: dict[str, str] = {}
        if writer := self._writers.pop(file.uid, None):
            told = dict(writer.losses)
            documents, end = file.read(fed["bytes"])
            writer.write(documents, settle=True)
        # Later events may not fit the types that the first ones suggested.
        if writer is None or writer.losses != told:
            documents, end = file.read()
            node = plain(self._root[file.uid])
            for stream in node.values() if fed["bytes"] else ():
                stream.delete(recursive=True, external_only=False)
            writer = RunWriter(node, documents[0][1], is_live=False)
            writer.write(documents, settle=True)
        fed |= {"bytes": end, "stop": writer.is_finished}
        if not writer.is_finished:
            self._writers[file.uid] = writer
        if writer.losses.keys() - told.keys():
            self._warn({file.uid: writer.losses})

    def _remove(self, uid: str) -> None:
        with suppress(KeyError):
            self._root[uid].delete(recursive=True, external_only=False)
        del self._fed[uid]
        self._writers.pop(uid, None)

    @contextmanager
    def _unless_refused(self, file: RunFile) -> Iterator[None]:
        """One bad run must not keep the rest from being read."""
        try:
            yield
        except (DamagedError, ClientError, FileNotFoundError, PermissionError) as error:
            if file.uid not in self._left_out:
                logger.warning("databroker cannot show run %s: %s.", file.uid[:8], error)
            self._left_out.add(file.uid)

    def _warn(self, losses: dict[str, dict[str, str]]) -> None:
        for uid, lost in list(losses.items())[-1:]:
            others = (
                f" The same goes for {len(losses) - 1} earlier run(s)." if len(losses) > 1 else ""
            )
            logger.warning(
                "databroker cannot show all of run %s as it was: %s. db.run(uid) has it all.%s",
                uid[:8], describe_losses(lost), others,
            )  # fmt: skip

    def _after(self, response: Any) -> None:
        """What is written through the client itself must reach the journal too."""
        request = response.request
        endpoint, path = _parts(request)
        creates = request.method == "POST" and endpoint in ("metadata", "register")
        changes = request.method in ("PUT", "PATCH", "DELETE") and endpoint != "stream"
        if not (response.is_success and (creates or changes)):
            return
        with self._lock:
            if self._is_ours:
                return
            if not path:
                response.read()
                self._written_directly.add(response.json()["id"])
            elif path[0] in self._written_directly and request.method != "DELETE":
                if changes and endpoint in ("table", "metadata"):
                    self._adopt(path[0])
            else:
                self._warn_of_change()

    def _adopt(self, uid: str) -> None:
        with self._working():
            node = self.client[uid]
            documents = list(node.documents()) if "start" in node.metadata else []
        if not documents:
            self._warn_of_change()
            return
        is_finished = bool(documents[-1][1])
        for name, document in documents:
            # Until the end, a detector's files are described differently each time.
            if is_finished or name in _OF_EVENTS:
                self._place.insert(name, dict(document))
        file = self._journal.files()[uid]
        self._fed[uid] = {"file": file.name, "stop": is_finished, "bytes": file.size}
        if is_finished:
            self._written_directly.remove(uid)

    def _warn_of_change(self) -> None:
        if not self._has_warned_of_change:
            logger.warning(
                "This changes only the index of the catalog in %s, and will be lost when that is "
                "rebuilt. Only new runs are kept.",
                self._place.location,
            )
        self._has_warned_of_change = True


def _parts(request: Any) -> tuple[str, list[str]]:
    """A request's endpoint, such as "table", and the keys that lead to its node."""
    path = request.url.raw_path.decode().partition("?")[0].removeprefix("/api/v1")
    endpoint, *keys = [unquote(each) for each in path.split("/") if each] or [""]
    # Others have a second word, as in table/partition.
    is_one_word = endpoint in (*_LISTINGS, "register", "data_source", "revisions")
    return endpoint, keys if is_one_word or "search" in endpoint else keys[1:]
