"""Connect to each device of a bench and report its state, without moving anything.

A counter that records delays also finds the delay between the detectors, and suggests `delays` and
`window`. The exit status is 1 if a scan would fail.
"""

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING

from bluesky_tomo.cli import session
from bluesky_tomo.cli.interrupt import ending_as_by_ctrl_c
from bluesky_tomo.cli.output import add_output_options, print_json
from bluesky_tomo.errors import MeasurementError
from bluesky_tomo.limits import checked_exposure

if TYPE_CHECKING:
    from bluesky_tomo.bench.checkup import Finding
    from bluesky_tomo.bench.delay_search import DelayFinding

_NEARLY_ALL = 0.99


def add_arguments(parser: argparse.ArgumentParser) -> None:
    session.add_bench_option(parser)
    parser.add_argument(
        "--exposure", type=float, default=1.0, metavar="S", help="seconds to count (default: 1)"
    )
    add_output_options(parser, plot=False)


@ending_as_by_ctrl_c()
def run(arguments: argparse.Namespace) -> None:
    from bluesky_tomo.bench.checkup import check_bench

    checked_exposure(arguments.exposure, "--exposure")
    session.quiet_libraries()
    findings = check_bench(session.bench_named(arguments), arguments.exposure)
    width = max(len(each.name) for each in findings) + 2
    for finding in findings:
        if arguments.json:
            print_json(asdict(finding))
        else:
            print(finding.name.ljust(width) + f"\n{' ' * width}".join(_lines(finding)))
    if troubled := [each.name for each in findings if each.problem]:
        raise MeasurementError(f"not ready: {', '.join(troubled)}")


def _lines(finding: "Finding") -> list[str]:
    lines = [finding.identity] if finding.identity else []
    if finding.reading is not None:
        homing = {True: "homed", False: "not homed", None: "homing not reported"}[finding.homed]
        where = f"reads {finding.reading:z.3f} deg, plate at {finding.angle:z.3f} deg"
        lines.append(f"{where}, {homing}" + (", moving" if finding.moving else ""))
    width = max(map(len, finding.rates), default=0)
    lines += [f"{key:{width}} {rate:12,.1f} /s" for key, rate in finding.rates.items()]
    lines += _timing_lines(finding.timing) if finding.timing else []
    return lines + ([f"PROBLEM: {finding.problem}"] if finding.problem else [])


def _timing_lines(timing: "DelayFinding") -> list[str]:
    from bluesky_tomo.analysis.histograms import duration, span

    if timing.delays is None:
        return [f"delay not found: {timing.note}"]
    outcomes = [""] if len(timing.peaks) == 1 else [" (TT)", " (TR)", " (RT)", " (RR)"]
    peaks = ", ".join(
        duration(delay) + outcome
        for delay, outcome in zip(timing.peaks, outcomes, strict=True)
        if delay is not None
    )
    lines = [f"pairs peak at a delay of {peaks}, second qubit minus first"]
    lines += [
        f"the peak{outcome} reaches from {span(*x)}, with its middle at {duration(sum(x) / 2)}"
        for x, outcome in zip(timing.extents, outcomes, strict=True)
        if x is not None
    ]
    if timing.caught is not None:
        optional = ", so you need not change it" * (timing.caught >= _NEARLY_ALL)
        lines.append(f"the present window holds {timing.caught:.0%} of the pairs{optional}")
    lines += [
        "a window is centred on zero delay, so the delays below move the",
        "peak's middle to zero. Later histograms move by as much",
    ]
    delays = ", ".join(f"{each * 1e9:g}e-9" if each else "0.0" for each in timing.delays)
    window = f"{(timing.window or 0) * 1e9:g}e-9"
    return [*lines, "suggested for [counter]:", f"  delays = [{delays}]", f"  window = {window}"]
