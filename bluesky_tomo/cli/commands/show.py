"""Print a run's newest stored result, with no new fit."""

import argparse

from bluesky_tomo.cli.catalog_option import add_catalog_option, catalog_from
from bluesky_tomo.cli.output import add_output_options, prepare_plot, show_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("uid", metavar="UID", help="a raw run's uid, or a result's own")
    add_catalog_option(parser)
    add_output_options(parser)


def run(arguments: argparse.Namespace) -> None:
    prepare_plot(arguments.plot)
    with catalog_from(arguments) as db:
        result = db.result(arguments.uid)
    show_result(result, arguments.json, arguments.plot)
