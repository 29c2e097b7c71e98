"""Write a result as one self-contained HTML page, for a logbook.

For a stored run, its newest result is used. If you give any input or analysis option, the run is
analysed again first.
"""

import argparse
from pathlib import Path

from bluesky_tomo.cli.output import prepare_output, print_warnings
from bluesky_tomo.cli.sources import SOURCE_HELP, Sources, add_source_options
from bluesky_tomo.display.report import REPORT_TYPES, write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help=SOURCE_HELP)
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="the page to write (default: SOURCE-report.html in the current folder)",
    )
    add_source_options(parser)


def run(arguments: argparse.Namespace) -> None:
    source = arguments.source
    path = arguments.output or Path(f"{Path(source).absolute().stem}-report.html")
    with Sources(arguments) as sources:
        prepare_output("--output", path, REPORT_TYPES)
        result = sources.stored_result(source) or sources.analyzed(sources.counts(source))
    print_warnings(result.warnings)
    write_report(result, path)
    print(path)
