"""A run into Tiled, so that one which was cut off is completed without a row stored twice."""

from collections.abc import Iterable
from http import HTTPStatus
from typing import Any

import event_model
from bluesky_tiled_plugins.writing.consolidators import consolidator_factory
from bluesky_tiled_plugins.writing.tiled_writer import RunNormalizer
from tiled.client.utils import ClientError
from tiled.structures.core import Spec

from bluesky_tomo.catalog.place import UidTakenError
from bluesky_tomo.catalog.tiled_runs.nodes import is_conflict, plain, status_of
from bluesky_tomo.catalog.tiled_runs.streams import StreamWriter
from bluesky_tomo.catalog.tiled_runs.values import as_metadata
from bluesky_tomo.documents.results import RESULT
from bluesky_tomo.documents.runs import ACCESS_TAGS, Document, kind_of, short_uid
from bluesky_tomo.escaping import logger

_SPECS_KEY = "tiled_specs"
_ABOUT_FILES = ("resource", "datum", "datum_page", "stream_resource", "stream_datum")
_MOST_LOSSES_NAMED = 8


def create_run(root: Any, start: Document, stop: Document | None) -> tuple[Any, dict[str, str]]:
    """A run's new node, and what Tiled does not hold of those two documents as it was."""
    losses: dict[str, str] = {}
    kept = {key: value for key, value in start.items() if key not in (ACCESS_TAGS, _SPECS_KEY)}
    ends = {"start": kept, "stop": stop} if stop else {"start": kept}
    metadata = {name: as_metadata(each, name, losses) for name, each in ends.items()}
    specs = [*_specs(start, losses), Spec("BlueskyRun", version="3.0")]
    if losses:
        metadata["notes"] = [describe_losses(losses)]
    node = root.create_container(
        start["uid"], metadata=metadata, specs=specs, access_tags=_tags(start)
    )
    return plain(node), losses


def open_run(client: Any, start: Document) -> "RunWriter":
    """A writer for a run on a server, which may have some of it already."""
    root = plain(client)
    try:
        node, losses = create_run(root, start, None)
    except ClientError as error:
        is_on_request = kind_of(start) == RESULT and not start["tomo"].get("automatic")
        if status_of(error) == HTTPStatus.FORBIDDEN and is_on_request and _tags(start):
            # One may be allowed to read a proposal's scans, but not to add to the proposal.
            writer = open_run(client, start | {ACCESS_TAGS: None})
            logger.warning(
                "You may not use the access tags %s, so only you can read result %s.",
                ", ".join(_tags(start) or ()), short_uid(start),
            )  # fmt: skip
            return writer
        if not is_conflict(error):
            raise
        node, losses = plain(root[start["uid"]]), {}
        if node.metadata.get("start", {}).get("time") != start["time"]:
            raise UidTakenError(f"the catalog has another run {short_uid(start)}") from None
        as_metadata(start, "start", losses)
    writer = RunWriter(node, start, is_live=True)
    writer.is_finished = bool(node.metadata.get("stop"))
    writer.losses |= losses
    if writer.is_finished and "notes" in node.metadata:
        # The process that stored it was killed before it could act on them.
        writer.losses["its notes say:"] = " ".join(map(str, node.metadata["notes"]))
    return writer


def describe_losses(losses: dict[str, str]) -> str:
    """Some of them, as part of a sentence."""
    named = [f"{name} {how}" for name, how in losses.items()]
    more = len(named) - _MOST_LOSSES_NAMED
    return "; ".join(named[:_MOST_LOSSES_NAMED]) + (f"; and {more} more" if more > 0 else "")


class RunWriter:
    """Takes a run from its start, in any portions. After an exception, begin with a new writer.

    Parameters
    ----------
    is_live
        Whether the server may have subscribers, who must be told that a node is done.

    Attributes
    ----------
    losses
        What Tiled does not hold as it was: for each signal or key, how.
    is_finished
        Whether Tiled has the whole run.
    """

    def __init__(self, node: Any, start: Document, is_live: bool) -> None:
        self.losses: dict[str, str] = {}
        self.is_finished = False
        self._node, self._start, self._is_live = node, start, is_live
        self._streams: dict[str, StreamWriter] = {}
        self._stream_of: dict[str, StreamWriter] = {}
        self._about_files: list[tuple[str, Document]] = []

    def write(self, documents: Iterable[tuple[str, Document]], settle: bool) -> None:
        """Send these documents.

        With `settle`, or a stop document, nothing is held back to see what later events are like.
        """
        if self.is_finished:
            return
        stop = None
        for name, document in documents:
            if name == "stop":
                # A catalog ends an unfinished run's documents with an empty stop.
                stop = document or None
            else:
                self._take(name, document)
        for name, stream in self._streams.items():
            stream.write(settle or stop is not None)
            if settle or stop:
                self._register_files(stream)
            self.losses |= {f"{name}/{key}": how for key, how in stream.losses.items()}
        if stop:
            self._finish(stop)

    def _take(self, name: str, document: Document) -> None:
        if name == "descriptor" and document["uid"] not in self._stream_of:
            # A slash would lead to another node.
            key = (document.get("name") or "primary").replace("/", "_")
            if key not in self._streams:
                self._streams[key] = StreamWriter(self._node, key, _tags(self._start))
            self._stream_of[document["uid"]] = self._streams[key]
            self._streams[key].descriptors.append(document)
        elif name == "event_page":
            for event in event_model.unpack_event_page(document):
                self._take("event", event)
        elif name == "event":
            (stream := self._stream_of[document["descriptor"]]).events.append(document)
            if keys := document["data"].keys() & _keys_in_files(stream):
                parts = {p: {key: document[p][key] for key in keys} for p in ("data", "timestamps")}
                self._about_files.append((name, document | parts))
        elif name in _ABOUT_FILES:
            self._about_files.append((name, document))

    def _register_files(self, stream: StreamWriter) -> None:
        if not (keys := _keys_in_files(stream)):
            return
        documents = None
        for key in keys:
            with stream.unless_unfit(key):
                documents = documents or self._modernized(stream)
                if found := _gathered(key, documents):
                    stream.register(key, found.get_data_source(), found.metadata)
        stream.describe()

    def _modernized(self, stream: StreamWriter) -> list[tuple[str, Document]]:
        """A stream's descriptors and files, in today's kinds of document."""
        uids = {each["uid"] for each in stream.descriptors}
        documents: list[tuple[str, Document]] = []
        normalizer = RunNormalizer()
        normalizer.subscribe(lambda *pair: documents.append(pair))
        for each in stream.descriptors:
            normalizer("descriptor", each)
        # An event may come before the datum that it names.
        for name, each in sorted(self._about_files, key=lambda pair: pair[0] == "event"):
            if "descriptor" not in each or each["descriptor"] in uids:
                normalizer(name, each)
        return documents

    def _finish(self, stop: Document) -> None:
        """Store the stop document, which promises that all rows are there."""
        metadata = dict(self._node.item["attributes"]["metadata"])
        metadata["stop"] = as_metadata(stop, "stop", self.losses)
        if self.losses:
            notes = [*metadata.get("notes", []), describe_losses(self.losses)]
            metadata["notes"] = list(dict.fromkeys(notes))
        if metadata != self._node.item["attributes"]["metadata"]:
            self._node.update_metadata(
                {key: metadata[key] for key in ("stop", "notes") if key in metadata},
                drop_revision=True,
            )
        self.is_finished = True
        if self._is_live:
            for node in (*(n for each in self._streams.values() for n in each.nodes), self._node):
                node.close_stream()


def _specs(start: Document, losses: dict[str, str]) -> list[Any]:
    given = _listed(start.get(_SPECS_KEY) or [])
    try:
        return [Spec(each) if isinstance(each, str) else Spec(**each) for each in given]
    except (TypeError, ValueError):
        losses[f"start.{_SPECS_KEY}"] = "is left out (each needs a name, and may have a version)"
        return []


def _tags(start: Document) -> list[str] | None:
    tags = start.get(ACCESS_TAGS)
    return None if tags is None else list(map(str, _listed(tags)))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set) else [value]


def _keys_in_files(stream: StreamWriter) -> list[str]:
    return [key for key, about in stream.descriptors[0]["data_keys"].items() if "external" in about]


def _gathered(key: str, documents: list[tuple[str, Document]]) -> Any:
    """Bluesky's consolidator of one signal's files; None if it has written none."""
    resources = {each["uid"]: each for name, each in documents if name == "stream_resource"}
    consolidator, seen = None, set()
    for name, datum in documents:
        if name != "stream_datum" or (uid := datum["stream_resource"]) not in resources:
            continue
        if resources[uid]["data_key"] == key:
            if consolidator is None:
                consolidator = consolidator_factory(resources[uid], documents[0][1])
            elif uid not in seen:
                consolidator.update_from_stream_resource(resources[uid])
            seen.add(uid)
            consolidator.consume_stream_datum(datum)
    return consolidator
