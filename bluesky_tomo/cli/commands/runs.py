"""List the stored measurements, oldest first.

With --csv they come as a table with every metric of each one's newest result.
"""

import argparse
import json
import sys
from datetime import datetime
from typing import Any

from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.cli.catalog_option import add_catalog_option, catalog_from
from bluesky_tomo.cli.output import add_output_options, print_json
from bluesky_tomo.cli.result_line import headline
from bluesky_tomo.cli.selection_options import add_selection_options, selection_from
from bluesky_tomo.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_catalog_option(parser)
    add_output_options(parser, plot=False)
    add = parser.add_argument
    add("--csv", action="store_true", help="print a table of all metrics")
    add(
        "--column",
        action="append",
        default=[],
        metavar="KEY",
        help="a key of the start document to add to that table; may be repeated",
    )
    add_selection_options(parser)


def run(arguments: argparse.Namespace) -> None:
    selection = selection_from(arguments)
    if arguments.csv and arguments.json:
        raise InputError("give --csv or --json, not both")
    if arguments.column and not arguments.csv:
        raise InputError("--column needs --csv")
    with catalog_from(arguments) as db:
        if arguments.csv:
            db.metrics(*arguments.column, **selection).to_csv(sys.stdout, lineterminator="\n")
            return
        measurements = db.measurements(**selection)
    for each in measurements:
        if arguments.json:
            print_json(each | {key: _strict(each[key]) for key in ("sample", "scan_id")})
        else:
            print(_line(each))


def _strict(value: Any) -> Any:
    """A user's own metadata as it is, or as text if JSON cannot hold it."""
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return str(value)
    return value


def _line(measurement: dict[str, Any]) -> str:
    metrics = {name: Metric(**each) for name, each in (measurement["metrics"] or {}).items()}
    cells = [
        measurement["uid"][:8],
        f"{datetime.fromtimestamp(measurement['time']):%Y-%m-%d %H:%M:%S}",
        f"{measurement['n_qubits']} qubit(s)",
        f"{measurement['scheme'] or '':<8}",
        f"{measurement['status']:<10}",
        headline(metrics, measurement["warnings"]) if metrics else "no result",
        "(simulated)" if measurement["simulated"] else "",
        "" if measurement["sample"] is None else str(measurement["sample"]),
    ]
    return "  ".join(filter(None, cells))
