"""Finding runs by their metadata, without the cost of a Tiled client for each."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime, time
from numbers import Real
from typing import Any, TypeAlias
from urllib.parse import parse_qs, urlsplit

from tiled.client.utils import MSGPACK_MIME_TYPE, handle_error
from tiled.queries import Comparison, Eq, In
from tiled.query_registration import default_query_registry

from bluesky_tomo.catalog.index import index_of
from bluesky_tomo.documents.results import RESULT
from bluesky_tomo.documents.runs import Document, kind_of
from bluesky_tomo.errors import InputError

Moment: TypeAlias = float | str | date | None
# Up to so many runs, looking up each one's results is quicker than listing all results.
FEW_RUNS = 20
_LARGEST_PAGE = 300


def find(client: Any, *queries: Any) -> Iterator[Document]:
    """The metadata, {"start": ..., "stop": ...}, of each run that meets all of the queries."""
    return (item["attributes"]["metadata"] for item in _items(client, queries, "metadata"))


def find_uids(client: Any, *queries: Any) -> Iterator[str]:
    """The uids alone, in the order stored."""
    return (item["id"] for item in _items(client, queries, ""))


def finished_results(client: Any, raw_uid: str | None = None) -> list[Document]:
    """The start documents of one run's whole results, or of every run's, oldest first."""
    if raw_uid is None:
        runs = list(find(client, Eq("start.tomo.kind", RESULT)))
    elif index := index_of(client):
        runs = index.mentioning(raw_uid)
    else:
        # A server on PostgreSQL has an index for this.
        runs = list(find(client, Eq("start.tomo.raw_uid", raw_uid)))
    starts = (
        run["start"]
        for run in runs
        if run.get("stop")
        and kind_of(run.get("start", {})) == RESULT
        and raw_uid in (None, run["start"]["tomo"]["raw_uid"])
    )
    return sorted(starts, key=lambda start: start["time"])


def selection(since: Moment, until: Moment, metadata: Mapping[str, Any]) -> list[Any]:
    """The queries for runs begun from `since` up to `until`, with these start-document values."""
    first, last = _timestamp("since", since), _timestamp("until", until)
    if first is not None and last is not None and first > last:
        raise InputError(f"since ({since}) is later than until ({until})")
    limits = (("ge", first), ("lt", last))
    queries = [Comparison(side, "start.time", at) for side, at in limits if at is not None]
    for key, given in metadata.items():
        plain = given.tolist() if hasattr(given, "tolist") else given
        values = list(plain) if isinstance(plain, list | tuple | set) else [plain]
        if not all(isinstance(each, str | int | float) for each in values):
            raise InputError(f"{key} can be matched to text or to numbers, not to {given!r}")
        queries.append(In(f"start.{key}", values))
    return queries


def _items(client: Any, queries: tuple[Any, ...], fields: str) -> Iterator[Document]:
    parameters: dict[str, Any] = {"fields": fields, "omit_links": True}
    for query in queries:
        name = default_query_registry.query_type_to_name[type(query)]
        for field, value in query.encode().items():
            if value is not None:
                parameters.setdefault(f"filter[{name}][condition][{field}]", []).append(value)
    link = f"{client.item['links']['search']}?page[limit]={_LARGEST_PAGE}"
    while link is not None:
        response = client.context.http_client.get(
            link,
            headers={"Accept": MSGPACK_MIME_TYPE},
            params=parse_qs(urlsplit(link).query) | parameters,
        )
        page = handle_error(response).json()
        yield from page["data"]
        link = page["links"]["next"]


def _timestamp(name: str, moment: Any) -> float | None:
    if moment is None or isinstance(moment, Real):
        return None if moment is None else float(moment)
    if isinstance(moment, str):
        with suppress(ValueError):
            moment = datetime.fromisoformat(moment)
    if hasattr(moment, "to_pydatetime"):
        # pandas would take a time with no zone for UTC.
        moment = moment.to_pydatetime(warn=False)
    if isinstance(moment, datetime):
        return moment.timestamp()
    if isinstance(moment, date):
        return datetime.combine(moment, time()).timestamp()
    raise InputError(
        f"{name} must be a time such as 2026-03-14 or 2026-03-14T09:30, not {moment!r}"
    )
