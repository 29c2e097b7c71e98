"""Send a bench's rotation stages to their home positions.

Many stages need this after they are switched on. No other command homes them.
"""

import argparse

from bluesky_tomo.cli import session
from bluesky_tomo.cli.interrupt import ending_as_by_ctrl_c
from bluesky_tomo.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    session.add_bench_option(parser)
    parser.add_argument(
        "plates",
        nargs="*",
        metavar="PLATE",
        help="a plate to home, such as alice_hwp (default: every plate that can be homed)",
    )


@ending_as_by_ctrl_c()
def run(arguments: argparse.Namespace) -> None:
    from bluesky_tomo.bench.assembly import open_bench
    from bluesky_tomo.bench.bench import require_success

    session.quiet_libraries()
    bench, failures = open_bench(session.bench_named(arguments))
    with bench:
        # A counter that is still switched off is no reason not to home.
        wanted = arguments.plates or bench.plates
        require_success({name: cause for name, cause in failures.items() if name in wanted})
        if not (homed := bench.home(*arguments.plates)):
            raise InputError(f"{bench.path} has no stage that can be homed from here")
    for name in wanted:
        print(f"{name}: {'homed' if name in homed else 'cannot be homed from here'}")
