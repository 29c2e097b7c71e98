"""Emulate a bench file's instruments on this computer, to rehearse without them.

It writes a copy of the file that points at the emulators, prints that copy's path once they are
ready, and runs until Ctrl-C.
"""

import argparse
from pathlib import Path

from bluesky_tomo.cli import session
from bluesky_tomo.cli.interrupt import Interrupt


def add_arguments(parser: argparse.ArgumentParser) -> None:
    session.add_bench_option(parser)
    add = parser.add_argument
    add("--copy", type=Path, metavar="FILE", help="the copy (default: NAME.emulated.toml, here)")
    add("--unhomed", action="store_true", help="start as after a power cut")
    add("--epics-port", type=int, default=0, metavar="N", help="the IOC's port (default: any)")
    session.add_time_scale_option(parser)
    add("--seed", type=int, metavar="N", help="seeds the counts")


def run(arguments: argparse.Namespace) -> None:
    from bluesky_tomo.bench.emulation import emulate

    session.quiet_libraries()
    given = {key: getattr(arguments, key) for key in ("time_scale", "seed")}
    emulators = emulate(
        session.bench_named(arguments),
        arguments.copy,
        homed=not arguments.unhomed,
        epics_port=arguments.epics_port,
        **{key: value for key, value in given.items() if value is not None},
    )
    with Interrupt() as interrupt, emulators as emulation:
        say = session.to_stderr
        say(f"Emulating {', '.join(emulation.instruments)} until Ctrl-C.")
        if variables := [f"{key}={value}" for key, value in emulation.environment.items()]:
            say(f"Other EPICS clients need {' '.join(variables)}")
        say("In another terminal, give this file to --bench:")
        print(emulation.bench_file, flush=True)
        interrupt.wait()
