"""--time-resolved and --gate-scan: many results from the histograms of one measurement."""

import argparse
from pathlib import Path
from typing import Any

from bluesky_tomo.analysis import Counts
from bluesky_tomo.analysis.delays.together import METRICS
from bluesky_tomo.analysis.histograms import seconds_of
from bluesky_tomo.cli.output import print_json
from bluesky_tomo.delays import gate_scan, time_resolved
from bluesky_tomo.errors import InputError


def add_series_options(parser: argparse.ArgumentParser) -> None:
    """Add those that `show_series` follows."""
    group = parser.add_argument_group("results against delay (these are not stored)")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--time-resolved",
        metavar="WIDTH",
        help="give a state for each bin of this width, such as 100ps, and fit the precession",
    )
    add(
        "--gate-scan",
        action="store_true",
        help="show how the fidelity trades against the rate as the gate widens",
    )
    group.add_argument(
        "--plot-metric",
        choices=METRICS,
        help="what --plot then draws (default: the fidelity and the concurrence)",
    )


def wants_series(arguments: argparse.Namespace) -> bool:
    """Whether either was given. Refuses what cannot go with them."""
    if arguments.time_resolved is None and not arguments.gate_scan:
        if arguments.plot_metric:
            raise InputError("--plot-metric is for --time-resolved and --gate-scan")
        return False
    if arguments.jointly or arguments.save_calibration:
        raise InputError("fit the plates first, and give them here with --calibration")
    if arguments.time_resolved is not None:
        seconds_of("--time-resolved", arguments.time_resolved)
    return True


def show_series(
    counts: Counts, options: dict[str, Any], arguments: argparse.Namespace, plot: Path | None
) -> None:
    """Analyse and print, then save the figure."""
    series = (
        gate_scan(counts, **options)
        if arguments.gate_scan
        else time_resolved(counts, arguments.time_resolved, **options)
    )
    if arguments.json:
        for line in series.to_dicts():
            print_json(line)
    else:
        print(f"{series.text(arguments.full)}\n", flush=True)
    if plot is not None:
        series.plot(plot, arguments.plot_metric)
