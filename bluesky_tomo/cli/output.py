"""Results on standard output and in files."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bluesky_tomo.analysis import Result
from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.display.figures import FIGURE_TYPES, save_figure
from bluesky_tomo.display.saving import prepare
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import for_terminal


def add_output_options(parser: argparse.ArgumentParser, plot: bool = True) -> None:
    """Add --json and --plot."""
    parser.add_argument("--json", action="store_true", help="print only JSON, one line per result")
    if plot:
        parser.add_argument(
            "--plot", type=Path, metavar="FILE", help="save a figure to this PNG, SVG or PDF file"
        )


def prepare_output(option: str, path: Path, suffixes: Sequence[str]) -> None:
    """Refuse, before any long work, a file that could not be saved."""
    try:
        prepare(path, suffixes)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def prepare_plot(path: Path | None) -> None:
    """The same, for --plot."""
    if path is not None:
        prepare_output("--plot", path, FIGURE_TYPES)


def print_json(data: Any) -> None:
    """One line of strict JSON."""
    print(json.dumps(data, allow_nan=False), flush=True)


def print_failure(source: str, error: InputError) -> None:
    """Report one source's fault, in a command that goes on to the others."""
    name, message = for_terminal(source), for_terminal(error)
    where = "" if name in message or for_terminal(Path(source)) in message else f"{name}: "
    print(f"bluesky-tomo: {where}{error}", file=sys.stderr)


def print_warnings(warnings: Sequence[Caveat]) -> None:
    """Warnings go to standard error when the result itself is not printed."""
    for each in warnings:
        print(f"WARNING {each.code}: {each.message}", file=sys.stderr)


def add_result_options(parser: argparse.ArgumentParser) -> None:
    """Add those that `show_result` follows: --json, --plot and --full."""
    add_output_options(parser)
    parser.add_argument(
        "--full", action="store_true", help="print every metric, error and assumption"
    )


def show_result(result: Result, arguments: argparse.Namespace, plot: Path | None) -> None:
    """Print a result, then save its figure."""
    if arguments.json:
        print_json(result.to_dict())
    else:
        print(f"{result.details() if arguments.full else result}\n", flush=True)
    if plot is not None:
        save_figure(result, plot)
