"""Parsing, dispatch and exit status."""

import argparse
import gc
import logging
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module

from bluesky_tomo._version import __version__
from bluesky_tomo.cli import commands
from bluesky_tomo.cli.catalog_option import replace_last, require_accepted
from bluesky_tomo.cli.parser import Parser
from bluesky_tomo.cli.terminal import safe_output
from bluesky_tomo.errors import InputError, MeasurementError, installing

FAILED, BAD_INPUT = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 for a result, 2 for bad input and 1 for a failed measurement."""
    # Importing makes many lasting objects, which Python would search for garbage again and again.
    gc.set_threshold(50_000)
    with safe_output():
        return _run(_parser().parse_args(sys.argv[1:] if argv is None else argv))


def _run(arguments: argparse.Namespace) -> int:
    if arguments.debug:
        logging.basicConfig()
        logging.getLogger("bluesky_tomo").setLevel(logging.DEBUG)
    try:
        replace_last(arguments)
        status = arguments.run(arguments) or 0
        require_accepted(arguments)
        return status
    except KeyboardInterrupt:
        return _fail("interrupted", FAILED)
    except BrokenPipeError:
        # The reader, such as `head`, has gone; keep Python from complaining as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if arguments.debug:
            raise
        if isinstance(error, InputError | MeasurementError):
            return _fail(str(error), BAD_INPUT if isinstance(error, InputError) else FAILED)
        if isinstance(error, ModuleNotFoundError):
            message = f"this needs the package {error.name}. {installing()}"
            return _fail(message, FAILED)
        return _fail(f"{type(error).__name__}: {error} (--debug shows where)", FAILED)


def _parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="bluesky-tomo",
        description="Quantum state tomography of photon polarization.",
        epilog="Each command has its own help, as in: bluesky-tomo analyze --help",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = subparsers.add_parser(
            found.name.strip("_").replace("_", "-"),
            help=summary,
            description=module.__doc__,
            # An abbreviation that works today would break when a longer option is added.
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.add_argument(
            "--debug", action="store_true", help="show where in the code an error arose"
        )
        command.set_defaults(run=module.run)
    return parser


def _fail(message: str, status: int) -> int:
    print(f"bluesky-tomo: {message}", file=sys.stderr)
    return status
