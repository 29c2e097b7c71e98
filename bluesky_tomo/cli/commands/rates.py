"""Show live count rates, to align a source.

It runs until you press Ctrl-C, and stores nothing.
"""

import argparse
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from itertools import count
from typing import TYPE_CHECKING

from bluesky_tomo.cli import session
from bluesky_tomo.cli.output import print_json

if TYPE_CHECKING:
    from bluesky_tomo.documents.layout import CounterLayout
    from bluesky_tomo.plans.rates import Rates

_LINES_PER_HEADING = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    session.add_bench_option(parser, session.DEFAULT_BENCH)
    add = parser.add_argument
    add(
        "--setting",
        metavar="LABEL",
        help="turn the plates to this setting, such as HH or DA (default: do not move them)",
    )
    session.add_input_option(parser, " (default: do not move them)")
    add(
        "--basis",
        type=str.upper,
        choices=("HV", "DA", "RL"),
        help="also show the visibility in this basis; the plates then keep turning",
    )
    add("--exposure", type=float, default=1.0, metavar="S", help="seconds per count (default: 1)")
    add(
        "--num",
        type=int,
        metavar="N",
        help="stop after this many lines (default: run until Ctrl-C)",
    )
    add("--seed", type=int, metavar="N", help="the random seed of a simulated bench")
    session.add_time_scale_option(parser)
    add("--json", action="store_true", help="print only JSON, one line per update")


def run(arguments: argparse.Namespace) -> None:
    from bluesky_tomo.plans.rates import watch_rates

    out, lines = sys.stdout, count()
    # A simulation that is watched until Ctrl-C runs in real time, or the lines would fly past.
    defaults = {"time_scale": 1.0} if arguments.num is None else {}
    with session.bench_from(arguments, defaults=defaults) as bench:
        # A dark detector is what the user is here to cure.
        bench.counter.allow_zero_singles = True
        layout = bench.counter.layout
        session.to_stderr(f"Rates per second, {layout.description}. Ctrl-C ends.")

        def show(rates: "Rates") -> None:
            with redirect_stdout(out):
                if arguments.json:
                    print_json(asdict(rates))
                    return
                cells = _cells(rates, layout, arguments.basis)
                heading = next(lines) % _LINES_PER_HEADING == 0
                for texts in [cells] * heading + [list(cells.values())]:
                    widths = (max(len(key), 17 if "visib" in key else 10) for key in cells)
                    print("  ".join(map(str.rjust, texts, widths)), flush=True)

        given = {key: getattr(arguments, key) for key in ("setting", "basis", "exposure", "num")}
        prepared = session.preparing(bench, arguments.input, needed=False)
        session.drive(prepared(watch_rates(bench.analyzers, bench.counter, show, **given)))


def _cells(rates: "Rates", layout: "CounterLayout", basis: str | None) -> dict[str, str]:
    """The texts by their headings."""
    fields = [field for each in layout.singles_fields for field in each]
    cells = {} if rates.setting is None else {"setting": rates.setting}
    for field, rate in zip(fields, rates.singles, strict=True):
        cells[f"singles {field.rpartition('_')[2]}"] = f"{rate:,.0f}"
    cells["coincidences"] = f"{rates.coincidences:,.1f}"
    if rates.accidentals is not None:
        cells["accidentals"] = f"{rates.accidentals:,.2f}"
    for arm, share in enumerate(rates.heralding or (), 1):
        cells[f"heralding {arm}"] = "-" if share is None else f"{share:z.2%}"
    if rates.visibility is not None:
        text = "-" if rates.visibility.value is None else str(rates.visibility)
        cells[f"visibility {basis or ''}".strip()] = text
    return cells
