"""Small helps with Tiled's client."""

import io
from http import HTTPStatus
from typing import Any

import pyarrow
from tiled.client.container import Container

RUNS_SPEC = {"name": "CatalogOfBlueskyRuns", "version": "3.0"}


def plain(node: Any) -> Any:
    """A container whose keys are its children. Bluesky's clients give keys other meanings."""
    container = Container(node.context, item=node.item, structure_clients=node.structure_clients)
    return container.new_variation(structure_clients="numpy")


def status_of(error: BaseException) -> int | None:
    """The HTTP status of a failed request, if it was answered."""
    return getattr(getattr(error, "response", None), "status_code", None)


def is_conflict(error: BaseException) -> bool:
    """Whether a node could not be created because it is there."""
    return status_of(error) == HTTPStatus.CONFLICT


def read_table(node: Any, columns: list[str] | None = None) -> Any:
    """As Arrow. `read` would need Dask's threads, which are gone once Python begins to exit."""
    node.export(file := io.BytesIO(), columns, format="application/vnd.apache.arrow.file")
    return pyarrow.ipc.open_file(file.getvalue()).read_all()
