"""Results on standard output and in figures."""

import argparse
import json
from pathlib import Path
from typing import Any

from bluesky_tomo.analysis import Result
from bluesky_tomo.errors import InputError

_FIGURE_TYPES = (".png", ".svg", ".pdf")


def add_output_options(parser: argparse.ArgumentParser, plot: bool = True) -> None:
    """Add --json and --plot."""
    parser.add_argument("--json", action="store_true", help="print only JSON, one line a result")
    if plot:
        parser.add_argument(
            "--plot", type=Path, metavar="FILE", help="save a figure (PNG, SVG or PDF)"
        )


def prepare_plot(path: Path | None) -> None:
    """Refuse, before any long work, a figure that could not be saved."""
    if path is None:
        return
    if path.suffix.lower() not in _FIGURE_TYPES or path.is_dir():
        raise InputError(f"--plot: {path} must be a file ending in {', '.join(_FIGURE_TYPES)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"--plot: cannot make the folder {path.parent}: {error.strerror}"
        ) from None


def print_json(data: Any) -> None:
    """One line of strict JSON."""
    print(json.dumps(data, allow_nan=False), flush=True)


def show_result(result: Result, as_json: bool, plot: Path | None) -> None:
    """Print a result, then save its figure."""
    if as_json:
        print_json(result.to_dict())
    else:
        print(f"{result}\n", flush=True)
    if plot is not None:
        from matplotlib.figure import Figure

        from bluesky_tomo.display.overview import SIZE, draw_overview

        figure = Figure(SIZE)
        draw_overview(figure, result)
        try:
            figure.savefig(plot, dpi=150)
        except OSError as error:
            raise InputError(f"--plot: cannot write {plot}: {error.strerror}") from None
