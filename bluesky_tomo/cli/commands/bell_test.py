"""Measure the CHSH value S, with its error."""

import argparse

from bluesky_tomo.analysis.experiments.chsh import BELL_STATES
from bluesky_tomo.cli import session
from bluesky_tomo.cli.analysis_options import add_frame_option, earlier_result
from bluesky_tomo.cli.catalog_option import catalog_from
from bluesky_tomo.cli.findings import show_findings
from bluesky_tomo.cli.output import add_output_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    session.add_bench_options(parser)
    session.add_input_option(parser)
    add = parser.add_argument
    choice = parser.add_mutually_exclusive_group().add_argument
    choice(
        "--state",
        choices=BELL_STATES,
        help="measure at the standard angles for this Bell state "
        "(default: phi+, or the target of --frame)",
    )
    choice("--best-for", metavar="UID", help="use the best settings for that run's stored result")
    add_frame_option(add, "measure as if that result's compensating plates were in the beam")
    add("--exposure", type=float, default=1.0, metavar="S", help="seconds per setting (default: 1)")
    add("--seed", type=int, metavar="N", help="the random seed of a simulated bench")
    add_output_options(parser, plot=False)


def run(arguments: argparse.Namespace) -> None:
    from bluesky_tomo.plans import bell_test

    frame = earlier_result(arguments, "frame")
    bench, md = session.bench_from(arguments), session.metadata_from(arguments)
    with bench, catalog_from(arguments, create=arguments.best_for is None) as db:
        prepared = session.preparing(bench, arguments.input)
        state = arguments.state if arguments.best_for is None else db.result(arguments.best_for)
        plan = bell_test(
            bench.analyzers,
            bench.counter,
            state=state,
            frame=frame,
            exposure=arguments.exposure,
            md=md,
        )
        stored = session.execute(prepared(plan), db)
    show_findings(stored, arguments.json, None)
    session.warn_of_unread_input(bench)
