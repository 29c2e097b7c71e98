"""Measure a state or a process on a bench, reconstruct it and store both.

On a bench with preparers, it measures the process of the sample.
"""

import argparse
from contextlib import ExitStack
from functools import partial
from typing import Any

from bluesky_tomo.analysis.counts import INPUT
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.suitability import check_options
from bluesky_tomo.cli import continuation, session
from bluesky_tomo.cli.analysis_options import add_analysis_options, analysis_options
from bluesky_tomo.cli.catalog_option import catalog_from
from bluesky_tomo.cli.output import add_result_options, prepare_plot, show_result
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.limits import MOST_REPEATS, checked_exposure, positive_integer
from bluesky_tomo.optics.schemes import SCHEME_NAMES

_FIXED_OPTIONS = ("scheme", "exposure", "repeats", "interleave", "order")
_PRECISION_OPTIONS = ("precision", "metric", "max_time")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    session.add_bench_options(parser)
    add = parser.add_argument
    add(
        "--scheme",
        choices=SCHEME_NAMES,
        help="the settings (default: james16 for two qubits). For a process, stokes is minimal and "
        "pauli over-complete (default: pauli for one qubit, else stokes)",
    )
    add("--exposure", type=float, metavar="S", help="seconds per setting (default: 1)")
    add("--repeats", type=int, metavar="N", help="counts at each setting (default: 1)")
    add(
        "--interleave",
        action="store_const",
        const=True,
        help="take the repeats as whole passes, so that a steady drift cancels",
    )
    add(
        "--order",
        choices=("auto", "plain", "quick"),
        help="quick reorders the settings, so that the plates turn less",
    )
    add(
        "--continue",
        dest="earlier",
        metavar="UID",
        help="finish an interrupted scan, with its bench and its options",
    )
    add("--redo", nargs="+", metavar="LABEL", help="with --continue: measure these settings again")
    add(
        "--empty",
        action="store_true",
        help="on a bench with preparers: the sample is out, as for a later --reference. "
        "A simulated bench takes it out itself",
    )
    session.add_input_option(parser, ", and measure the state that comes out, not the process")
    add = parser.add_argument_group("measuring to a precision").add_argument
    add("--precision", type=float, metavar="STD", help="count until the metric has this error")
    add(
        "--metric",
        choices=("fidelity", "concurrence"),
        help="the metric for --precision (default: fidelity with a --target, else concurrence)",
    )
    add(
        "--max-time",
        type=float,
        metavar="S",
        help="stop after so many seconds, moves included (default: 3600)",
    )
    add_result_options(parser)
    add_analysis_options(parser, "the random seed of the resamples, and of a simulated bench")


def run(arguments: argparse.Namespace) -> None:
    from bluesky_tomo.callbacks.analysis import OwnOptionsFirst
    from bluesky_tomo.plans import (
        continue_tomography,
        measure_to_precision,
        process_tomography,
        tomography,
    )
    from bluesky_tomo.plans.by_hand import Hands

    options = analysis_options(arguments)
    given = _plan_options(arguments)
    prepare_plot(arguments.plot)
    with ExitStack() as stack:
        earlier, sent = None, arguments.input
        if arguments.earlier is not None:
            db = stack.enter_context(catalog_from(arguments))
            earlier = continuation.scan_to_continue(db, arguments.earlier, "redo" in given)
            options = continuation.kept_options(earlier) | options
            sent = earlier.start.get(INPUT)
        empty = {"empty": True} if arguments.empty else {}
        bench = stack.enter_context(session.bench_from(arguments, earlier, empty))
        prepared = session.preparing(bench, sent, needed=False)
        of_process = sent is None if earlier is None else "n_inputs" in earlier.start["tomo"]
        preparers = bench.preparers if of_process else ()
        check_options(Options(**options), len(preparers + bench.analyzers), n_inputs=len(preparers))
        if arguments.empty and not bench.preparers:
            raise InputError("--empty needs a bench with [[preparers]]")
        if preparers and "precision" in given:
            raise InputError("--precision is for a state. For a process, choose an --exposure")
        if bench.counter.detectors == 1 and "fit_efficiency" in options:
            raise InputError("--fit-efficiency needs two detectors per qubit")
        md = session.metadata_from(arguments) | continuation.recorded_options(options)
        md = {"sample": "empty bench"} | md if arguments.empty else md
        if earlier is None:
            db = stack.enter_context(catalog_from(arguments, create=True))
        if earlier is not None:
            plan = continue_tomography(
                bench.analyzers, bench.counter, db, earlier.uid, preparers=preparers, md=md, **given
            )
        elif preparers:
            given |= {
                key: options[key] for key in ("target", "lossy", "reference") if key in options
            }
            plan = process_tomography(preparers, bench.analyzers, bench.counter, md=md, **given)
        elif "precision" in given:
            given |= {"target": options.get("target"), "options": options}
            plan = measure_to_precision(bench.analyzers, bench.counter, md=md, **given)
        else:
            given["frame"] = options.get("frame")
            given["target"] = None if "qubits" in options else options.get("target")
            plan = tomography(bench.analyzers, bench.counter, md=md, **given)
        analysis = OwnOptionsFirst(db, out=None, **options)
        advise = partial(continuation.say_how_to_continue, catalog=arguments.catalog)
        uid = session.execute(prepared(plan), db, analysis, at_end=advise).uid
        if analysis.result is None:
            failure = InputError if isinstance(analysis.error, InputError) else MeasurementError
            raise failure(f"run {uid[:8]} is stored, but has no result")
    session.to_stderr("")
    show_result(analysis.result, arguments, arguments.plot)
    if earlier is None:
        session.warn_if_unnamed(arguments)
    hands = Hands(preparers + bench.analyzers, bench.counter)
    if "precision" not in given and hands.operator is not None:
        continuation.say_how_to_redo(uid, arguments.catalog)
    session.warn_of_unread_input(bench)
    if analysis.error is not None:
        raise MeasurementError(f"the result of run {uid[:8]} is not stored")


def _plan_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The plan's options that were given, if they all belong to one kind of scan."""
    allowed: tuple[str, ...]
    if arguments.earlier is not None:
        allowed, reason = ("redo",), "--continue keeps the earlier scan's settings"
    elif arguments.precision is not None:
        allowed, reason = _PRECISION_OPTIONS, "--precision chooses the settings and exposures"
    else:
        allowed, reason = _FIXED_OPTIONS, "it needs --precision"
    for name in ("frame", "input", "empty"):
        if getattr(arguments, name) and arguments.earlier is not None:
            raise InputError(f"--{name} cannot be used: {reason}")
    if arguments.redo and arguments.earlier is None:
        raise InputError("--redo cannot be used: it needs --continue")
    names = (*_FIXED_OPTIONS, *_PRECISION_OPTIONS, "redo")
    given = {name: getattr(arguments, name) for name in names}
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() - allowed:
        raise InputError(f"--{name.replace('_', '-')} cannot be used: {reason}")
    # The plan checks these too, but only once the bench and the catalog are open.
    checked_exposure(given.get("exposure", 1))
    positive_integer("repeats", given.get("repeats", 1), MOST_REPEATS)
    return given
