"""Running plans and commands in tests."""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path

from bluesky import RunEngine
from bluesky.utils import DuringTask

from bluesky_tomo import load_bench
from bluesky_tomo.cli import main
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.documents.scans import counts_from_scans
from bluesky_tomo.plans import tomography

from support.states import LOPSIDED_KET

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "bluesky_tomo"]


@cache
def _shared_loop():
    return RunEngine(context_managers=[]).loop


def new_engine():
    """A RunEngine that leaves no event loop of its own behind."""
    return RunEngine(loop=_shared_loop(), context_managers=[], during_task=DuringTask())


def lopsided_bench(profile="werner", **simulation):
    """A bench whose true state is `states.LOPSIDED`."""
    return load_bench(profile, **{"state": LOPSIDED_KET, "visibility": 0.95} | simulation)


def documents_of(plan, *callbacks):
    """Run a plan, and return its (name, document) pairs."""
    documents = []
    new_engine()(plan, [lambda *pair: documents.append(pair), *callbacks])
    return documents


def scan_counts(bench, **arguments):
    """The counts of one scan, by way of its documents."""
    documents = documents_of(tomography(bench.analyzers, bench.counter, **arguments))
    return counts_from_scans([Run.from_documents(documents)])


def cli(capsys, *arguments):
    """Run the command in this process: (exit status, standard output, standard error)."""
    capsys.readouterr()
    status = main([str(each) for each in arguments])
    return status, *capsys.readouterr()


def cli_json(capsys, *arguments):
    """What a command that must succeed prints with --json, one entry a line."""
    status, out, err = cli(capsys, *arguments, "--json")
    assert status == 0, err
    return [json.loads(line, parse_constant=_refuse) for line in out.splitlines()]


def cli_process(*arguments, **keywords):
    """Run the command in a new process."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **keywords)


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")
