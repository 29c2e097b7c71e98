"""Reconstruct states from files of counts, or from stored runs.

A source with several measurements gives a result for each. The result of a stored run is added to
the catalog; nothing already there changes.
"""

import argparse
import sys
from collections.abc import Sized
from pathlib import Path

from bluesky_tomo.analysis import Counts
from bluesky_tomo.cli.calibrations import check_saving, recalibrated, save_calibration
from bluesky_tomo.cli.delay_options import add_series_options, wants_series
from bluesky_tomo.cli.output import (
    add_result_options,
    prepare_output,
    prepare_plot,
    print_failure,
    show_result,
)
from bluesky_tomo.cli.sources import SOURCE_HELP, Sources, add_source_options, describe, is_run
from bluesky_tomo.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", nargs="+", metavar="SOURCE", help=SOURCE_HELP)
    add("--together", action="store_true", help="take the files, or the runs, as one measurement")
    add("--jointly", action="store_true", help="fit one set of plates to all the measurements")
    add("--calibration", metavar="FILE|UID", help="use this calibration of the plates")
    add(
        "--save-calibration",
        type=Path,
        metavar="FILE",
        help="save the plates that --fit-plates or --jointly finds (.toml)",
    )
    add_result_options(parser)
    add_series_options(parser)
    add_source_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Analyse every source that can be. A bad one does not stop the rest."""
    groups = [arguments.sources] if arguments.together else [[each] for each in arguments.sources]
    status, as_series = 0, wants_series(arguments)
    with Sources(arguments) as sources:
        prepare_plot(arguments.plot)
        if arguments.jointly or arguments.save_calibration:
            _fit_one_bench(groups, arguments, sources)
            return 0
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
                    if as_series:
                        sources.show_series(counts, plot)
                    else:
                        show_result(sources.analyzed(counts), arguments, plot)
                except InputError as error:
                    print_failure(describe(names, counts), error)
                    status = 2
    return status


def _numbered(plot: Path | None, number: int, among: Sized) -> Path | None:
    return plot.with_stem(f"{plot.stem}-{number}") if plot and len(among) > 1 else plot


def _fit_one_bench(
    groups: list[list[str]], arguments: argparse.Namespace, sources: Sources
) -> None:
    """Here a bad source does stop the rest, since every result depends on all of them."""
    found = [
        each for names in groups for each in _measurements(names, arguments.calibration, sources)
    ]
    if path := arguments.save_calibration:
        if not arguments.jointly and not (arguments.fit_plates and len(found) == 1):
            raise InputError(
                "--save-calibration needs --fit-plates, or --jointly for several measurements"
            )
        prepare_output("--save-calibration", path, (".toml",))
        analyzers = check_saving(found, path, sources)
    results = sources.analyzed_jointly(found)
    for number, result in enumerate(results, 1):
        show_result(result, arguments, _numbered(arguments.plot, number, results))
    if path:
        save_calibration(results, analyzers, path)
        print(f"Saved the plates to {path}", file=sys.stderr)


def _measurements(names: list[str], calibration: str | None, sources: Sources) -> list[Counts]:
    files = [name for name in names if not is_run(name)]
    if len(names) == 1:
        found = sources.measurements(names[0])
    elif files == names:
        found = sources.file_measurements(list(map(Path, files)))
    elif files:
        raise InputError(f"--together takes either runs or files, and {files[0]} is a file")
    else:
        found = [sources.adjusted(sources.catalog.counts(*names))]
    return [recalibrated(each, calibration, sources) for each in found] if calibration else found
