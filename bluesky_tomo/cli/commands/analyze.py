"""Reconstruct states from files of counts, or from stored runs.

The result of a stored run is added to the catalog; nothing already there changes.
"""

import argparse
from pathlib import Path
from typing import Any

from bluesky_tomo.analysis import Counts
from bluesky_tomo.cli.output import add_output_options, prepare_plot, print_failure, show_result
from bluesky_tomo.cli.sources import SOURCE_HELP, Sources, add_source_options, is_run
from bluesky_tomo.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", nargs="+", metavar="SOURCE", help=SOURCE_HELP)
    add("--together", action="store_true", help="take the stored runs as one measurement")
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
            plot = arguments.plot
            if plot is not None and len(groups) > 1:
                plot = plot.with_stem(f"{plot.stem}-{number}")
            try:
                result = sources.analyzed(_counts(names, arguments.calibration, sources))
                show_result(result, arguments.json, plot)
            except InputError as error:
                print_failure(" ".join(names), error)
                status = 2
    return status


def _counts(names: list[str], calibration: str | None, sources: Sources) -> Counts:
    if len(names) == 1 and calibration is None:
        return sources.counts(names[0])
    for name in names:
        if not is_run(name):
            raise InputError(f"--together and --calibration take stored runs, not the file {name}")
    counts = sources.catalog.counts(*names)
    if calibration is not None:
        counts = _recalibrated(counts, calibration, sources.catalog)
    return sources.adjusted(counts)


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
