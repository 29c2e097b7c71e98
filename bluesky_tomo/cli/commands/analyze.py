"""Reconstruct states from files of counts, or from stored runs.

A source with several measurements gives a result for each. The result of a stored run is added to
the catalog; nothing already there changes.
"""

import argparse
from collections.abc import Sized
from pathlib import Path
from typing import Any

from bluesky_tomo.analysis import Counts
from bluesky_tomo.cli.output import add_output_options, prepare_plot, print_failure, show_result
from bluesky_tomo.cli.sources import SOURCE_HELP, Sources, add_source_options, describe, is_run
from bluesky_tomo.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", nargs="+", metavar="SOURCE", help=SOURCE_HELP)
    add("--together", action="store_true", help="take the files, or the runs, as one measurement")
    add("--calibration", metavar="FILE|UID", help="a newer plate calibration for stored runs")
    add_output_options(parser)
    add_source_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Analyse every source that can be. A bad one does not stop the rest."""
    groups = [arguments.sources] if arguments.together else [[each] for each in arguments.sources]
    status = 0
    with Sources(arguments) as sources:
        prepare_plot(arguments.plot)
        for number, names in enumerate(groups, 1):
            try:
                found = _measurements(names, arguments.calibration, sources)
            except InputError as error:
                print_failure(names[0], error)
                status = 2
                continue
            for part, counts in enumerate(found, 1):
                plot = _numbered(_numbered(arguments.plot, number, groups), part, found)
                try:
                    show_result(sources.analyzed(counts), arguments.json, plot)
                except InputError as error:
                    print_failure(describe(names, counts), error)
                    status = 2
    return status


def _numbered(plot: Path | None, number: int, among: Sized) -> Path | None:
    return plot.with_stem(f"{plot.stem}-{number}") if plot and len(among) > 1 else plot


def _measurements(names: list[str], calibration: str | None, sources: Sources) -> list[Counts]:
    files = [name for name in names if not is_run(name)]
    if calibration is None and len(names) == 1:
        return sources.measurements(names[0])
    if calibration is None and files == names:
        return sources.file_measurements(list(map(Path, files)))
    if files:
        raise InputError(
            f"--calibration takes stored runs, and --together either runs or files: {files[0]} is "
            "a file"
        )
    counts = sources.catalog.counts(*names)
    if calibration is not None:
        counts = _recalibrated(counts, calibration, sources.catalog)
    return [sources.adjusted(counts)]


def _recalibrated(counts: Counts, source: str, db: Any) -> Counts:
    from bluesky_tomo.bench.calibration_file import read_calibrations
    from bluesky_tomo.documents.calibrations import geometries_of
    from bluesky_tomo.documents.layout import Layout
    from bluesky_tomo.documents.scans import SCAN

    fitted = geometries_of(db.run(source)) if is_run(source) else read_calibrations(Path(source))
    analyzers = Layout.from_dict(db.run(counts.raw_uids[-1]).tomo(SCAN)).analyzers
    if not fitted.keys() & {each.name for each in analyzers}:
        names = ", ".join(each.name for each in analyzers)
        raise InputError(f"{source} calibrates none of this run's analyzers ({names})")
    return counts.recalibrated([fitted.get(each.name, each.geometry) for each in analyzers])
