"""Run a service that analyses each scan when it ends, and stores the result.

It learns of new scans from Bluesky's 0MQ proxy, and also searches the catalog for scans that it
missed. Each finished scan gets exactly one automatic result, even if workers are stopped and
started again.
"""

import argparse
import logging
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from bluesky_tomo.cli.analysis_options import add_analysis_options, analysis_options
from bluesky_tomo.cli.catalog_option import add_catalog_option, catalog_from
from bluesky_tomo.cli.output import add_output_options, print_json
from bluesky_tomo.cli.result_line import result_line
from bluesky_tomo.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--proxy",
        metavar="HOST:PORT",
        help="the output address of the proxy (default: watch only the catalog)",
    )
    add("--prefix", default="", help="listen only to publishers that use this prefix")
    add(
        "--interval",
        type=float,
        default=30.0,
        metavar="S",
        help="seconds between searches of the catalog (default: 30)",
    )
    add("--since", metavar="TIME", help="skip stored scans that began before this time")
    add(
        "--once",
        action="store_true",
        help="analyse the stored scans that have no result yet, then exit",
    )
    add_catalog_option(parser)
    add_output_options(parser, plot=False)
    add_analysis_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from bluesky_tomo.worker.service import Worker
    from bluesky_tomo.worker.wire import Subscription

    options = analysis_options(arguments)
    if not 0 < arguments.interval < math.inf:
        raise InputError(f"--interval must be a positive number, not {arguments.interval}")
    if arguments.once and arguments.proxy:
        raise InputError("--once reads only the catalog, so it takes no --proxy")
    if arguments.prefix and not arguments.proxy:
        raise InputError("--prefix needs --proxy")

    def report(result: Any) -> None:
        if arguments.json:
            print_json(result.to_dict())
        else:
            print(result_line(result), flush=True)

    with ExitStack() as stack:
        stack.enter_context(_logging(arguments.debug))
        receive = _silence
        # First, so that no scan falls between the survey of the catalog and the subscription.
        if arguments.proxy:
            receive = stack.enter_context(Subscription(arguments.proxy, arguments.prefix)).receive
        db = stack.enter_context(catalog_from(arguments))
        worker = Worker(db, report, arguments.since, **options)
        if arguments.once:
            worker.catch_up()
            return 2 if worker.failures else 0
        logging.getLogger("bluesky_tomo").info("Watching the catalog. Ctrl-C ends this worker.")
        with suppress(KeyboardInterrupt):
            worker.serve(receive, arguments.interval)
    return 0


def _silence(seconds: float) -> Iterator[Any]:
    time.sleep(seconds)
    return iter(())


@contextmanager
def _logging(already_on: bool) -> Iterator[None]:
    """A service's messages need their times."""
    logger, handler = logging.getLogger("bluesky_tomo"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    level = logger.level
    if not already_on:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
