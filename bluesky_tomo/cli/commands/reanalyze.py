"""Analyse many stored runs again, here or on a Dask cluster.

A run that cannot be analysed does not stop the others. If the command is interrupted, run it again.
It then skips the runs that it has already analysed.
"""

import argparse
import sys
from collections import Counter
from typing import Any

from bluesky_tomo.cli.analysis_options import add_analysis_options, analysis_options
from bluesky_tomo.cli.catalog_option import add_catalog_option, catalog_from
from bluesky_tomo.cli.input_options import add_input_options, input_options
from bluesky_tomo.cli.output import add_output_options, print_json
from bluesky_tomo.cli.result_line import result_line
from bluesky_tomo.cli.selection_options import add_selection_options, selection_from
from bluesky_tomo.display.progress import bar_stream
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import GATING, ReadOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "uids",
        nargs="*",
        metavar="UID",
        help="the runs' uids, or last; leave them out if you use --all or the selection options",
    )
    add("--all", action="store_true", help="analyse every run in the catalog")
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="do the fits on this Dask scheduler, such as tcp://127.0.0.1:8786 (default: here)",
    )
    add_catalog_option(parser)
    add_output_options(parser, plot=False)
    add_selection_options(parser)
    add_input_options(parser, only=(*GATING, "unpolarized"))
    add_analysis_options(parser)


def run(arguments: argparse.Namespace) -> int:
    options, selection = analysis_options(arguments), selection_from(arguments)
    gating = ReadOptions(**input_options(arguments))
    if [bool(arguments.uids), bool(selection), arguments.all].count(True) != 1:
        raise InputError("give uids, or --since, --until and --where, or --all")

    from tqdm import tqdm

    from bluesky_tomo.batch.reanalysis import outcomes

    tally: Counter[str] = Counter()
    with catalog_from(arguments) as db:
        uids = arguments.uids or _finished(db.measurements(**selection))
        batch = outcomes(db, uids, arguments.scheduler, options, gating)
        bar = tqdm(
            batch, "Analysing", len(uids), leave=False, file=bar_stream(), unit="run", disable=None
        )
        for each in bar:
            tally[each.state] += 1
            bar.clear()
            if each.result is None:
                print(f"bluesky-tomo: {each.uid[:8]}: {each.error}", file=sys.stderr)
            elif arguments.json:
                print_json(each.result.to_dict())
            else:
                print(result_line(each.result), flush=True)
            bar.refresh()
    print(
        f"{tally['new']} new, {tally['kept']} kept from before, {tally['failed']} failed",
        file=sys.stderr,
    )
    return 2 if tally["failed"] else 0


def _finished(measurements: list[dict[str, Any]]) -> list[str]:
    uids = [each["uid"] for each in measurements if each["status"] == "success"]
    if left_out := len(measurements) - len(uids):
        print(f"Leaving out {left_out} run(s) that did not finish.", file=sys.stderr)
    if not uids:
        raise InputError("the catalog has no finished run that matches")
    return uids
