"""What the commands that drive a bench share."""

import argparse
import json
import logging
import os
import sys
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

from bluesky_tomo.analysis.counts import INPUT
from bluesky_tomo.cli.catalog_option import add_catalog_option
from bluesky_tomo.cli.interrupt import Interrupt, PauseOnInterrupt
from bluesky_tomo.documents.runs import Run, short_uid
from bluesky_tomo.documents.scans import SCAN, SIMULATED_BENCH
from bluesky_tomo.errors import InputError, MeasurementError

if TYPE_CHECKING:
    from bluesky_tomo.bench import Bench

BENCH_VARIABLE, DEFAULT_BENCH = "BLUESKY_TOMO_BENCH", "bell"


def add_bench_option(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add --bench. Without it or the variable, `default` is simulated, or the command refuses."""
    otherwise = f", or the simulated {default}" if default else ""
    parser.add_argument(
        "--bench",
        metavar="NAME|FILE",
        help=f"a bench file, or the name of a simulated bench "
        f"(default: ${BENCH_VARIABLE}{otherwise})",
    )


def add_time_scale_option(parser: argparse.ArgumentParser) -> None:
    """Add --time-scale."""
    text = "real seconds per simulated second; with 0, a simulation does not wait at all"
    parser.add_argument("--time-scale", type=float, metavar="X", help=text)


def add_bench_options(parser: argparse.ArgumentParser) -> None:
    """Add --bench, --time-scale, --sample and --catalog."""
    add_bench_option(parser, DEFAULT_BENCH)
    add_time_scale_option(parser)
    add = parser.add_argument
    add("--sample", metavar="NAME", help="a name for what is measured; it is stored with the run")
    add_catalog_option(parser)


def add_input_option(parser: argparse.ArgumentParser, text: str = "") -> None:
    """Add --input, for a command that measures a state."""
    parser.add_argument(
        "--input",
        type=str.upper,
        metavar="LABEL",
        help=f"on a bench with preparers: send this state into the sample, such as DH{text}",
    )


def preparing(bench: "Bench", label: str | None, needed: bool = True) -> Callable[[Any], Any]:
    """Check --input. Returns what makes a plan set the preparers to it first."""
    from bluesky import plan_stubs, preprocessors
    from bluesky.utils import FailedStatus

    if label is None:
        if bench.preparers and needed:
            raise InputError(
                "this bench has preparers: say what they are to send, as in "
                f"--input {'DHH'[: len(bench.preparers)]}"
            )
        return lambda plan: plan
    if not bench.preparers:
        raise InputError("--input needs a bench with [[preparers]]")
    if len(label) != len(bench.preparers) or not set(label) <= set("HVDARL"):
        raise InputError(
            f"--input takes one of H, V, D, A, R and L for each of the {len(bench.preparers)} "
            f"preparer(s), not {label!r}"
        )

    def prepared(plan: Any) -> Any:
        try:
            for preparer, letter in zip(bench.preparers, label, strict=True):
                yield from plan_stubs.mv(preparer, letter)
        except FailedStatus as failure:
            raise MeasurementError(str(failure.__cause__ or failure)) from failure
        return (yield from preprocessors.inject_md_wrapper(plan, {INPUT: label}))

    return prepared


def bench_named(arguments: argparse.Namespace) -> str:
    """The bench of --bench or of the variable, for a command that means nothing without one."""
    from bluesky_tomo.bench.profiles import find_bench_file

    if arguments.bench is not None:
        return arguments.bench
    if not (name := os.environ.get(BENCH_VARIABLE, "").strip()):
        raise InputError(f"no bench is named: give --bench FILE, or set {BENCH_VARIABLE}")
    try:
        find_bench_file(name)
    except InputError as error:
        raise InputError(f"{BENCH_VARIABLE}: {error}") from None
    return name


def warn_if_unnamed(arguments: argparse.Namespace) -> bool:
    """Say so if no bench is named, and return whether none is."""
    if unnamed := arguments.bench is None and not os.environ.get(BENCH_VARIABLE, "").strip():
        to_stderr(
            f"No bench is named, so these counts are simulated (the profile {DEFAULT_BENCH}).\n"
            f"To measure on your own bench, give --bench FILE, or set {BENCH_VARIABLE}."
        )
    return unnamed


def quiet_libraries() -> None:
    """These log a failure's traceback; a command reports its cause itself."""
    for name in ("bluesky", "caproto", "ophyd"):
        logging.getLogger(name).addHandler(logging.NullHandler())


def bench_from(
    arguments: argparse.Namespace,
    earlier: Run | None = None,
    defaults: dict[str, Any] | None = None,
) -> "Bench":
    """Load the bench, by default that of an earlier run.

    The seed, and `defaults` for other keys of [simulation], go only to a simulated bench.
    """
    from bluesky_tomo.bench import load_bench
    from bluesky_tomo.bench.profiles import find_bench_file
    from bluesky_tomo.bench.schema import read_bench_file

    quiet_libraries()
    if earlier is not None:
        name, defaults = _bench_of(earlier, arguments.bench)
    else:
        name = DEFAULT_BENCH if warn_if_unnamed(arguments) else bench_named(arguments)
    simulation = {}
    if read_bench_file(find_bench_file(name)).simulated:
        simulation = (defaults or {}) | ({} if arguments.seed is None else {"seed": arguments.seed})
    if arguments.time_scale is not None:
        simulation["time_scale"] = arguments.time_scale
    return load_bench(name, **simulation)


def _bench_of(run: Run, given: str | None) -> tuple[str, dict[str, Any]]:
    """A scan's bench unless another is given, and the keywords that it was loaded with."""
    from bluesky_tomo.bench.profiles import find_bench_file

    tomo, what = run.tomo(SCAN), f"run {short_uid(run.start)}"
    recorded, source = tomo.get("bench", {}), tomo["counter"]["description"]
    # Older runs, and those of devices that came from no file, name at most a profile.
    profile = source.removeprefix(SIMULATED_BENCH) if source.startswith(SIMULATED_BENCH) else None
    name = given or recorded.get("file") or profile or os.environ.get(BENCH_VARIABLE)
    if not name:
        raise InputError(f"{what} does not name its bench file: give it with --bench")
    try:
        find_bench_file(name)
    except InputError:
        if given:
            raise
        raise InputError(f"{what} was taken on {name}, which is not here: give --bench") from None
    to_stderr(f"Continuing {what} on the bench {name}.")
    return name, json.loads(recorded.get("simulation", "{}"))


def metadata_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """For the start document."""
    return {} if arguments.sample is None else {"sample": arguments.sample}


def to_stderr(line: str) -> None:
    """Live output goes here, so that standard output holds only results."""
    print(line, file=sys.stderr, flush=True)


def warn_of_unread_input(bench: "Bench") -> None:
    """Piped counts that were left over may mean that every count went to the wrong setting."""
    from bluesky_tomo.drivers.manual.devices import TypedCounter
    from bluesky_tomo.drivers.manual.keyboard import unread_line

    if isinstance(bench.counter, TypedCounter) and (line := unread_line()):
        to_stderr(
            f"WARNING: the input has more lines than the run has settings, from {line[:40]!r} on. "
            "Check that each count went to its own setting."
        )


def execute(
    plan: Any, db: Any, *callbacks: Any, at_end: Callable[[Run], object] = lambda _: None
) -> Run:
    """Run a plan of one run into a catalog, with a live table, and return the run.

    Ctrl-C aborts it. Once it has begun, `at_end` is given the run, however that ended.
    """
    from bluesky_tomo.callbacks import TomographyTable

    documents: list[Any] = []
    ours = [TomographyTable(to_stderr), lambda *pair: documents.append(pair)]
    try:
        # A new process would number every run 1, so that db[1] found whichever came last.
        interrupted = drive(plan, [db.insert, *ours, *callbacks], scan_id=db.last_scan_id())
    finally:
        if began := bool(documents) and documents[0][0] == "start":
            at_end(run := Run.from_documents(documents))
    ending = run.stop["exit_status"] if began and run.stop is not None else None
    if interrupted:
        finished = " as the measurement ended; it is stored" if ending == "success" else ""
        raise MeasurementError(f"interrupted{finished}")
    if ending == "abort":
        raise MeasurementError(f"run {short_uid(run.start)} was left unfinished; it is stored")
    return run


def drive(plan: Any, callbacks: Iterable[Any] = (), **metadata: Any) -> bool:
    """Run a plan, with what it prints on standard error. Returns whether Ctrl-C aborted it."""
    from bluesky import RunEngine
    from bluesky.utils import RunEngineInterrupted

    from bluesky_tomo.interactive.session import unless_abandoned_status

    quiet_libraries()
    interrupt = Interrupt()
    pausing = PauseOnInterrupt(interrupt)
    pausing.engine = engine = RunEngine(metadata, context_managers=[], during_task=pausing)
    engine.loop.set_exception_handler(unless_abandoned_status)
    for callback in callbacks:
        engine.subscribe(callback)
    with interrupt, redirect_stdout(sys.stderr):
        try:
            engine(plan)
        except RunEngineInterrupted:
            if engine.state == "paused":
                engine.abort("interrupted")
            return True
    return interrupt.requested
