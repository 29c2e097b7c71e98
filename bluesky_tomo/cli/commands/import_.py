"""Add files of counts to the catalog, or runs that were exported from another catalog.

Each measurement in a file of counts is stored as a run, and then analysed. Anything that the
catalog already has is not added again.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bluesky_tomo.analysis import Counts
from bluesky_tomo.catalog import place_of
from bluesky_tomo.catalog.selection import Selection
from bluesky_tomo.cli.output import add_output_options, print_failure, print_json, print_warnings
from bluesky_tomo.cli.sources import Sources, add_source_options
from bluesky_tomo.documents.imports import fingerprint, import_documents
from bluesky_tomo.documents.runs import Document, kind_of
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import for_terminal
from bluesky_tomo.formats.portable import DOCUMENT_TYPES, read_documents


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="a file of counts, or a .jsonl file written by export --documents",
    )
    add_output_options(parser, plot=False)
    add_source_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Import every file that can be. A bad one does not stop the rest."""
    status = 0
    with Sources(arguments, create_catalog=True) as sources:
        for path in arguments.files:
            add = _add_documents if path.suffix.lower() in DOCUMENT_TYPES else _add_counts
            try:
                for uid, kind, added in add(path, sources):
                    if arguments.json:
                        print_json({"uid": uid, "kind": kind, "file": str(path), "added": added})
                    else:
                        note = "" if added else "  (already there)"
                        print(for_terminal(f"{uid}  {kind}  {path}{note}"))
            except InputError as error:
                print_failure(str(path), error)
                status = 2
    return status


def _add_counts(path: Path, sources: Sources) -> Iterator[tuple[str, Any, bool]]:
    for counts in sources.file_measurements(path):
        yield from _add_measurement(sources.with_lasting_options(counts), sources)


def _add_measurement(counts: Counts, sources: Sources) -> Iterator[tuple[str, Any, bool]]:
    db = sources.catalog
    same = place_of(db).select(Selection().having("start.tomo.fingerprint", fingerprint(counts)))
    uid = next((each["start"]["uid"] for each in same if each.get("stop")), None)
    added = uid is None
    if uid is None:
        uid = _stored(import_documents(counts, scan_id=db.last_scan_id() + 1), sources)
    yield uid, "import", added
    if added or not db.results(uid):
        try:
            print_warnings(sources.analyzed(replace(counts, raw_uids=(uid,))).warnings)
        except InputError as error:
            # Part of a measurement is worth keeping: `analyze --together` may complete it.
            print(f"WARNING run {uid[:8]} is stored, but has no result: {error}", file=sys.stderr)


def _add_documents(path: Path, sources: Sources) -> Iterator[tuple[str, Any, bool]]:
    runs = read_documents(path)
    db = sources.catalog
    for documents in runs:
        start, finished = documents[0][1], documents[-1][0] == "stop"
        uid, was_finished = start["uid"], place_of(db).is_finished(start["uid"])
        if added := was_finished is None:
            _stored(documents, sources)
        elif finished and not was_finished:
            raise InputError(
                f"the catalog has an unfinished copy of run {uid[:8]}, and stored runs are never "
                "changed: import the file into another catalog"
            )
        if not finished:
            print(f"WARNING run {uid[:8]} is unfinished in {path}", file=sys.stderr)
        yield uid, kind_of(start), added


def _stored(documents: Sequence[tuple[str, Document]], sources: Sources) -> str:
    """Returns the run's uid."""
    for name, document in documents:
        sources.catalog.insert(name, document)
    return documents[0][1]["uid"]
