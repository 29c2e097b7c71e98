"""Emulate the instruments of a bench file, to practise without the hardware.

It writes a copy of the bench file that points at the emulators, and prints the path of that copy
when they are ready. Give the copy to --bench in another terminal. It runs until you press Ctrl-C.
"""

import argparse
from pathlib import Path

from bluesky_tomo.cli import session
from bluesky_tomo.cli.interrupt import Interrupt
from bluesky_tomo.escaping import for_shell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    session.add_bench_option(parser)
    add = parser.add_argument
    add(
        "--copy",
        type=Path,
        metavar="FILE",
        help="where to write the copy (default: NAME.emulated.toml in the current folder)",
    )
    add(
        "--unhomed",
        action="store_true",
        help="start with stages that need homing, as after a power cut",
    )
    add(
        "--epics-port",
        type=int,
        default=0,
        metavar="N",
        help="the port of the emulated EPICS IOC (default: any free port)",
    )
    session.add_time_scale_option(parser)
    add("--seed", type=int, metavar="N", help="the random seed of the simulated counts")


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
        if variables := [
            f"{key}={for_shell(value)}" for key, value in emulation.environment.items()
        ]:
            say(f"Other EPICS clients need {' '.join(variables)}")
        say("In another terminal, give this file to --bench:")
        print(emulation.bench_file, flush=True)
        interrupt.wait()
