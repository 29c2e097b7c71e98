"""Small scans as documents, and what a catalog holds of them."""

import json

from tiled.queries import Eq

from bluesky_tomo import load_bench
from bluesky_tomo.plans import tomography

from support.running import documents_of


def small_scan(seed=1, **md):
    """The documents of a four-setting scan of one simulated qubit."""
    bench = load_bench("single_qubit", seed=seed)
    return documents_of(tomography(bench.analyzers, bench.counter, md=md))


def uid_of(documents):
    return documents[0][1]["uid"]


def insert(db, documents):
    """Store documents, and return their run's uid."""
    for name, document in documents:
        db.insert(name, document)
    return uid_of(documents)


def as_stored(documents):
    """Ordinary documents as they come back from JSON."""
    return [(name, json.loads(json.dumps(each, default=list))) for name, each in documents]


def measured(documents):
    """The coincidences in a scan's events."""
    rows = (doc["data"] for name, doc in documents if name == "event")
    return [row["counter_coincidences"] for row in rows if "counter_coincidences" in row]


def stored_counts(db, uid):
    """Every row of a scan's table, so that one stored twice shows."""
    return list(db[uid].table()["counter_coincidences"])


def result_runs(db, uid):
    """The metadata of every result run that links to a scan, finished or not, as Tiled finds it."""
    return [run.metadata for run in db.v2.search(Eq("start.tomo.raw_uid", uid)).values()]
