"""What the commands that drive a bench share."""

import argparse
import logging
import sys
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

from bluesky_tomo.cli.catalog_option import add_catalog_option
from bluesky_tomo.errors import MeasurementError

if TYPE_CHECKING:
    from bluesky_tomo.bench import Bench


def add_bench_options(parser: argparse.ArgumentParser) -> None:
    """Add --bench, --time-scale, --sample and --catalog."""
    add = parser.add_argument
    add(
        "--bench",
        default="bell",
        metavar="NAME|FILE",
        help="a bench file, or a simulated profile (default: bell)",
    )
    add(
        "--time-scale",
        type=float,
        metavar="X",
        help="real seconds a simulated second; 0 is instant",
    )
    add("--sample", metavar="NAME", help="what is measured, for the record")
    add_catalog_option(parser)


def bench_from(arguments: argparse.Namespace) -> "Bench":
    """Load the bench. The seed goes to a simulation, and means nothing to real devices."""
    from bluesky_tomo.bench import load_bench
    from bluesky_tomo.bench.profiles import find_bench_file
    from bluesky_tomo.bench.tables import read_toml

    simulation = {} if arguments.time_scale is None else {"time_scale": arguments.time_scale}
    if arguments.seed is not None and "simulation" in read_toml(find_bench_file(arguments.bench)):
        simulation["seed"] = arguments.seed
    return load_bench(arguments.bench, **simulation)


def metadata_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """For the start document."""
    return {} if arguments.sample is None else {"sample": arguments.sample}


def to_stderr(line: str) -> None:
    """Live output goes here, so that standard output holds only results."""
    print(line, file=sys.stderr, flush=True)


def execute(plan: Any, db: Any, callbacks: Iterable[Callable[..., object]]) -> Any:
    """Run a plan into a catalog, and return its value. Ctrl-C aborts it."""
    from bluesky import RunEngine
    from bluesky.utils import DuringTask, RunEngineInterrupted

    from bluesky_tomo.cli.interrupt import PauseOnInterrupt

    # These log a failure's traceback; the command reports its cause itself.
    for name in ("bluesky", "ophyd"):
        logging.getLogger(name).addHandler(logging.NullHandler())
    engine = RunEngine(
        context_managers=[PauseOnInterrupt], during_task=DuringTask(), call_returns_result=True
    )
    # A new process would number every run 1, so that db[1] found whichever came last.
    engine.md["scan_id"] = db.last_scan_id()
    for callback in (db.insert, *callbacks):
        engine.subscribe(callback)
    with redirect_stdout(sys.stderr):
        try:
            return engine(plan).plan_result
        except RunEngineInterrupted:
            engine.abort("interrupted")
            raise MeasurementError("interrupted") from None
