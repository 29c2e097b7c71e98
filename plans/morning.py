"""A morning's routine: check the bench, calibrate it, measure to a precision, write a report.

    python plans/morning.py [BENCH]

It stops at the first step that fails. Without BENCH it runs on the simulated `misaligned` bench.
"""

import sys

from bluesky_tomo import open_catalog
from bluesky_tomo.cli import main

BENCH = sys.argv[1] if len(sys.argv) > 1 else "misaligned"
CATALOG = "runs"


def step(*arguments):
    if status := main(arguments):
        sys.exit(status)


def ask(what):
    if len(sys.argv) > 1 and sys.stdin.isatty():
        input(f"{what}, then press Enter. ")


step("check", "--bench", BENCH)
ask("Put a horizontal polarizer in front of each analyzer")
step("calibrate", "--bench", BENCH, "--catalog", CATALOG, "--plot", "calibration.png")
ask("Take the polarizers out")
step("scan", "--bench", BENCH, "--catalog", CATALOG, "--target", "phi+", "--precision", "0.001")
with open_catalog(CATALOG) as db:
    uid = db.measurements()[-1]["uid"]
step("report", uid, "--catalog", CATALOG, "--output", "morning.html")
