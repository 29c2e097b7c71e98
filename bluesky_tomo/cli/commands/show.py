"""Print a stored result, without fitting again.

For a scan or an imported file, this is its newest result. For a Bell test, a calibration or a
fringe, it is what that run found.
"""

import argparse

from bluesky_tomo.cli.catalog_option import add_catalog_option, catalog_from
from bluesky_tomo.cli.findings import FINDING_KINDS, show_findings
from bluesky_tomo.cli.output import add_result_options, prepare_plot, show_result
from bluesky_tomo.documents.runs import kind_of
from bluesky_tomo.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "uid",
        metavar="UID",
        help="the uid of a run or of a result (5 characters or more), or last for the latest run",
    )
    add_catalog_option(parser)
    add_result_options(parser)


def run(arguments: argparse.Namespace) -> None:
    prepare_plot(arguments.plot)
    with catalog_from(arguments) as db:
        try:
            result = db.result(arguments.uid)
        except InputError:
            if kind_of((stored := db.run(arguments.uid)).start) not in FINDING_KINDS:
                raise
            show_findings(stored, arguments.json, arguments.plot)
            return
    show_result(result, arguments, arguments.plot)
