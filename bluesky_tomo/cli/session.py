"""What the commands that drive a bench share."""

import argparse
import logging
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

from bluesky_tomo.cli.catalog_option import add_catalog_option
from bluesky_tomo.cli.interrupt import Interrupt, PauseOnInterrupt
from bluesky_tomo.documents.runs import Run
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


def add_bench_file_option(parser: argparse.ArgumentParser) -> None:
    """Add --bench, for a command that means nothing without one."""
    parser.add_argument("--bench", required=True, metavar="FILE", help="a bench file")


def quiet_libraries() -> None:
    """These log a failure's traceback; a command reports its cause itself."""
    for name in ("bluesky", "caproto", "ophyd"):
        logging.getLogger(name).addHandler(logging.NullHandler())


def bench_from(arguments: argparse.Namespace) -> "Bench":
    """Load the bench. The seed goes to a simulation, and means nothing to real devices."""
    from bluesky_tomo.bench import load_bench
    from bluesky_tomo.bench.profiles import find_bench_file
    from bluesky_tomo.bench.schema import read_bench_file

    quiet_libraries()
    simulation = {} if arguments.time_scale is None else {"time_scale": arguments.time_scale}
    if arguments.seed is not None and read_bench_file(find_bench_file(arguments.bench)).simulated:
        simulation["seed"] = arguments.seed
    return load_bench(arguments.bench, **simulation)


def metadata_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """For the start document."""
    return {} if arguments.sample is None else {"sample": arguments.sample}


def to_stderr(line: str) -> None:
    """Live output goes here, so that standard output holds only results."""
    print(line, file=sys.stderr, flush=True)


def execute(
    plan: Any, db: Any, *callbacks: Any, at_end: Callable[[Run], object] = lambda _: None
) -> Run:
    """Run a plan of one run into a catalog, with a live table, and return the run.

    Ctrl-C aborts it. Once it has begun, `at_end` is given the run, however that ended.
    """
    from bluesky import RunEngine
    from bluesky.utils import RunEngineInterrupted

    from bluesky_tomo.callbacks import TomographyTable
    from bluesky_tomo.interactive.session import unless_abandoned_status

    quiet_libraries()
    interrupt = Interrupt()
    pausing = PauseOnInterrupt(interrupt)
    engine = RunEngine(context_managers=[], during_task=pausing)
    pausing.engine = engine
    engine.loop.set_exception_handler(unless_abandoned_status)
    # A new process would number every run 1, so that db[1] found whichever came last.
    engine.md["scan_id"] = db.last_scan_id()
    documents: list[Any] = []
    ours = [TomographyTable(to_stderr), lambda *pair: documents.append(pair)]
    for callback in (db.insert, *ours, *callbacks):
        engine.subscribe(callback)
    with interrupt, redirect_stdout(sys.stderr):
        try:
            engine(plan)
        except RunEngineInterrupted:
            if engine.state == "paused":
                engine.abort("interrupted")
            raise MeasurementError("interrupted") from None
        finally:
            if documents:
                at_end(run := Run.from_documents(documents))
    if interrupt.requested:
        raise MeasurementError("interrupted as the measurement ended; it is stored")
    return run
