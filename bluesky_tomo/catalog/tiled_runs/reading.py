"""A run out of Tiled, whether or not its keeper has set up Bluesky's exporter."""

from typing import Any

from bluesky_tomo.catalog.rebuilding import Columns, rebuilt_documents
from bluesky_tomo.catalog.tiled_runs.nodes import plain, read_table
from bluesky_tomo.documents.runs import ACCESS_TAGS, Document


def start_of(node: Any) -> Document:
    """A run's start document, with the access tags that Tiled keeps beside it."""
    attributes = node.item["attributes"]
    # Those that the server itself gave name only the run's writer.
    tags = attributes.get("access_tags") or ()
    given = sorted(tag for tag in tags if not tag.startswith(("user:", "service:")))
    return attributes["metadata"]["start"] | ({ACCESS_TAGS: given} if given else {})


def read_run(node: Any) -> list[tuple[str, Document]]:
    """A run's documents, without the data that detectors keep in files. A gap is None."""
    children = dict(plain(node).items())
    # An early layout had the streams one level down.
    if "streams" in children and "data_keys" not in children["streams"].metadata:
        children = dict(plain(children["streams"]).items())
    streams = {
        name: (metadata, _columns(child, metadata["data_keys"]))
        for name, child in children.items()
        if "data_keys" in (metadata := child.item["attributes"]["metadata"])
    }
    return rebuilt_documents(
        start_of(node), node.item["attributes"]["metadata"].get("stop"), streams
    )


def _columns(stream: Any, keys: Document) -> Columns:
    columns: dict[str, Any] = {}
    parts = dict(plain(stream).items())
    internal = {key for key, about in keys.items() if "external" not in about}
    # Tables are written last and read first, so each row of a running scan has its arrays.
    for name, part in parts.items():
        if part.structure_family == "table" and name not in internal:
            columns |= read_table(part).to_pydict()
    for name, part in parts.items():
        if name in internal:
            columns[name] = part.refresh().read().tolist()
    return columns
