"""Reconstruct states from files of counts, or from stored runs.

The result of a stored run is added to the catalog; nothing already there changes.
"""

import argparse
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from bluesky_tomo.analysis import Counts
from bluesky_tomo.cli.analysis_options import add_analysis_options, analysis_options
from bluesky_tomo.cli.catalog_option import add_catalog_option, catalog_from
from bluesky_tomo.cli.input_options import add_input_options, read_file
from bluesky_tomo.cli.output import add_output_options, prepare_plot, show_result
from bluesky_tomo.errors import InputError
from bluesky_tomo.pipeline import analyze

_UID = re.compile(r"[0-9a-f][0-9a-f-]{4,35}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "sources", nargs="+", metavar="SOURCE", help="a file, or a run's uid (5 characters or more)"
    )
    add("--together", action="store_true", help="take the stored runs as one measurement")
    add(
        "--calibration", type=Path, metavar="FILE", help="a newer plate calibration for stored runs"
    )
    add_catalog_option(parser)
    add_output_options(parser)
    add_input_options(parser)
    add_analysis_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Analyse every source that can be. A bad one does not stop the rest."""
    options = analysis_options(arguments)
    prepare_plot(arguments.plot)
    groups = [arguments.sources] if arguments.together else [[each] for each in arguments.sources]
    status = 0
    with ExitStack() as stack:
        catalog = cache(lambda: stack.enter_context(catalog_from(arguments)))
        for number, sources in enumerate(groups, 1):
            plot = arguments.plot
            if plot is not None and len(groups) > 1:
                plot = plot.with_stem(f"{plot.stem}-{number}")
            try:
                result = analyze(_counts(sources, arguments, catalog), **options)
                if result.raw_uids:
                    result = catalog().store(result)
                show_result(result, arguments.json, plot)
            except InputError as error:
                where = "" if sources[0] in str(error) else f"{' '.join(sources)}: "
                print(f"bluesky-tomo: {where}{error}", file=sys.stderr)
                status = 2
    return status


def _counts(
    sources: list[str], arguments: argparse.Namespace, catalog: Callable[[], Any]
) -> Counts:
    for source in sources:
        if Path(source).exists() or not _UID.fullmatch(source):
            if len(sources) > 1 or arguments.calibration:
                raise InputError(
                    f"--together and --calibration take stored runs, not the file {source}"
                )
            return read_file(Path(source), arguments)
    counts = catalog().counts(*sources)
    if arguments.calibration:
        counts = _recalibrated(counts, arguments.calibration, catalog())
    if arguments.window is not None:
        counts = replace(counts, window=arguments.window)
    return counts.with_handedness(arguments.handedness or counts.handedness)


def _recalibrated(counts: Counts, path: Path, db: Any) -> Counts:
    from bluesky_tomo.bench.calibration_file import read_calibrations
    from bluesky_tomo.documents.layout import Layout
    from bluesky_tomo.documents.scans import SCAN

    fitted = read_calibrations(path)
    analyzers = Layout.from_dict(db.run(counts.raw_uids[-1]).tomo(SCAN)).analyzers
    if not fitted.keys() & {each.name for each in analyzers}:
        names = ", ".join(each.name for each in analyzers)
        raise InputError(f"{path} calibrates none of this run's analyzers ({names})")
    return counts.recalibrated([fitted.get(each.name, each.geometry) for each in analyzers])
