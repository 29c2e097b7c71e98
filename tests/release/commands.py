"""The commands, their flags, and the keys of the JSON and tables that they print."""

import argparse
import io
import json
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

from bluesky_tomo import analyze, open_catalog
from bluesky_tomo.batch import reanalyze
from bluesky_tomo.cli import main

from .facts import NEEDS

# It has all that adds a key to a result: two detectors, singles, a monitor and imperfect ports.
_BENCH = """
analyzers = [{ name = "alice" }, { name = "bob" }]

[counter]
detectors = 2
window = 1e-9
efficiency = [1.0, 0.9, 0.9, 0.8]
crosstalk = [[[0.99, 0.01], [0.01, 0.99]], [[0.99, 0.01], [0.01, 0.99]]]

[simulation]
state = "phi+"
visibility = 0.9
monitor_rate = 1e5
seed = 1
"""
_TABLE = "projection,counts\nH,900\nV,100\nD,900\nA,900\nR,500\nL,500\n"


def survey_commands(released):
    """Each command's flags, with their choices, and its arguments."""
    top = _parser()
    (commands,) = (each.choices for each in top._actions if each.nargs == argparse.PARSER)
    facts = {f"bluesky-tomo {name}": _parser_facts(_parser(name)) for name in commands}
    return facts | {"bluesky-tomo": _parser_facts(top)}


def survey_json(released):
    """The keys in what each command prints with --json, and the columns of tables."""
    Path("bench.toml").write_text(_BENCH, encoding="utf-8")
    Path("table.csv").write_text(_TABLE, encoding="utf-8")
    Path("target.json").write_text("[1, 0, 0, 1]", encoding="utf-8")
    facts = {}

    def printed(subject, arguments=""):
        command = f"{subject.partition(',')[0]} {arguments} --json"
        lines = [json.loads(line) for line in _output(command).splitlines()]
        facts[subject] = {key for line in lines for key in _keys(line)}
        return lines[0]

    quick, bench = "--errors propagate", "--bench bench.toml --sample BBO"
    scan = printed("scan", f"{bench} {quick} --target phi+ --accidentals")["raw_uid"]
    printed("scan, to a precision", f"{bench} {quick} --precision 0.05")
    printed("analyze, a run", f"{scan} {quick} --target target.json --drift --widen")
    printed("analyze, a file", "table.csv --resamples 20 --sample BBO --angle-error 0.1")
    printed("reanalyze", f"{scan} {quick} --target phi+ --accidentals --fit-efficiency")
    printed("show, a result", scan)
    printed("show, a Bell test", printed("bell-test", bench)["uid"])
    printed("show, a calibration", printed("calibrate", "--bench single_qubit")["uid"])
    printed("check", "--bench bench.toml")
    printed("import", f"table.csv {quick}")
    printed("runs")
    facts["runs --csv"] = set(_output("runs --csv").splitlines()[0].split(","))
    with open_catalog("runs") as db:
        result = analyze(db.counts(scan), errors="propagate", target=[1, 0, 0, 1], accidentals=True)
        facts["Result.to_dict"] = set(_keys(result.to_dict()))
        facts["Catalog.measurements"] = set(_keys(db.measurements()))
        facts["Catalog.metrics"] = set(db.metrics().reset_index())
        table = reanalyze(db, [scan], progress=False, errors="propagate", target="phi+")
        facts["batch.reanalyze"] = set(table.reset_index())
        _store_without_result(db, scan)
    printed("worker", f"--once {quick} --target phi+ --accidentals")
    if released is None:
        _require_every_command(facts)
    return facts


def _store_without_result(db, uid):
    """Leave the worker something to do: a copy of a scan, under new uids."""
    documents = list(db.v2[uid].documents())
    text = json.dumps(documents, default=dict)
    for name, document in documents:
        if name in ("start", "descriptor", "stop"):
            text = text.replace(document["uid"], document["uid"][::-1])
    for name, document in json.loads(text):
        db.insert(name, document)


def _output(command):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        try:
            status = main(command.split())
        except SystemExit as refusal:
            status = refusal.code
    assert status == 0, f"bluesky-tomo {command}: {err.getvalue()}"
    return out.getvalue()


def _keys(data, path=""):
    """Such as "metrics.purity.std" and "warnings[].code"."""
    if isinstance(data, dict):
        for key, value in data.items():
            yield (inner := f"{path}.{key}".lstrip("."))
            yield from _keys(value, inner)
    elif isinstance(data, list):
        for value in data:
            yield from _keys(value, f"{path}[]")


def _parser(*command):
    """The parser that answers --help."""
    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help,
        suppress(SystemExit),
    ):
        main([*command, "--help"])
    return print_help.call_args.args[0]


def _parser_facts(parser):
    facts = set()
    positionals = [each for each in parser._actions if not each.option_strings]
    for action in parser._actions:
        for name in action.option_strings or [f"argument {positionals.index(action) + 1}"]:
            if action.nargs in (0, "?", "*"):
                facts.add(name if action.option_strings else f"{name} left out")
            if action.nargs in (None, 1, "?", "*", "+"):
                facts.add(f"{name} VALUE")
            if action.nargs in ("*", "+"):
                facts.add(f"{name} VALUE VALUE")
            if isinstance(action, argparse._AppendAction):
                facts.add(f"{name} repeated")
            if action.required and action.nargs != "*":
                facts.add(NEEDS + name)
            facts |= {f"{name}={choice}" for choice in action.choices or ()}
    return facts


def _require_every_command(facts):
    surveyed = {f"bluesky-tomo {subject.partition(',')[0]}" for subject in facts}
    for command, flags in survey_commands(None).items():
        if "--json" in flags:
            assert command in surveyed, f"add {command} to survey_json in {__file__}"
