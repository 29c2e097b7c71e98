"""List the stored measurements, oldest first.

With --csv, print a table instead. It has a row per measurement, with every metric of that
measurement's newest result.
"""

import argparse
import json
from datetime import datetime
from numbers import Number
from typing import Any

import numpy as np

from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.cli.catalog_option import add_catalog_option, catalog_from
from bluesky_tomo.cli.output import add_output_options, print_json
from bluesky_tomo.cli.result_line import headline
from bluesky_tomo.cli.selection_options import add_selection_options, selection_from
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import for_spreadsheet, for_terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_catalog_option(parser)
    add_output_options(parser, plot=False)
    add = parser.add_argument
    add("--csv", action="store_true", help="print a CSV table with all metrics")
    add(
        "--column",
        action="append",
        default=[],
        metavar="KEY",
        help="add this entry of the runs' metadata to the CSV table, such as plan_args.exposure; "
        "may be repeated",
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
            _print_table(db.metrics(*arguments.column, **selection))
            return
        measurements = db.measurements(**selection)
    for each in measurements:
        if arguments.json:
            print_json(each | {key: _strict(each[key]) for key in ("sample", "scan_id")})
        else:
            print(_line(each))


def _print_table(table: Any) -> None:
    def cell(value: Any) -> Any:
        is_plain = value is None or isinstance(value, Number | datetime)
        return value if is_plain else for_spreadsheet(str(value))

    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        # As objects, or pandas would make 7 into 7.0 in a column with gaps.
        table[name] = np.array([cell(each) for each in table[name]], object)
    print(table.rename(index=cell, columns=cell).to_csv(lineterminator="\n"), end="")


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
        f"{'process of ' * measurement['process']}{measurement['n_qubits']} qubit(s)",
        f"{measurement['scheme'] or '':<8}",
        f"{measurement['status']:<10}",
        headline(metrics, measurement["warnings"]) if metrics else "no result",
        f"({measurement['view']})" if measurement["view"] else "",
        "(simulated)" if measurement["simulated"] else "",
        "" if measurement["sample"] is None else str(measurement["sample"]),
    ]
    return for_terminal("  ".join(filter(None, cells)))
