"""List the stored measurements, oldest first."""

import argparse
from datetime import datetime
from typing import Any

from bluesky_tomo.analysis.result import Metric
from bluesky_tomo.cli.catalog_option import add_catalog_option, catalog_from
from bluesky_tomo.cli.output import add_output_options, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_catalog_option(parser)
    add_output_options(parser, plot=False)


def run(arguments: argparse.Namespace) -> None:
    with catalog_from(arguments) as db:
        measurements = db.measurements()
    for each in measurements:
        if arguments.json:
            print_json(each)
        else:
            print(_line(each))


def _line(measurement: dict[str, Any]) -> str:
    metrics = measurement["metrics"] or {}
    shown = next((name for name in ("fidelity", "concurrence", "purity") if name in metrics), None)
    cells = [
        measurement["uid"][:8],
        f"{datetime.fromtimestamp(measurement['time']):%Y-%m-%d %H:%M:%S}",
        f"{measurement['n_qubits']} qubit(s)",
        f"{measurement['scheme'] or '':<8}",
        f"{measurement['status']:<10}",
        f"{shown} {Metric(**metrics[shown])}" if shown else "no result",
        " ".join(f"[{code}]" for code in measurement["warnings"] or []),
        str(measurement["sample"] or ""),
    ]
    return "  ".join(filter(None, cells))
