"""Measure a state on a bench, reconstruct it and store both."""

import argparse
from typing import Any

from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.reconstruction import check_options
from bluesky_tomo.cli import session
from bluesky_tomo.cli.analysis_options import add_analysis_options, analysis_options
from bluesky_tomo.cli.catalog_option import catalog_from
from bluesky_tomo.cli.output import add_output_options, prepare_plot, show_result
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.optics.schemes import SCHEME_NAMES

_FIXED_OPTIONS = ("scheme", "exposure", "repeats", "interleave", "order")
_PRECISION_OPTIONS = ("precision", "metric", "max_time")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    session.add_bench_options(parser)
    add = parser.add_argument
    add("--scheme", choices=SCHEME_NAMES, help="the settings (default: james16 for two qubits)")
    add("--exposure", type=float, metavar="S", help="seconds a setting (default: 1)")
    add("--repeats", type=int, metavar="N", help="counts at each setting (default: 1)")
    add(
        "--interleave",
        action="store_const",
        const=True,
        help="repeat in whole passes, against drift",
    )
    add(
        "--order",
        choices=("auto", "plain", "quick"),
        help="quick reorders the settings to save turning",
    )
    add("--continue", dest="earlier", metavar="UID", help="measure what that scan left out")
    add = parser.add_argument_group("measuring to a precision").add_argument
    add("--precision", type=float, metavar="STD", help="count until the metric has this error")
    add("--metric", choices=("fidelity", "concurrence"), help="default: fidelity with a --target")
    add("--max-time", type=float, metavar="S", help="the limit, moves included (default: 3600)")
    add_output_options(parser)
    add_analysis_options(parser, "seeds the resamples, and a simulated bench")


def run(arguments: argparse.Namespace) -> None:
    from bluesky_tomo.callbacks import TomographyCallback
    from bluesky_tomo.plans import continue_tomography, measure_to_precision, tomography

    options = analysis_options(arguments)
    given = _plan_options(arguments)
    prepare_plot(arguments.plot)
    bench, md = session.bench_from(arguments), session.metadata_from(arguments)
    check_options(Options(**options), len(bench.analyzers))
    if bench.counter.detectors == 1 and "fit_efficiency" in options:
        raise InputError("--fit-efficiency needs two detectors per qubit")
    with bench, catalog_from(arguments, create=not arguments.earlier) as db:
        if arguments.earlier:
            plan = continue_tomography(bench.analyzers, bench.counter, db, arguments.earlier, md=md)
        elif "precision" in given:
            given.setdefault("metric", "fidelity" if "target" in options else "concurrence")
            given |= {"target": options.get("target"), "options": options}
            plan = measure_to_precision(bench.analyzers, bench.counter, md=md, **given)
        else:
            plan = tomography(bench.analyzers, bench.counter, md=md, **given)
        analysis = TomographyCallback(db, out=None, **options)
        uid = session.execute(plan, db, analysis).uid
        if analysis.result is None:
            failure = InputError if isinstance(analysis.error, InputError) else MeasurementError
            raise failure(f"run {uid[:8]} is stored, but has no result")
    session.to_stderr("")
    show_result(analysis.result, arguments.json, arguments.plot)
    if analysis.error is not None:
        raise MeasurementError(f"the result of run {uid[:8]} is not stored")


def _plan_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The plan's options that were given, if they all belong to one kind of scan."""
    allowed: tuple[str, ...]
    if arguments.earlier:
        allowed, reason = (), "--continue keeps the earlier scan's settings"
    elif arguments.precision is not None:
        allowed, reason = _PRECISION_OPTIONS, "--precision chooses the settings and exposures"
    else:
        allowed, reason = _FIXED_OPTIONS, "it needs --precision"
    given = {name: getattr(arguments, name) for name in (*_FIXED_OPTIONS, *_PRECISION_OPTIONS)}
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() - allowed:
        raise InputError(f"--{name.replace('_', '-')} cannot be used: {reason}")
    return given
