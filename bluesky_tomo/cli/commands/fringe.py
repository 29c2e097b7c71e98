"""Measure a polarization fringe, and fit its visibility and phase.

One analyzer turns its linear polarization through 180 degrees, while the other stays fixed.
"""

import argparse

from bluesky_tomo.cli import session
from bluesky_tomo.cli.catalog_option import catalog_from
from bluesky_tomo.cli.findings import show_findings
from bluesky_tomo.cli.output import add_output_options, prepare_plot


def add_arguments(parser: argparse.ArgumentParser) -> None:
    session.add_bench_options(parser)
    session.add_input_option(parser)
    add = parser.add_argument
    add(
        "--fixed",
        default="D",
        metavar="STATE|DEG",
        help="what the fixed analyzer passes: a letter, or degrees from the vertical (default: D)",
    )
    add("--turned", metavar="NAME", help="the analyzer that turns (default: the last)")
    add(
        "--points",
        type=int,
        default=18,
        metavar="N",
        help="the number of angles to measure (default: 18)",
    )
    add(
        "--exposure",
        type=float,
        default=1.0,
        metavar="S",
        help="seconds to count per angle (default: 1)",
    )
    add("--seed", type=int, metavar="N", help="the random seed of a simulated bench")
    add_output_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from bluesky_tomo.plans import fringe

    prepare_plot(arguments.plot)
    given = {name: getattr(arguments, name) for name in ("fixed", "turned", "points", "exposure")}
    with session.bench_from(arguments) as bench, catalog_from(arguments, create=True) as db:
        prepared = session.preparing(bench, arguments.input)
        plan = fringe(bench.analyzers, bench.counter, md=session.metadata_from(arguments), **given)
        stored = session.execute(prepared(plan), db)
    show_findings(stored, arguments.json, arguments.plot)
    session.warn_of_unread_input(bench)
