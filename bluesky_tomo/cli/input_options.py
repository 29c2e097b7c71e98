"""The options of `read_counts`, on the command line."""

import argparse
from pathlib import Path
from typing import get_args

from bluesky_tomo.analysis import Counts
from bluesky_tomo.formats import read_counts
from bluesky_tomo.optics.states import Handedness


def add_input_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that say how to read a file of counts."""
    add = parser.add_argument_group("input").add_argument
    add(
        "--handedness",
        choices=get_args(Handedness),
        help="the ket that R stands for (default: H-iV)",
    )
    add("--window", type=float, metavar="SECONDS", help="the coincidence window's full width")


def read_file(path: Path, arguments: argparse.Namespace) -> Counts:
    """A file's counts, read as the options say."""
    return read_counts(path, handedness=arguments.handedness or "H-iV", window=arguments.window)
