"""Analyse many stored runs again, here or on a Dask cluster.

One bad run does not stop the rest. The same command can be run again after an interruption: runs
that it has already analysed keep their results.
"""

import argparse
import json
import sys
from collections import Counter
from typing import Any

from bluesky_tomo.cli.analysis_options import add_analysis_options, analysis_options
from bluesky_tomo.cli.catalog_option import add_catalog_option, catalog_from
from bluesky_tomo.cli.output import add_output_options
from bluesky_tomo.cli.result_line import result_line
from bluesky_tomo.cli.selection_options import add_selection_options, selection_from
from bluesky_tomo.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("uids", nargs="*", metavar="UID", help="the runs, unless they are selected")
    add("--all", action="store_true", help="select every run")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786")
    add_catalog_option(parser)
    add_output_options(parser, plot=False)
    add_selection_options(parser)
    add_analysis_options(parser)


def run(arguments: argparse.Namespace) -> int:
    options, selection = analysis_options(arguments), selection_from(arguments)
    if [bool(arguments.uids), bool(selection), arguments.all].count(True) != 1:
        raise InputError("give uids, or --since, --until and --where, or --all")

    from tqdm import tqdm

    from bluesky_tomo.batch.reanalysis import outcomes

    tally: Counter[str] = Counter()
    with catalog_from(arguments) as db:
        uids = arguments.uids or _finished(db.measurements(**selection))
        batch = outcomes(db, uids, arguments.scheduler, options)
        for each in tqdm(batch, "Analysing", len(uids), leave=False, unit="run", disable=None):
            tally[each.state] += 1
            if each.result is None:
                tqdm.write(f"bluesky-tomo: {each.uid[:8]}: {each.error}", sys.stderr)
            elif arguments.json:
                tqdm.write(json.dumps(each.result.to_dict(), allow_nan=False))
            else:
                tqdm.write(result_line(each.result))
            sys.stdout.flush()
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
