"""Measure each waveplate's zero angle and retardance, and save them for later scans.

First put a linear polarizer in front of each analyzer. Use --light to say which polarization it
passes. On a bench with preparers, also take the sample out.
"""

import argparse
from functools import partial

from bluesky_tomo.cli import session
from bluesky_tomo.cli.catalog_option import catalog_from
from bluesky_tomo.cli.findings import save_calibration_figure, show_findings
from bluesky_tomo.cli.output import add_output_options, prepare_plot


def add_arguments(parser: argparse.ArgumentParser) -> None:
    session.add_bench_options(parser)
    add = parser.add_argument
    add(
        "--light",
        metavar="H|V|D|A|DEG",
        help="what the polarizers pass: a letter, or degrees from the vertical (default: H)",
    )
    add(
        "--exposure",
        type=float,
        metavar="S",
        help="seconds to count at each of the 48 settings (default: 3)",
    )
    add(
        "--only",
        nargs="+",
        metavar="NAME",
        help="the analyzers and preparers to calibrate (default: all)",
    )
    add(
        "--max-shift",
        type=float,
        metavar="DEG",
        help="refuse the fit if it moves a plate's zero by more degrees than this (default: 10)",
    )
    add("--seed", type=int, metavar="N", help="the random seed of a simulated bench")
    add_output_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from bluesky_tomo.bench import calibrate_bench

    given = {name: getattr(arguments, name) for name in ("light", "exposure", "only", "max_shift")}
    given = {name: value for name, value in given.items() if value is not None}
    prepare_plot(arguments.plot)
    bench = session.bench_from(arguments)
    # The figure is of most use when the fit is refused.
    draw = partial(save_calibration_figure, path=arguments.plot)
    with bench, catalog_from(arguments, create=True) as db:
        plan = calibrate_bench(bench, md=session.metadata_from(arguments), **given)
        stored = session.execute(plan, db, at_end=draw)
    show_findings(stored, arguments.json, None, file=str(bench.calibration_file))
    if not arguments.json:
        print(f"Saved to {bench.calibration_file}")
    session.warn_of_unread_input(bench)
