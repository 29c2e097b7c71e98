"""What saves typing, or forgives it: `last`, suggestions and defaults."""

import inspect
import re
from pathlib import Path

import pytest

from bluesky_tomo import open_catalog, plans
from bluesky_tomo.cli import main
from bluesky_tomo.cli.entry import _parser
from bluesky_tomo.plans.rates import watch_rates

from support.running import cli, cli_json

QUICK = ("--errors", "none")


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("analyse a.csv", "analyze"),
        ("belltest", "bell-test"),
        ("--verison", "--version"),
        ("analyze a.csv --targte phi+", "--target"),
        ("analyze --fit_plates", "--fit-plates"),
        ("analyze a.csv -json", "--json"),
        ("analyze a.csv --method MLE", "mle"),
        ("scan --expo=2", "--exposure"),
        ("scan --errors bootsrap", "bootstrap"),
        ("runs --zebra", None),
        ("runs --target", None),
        ("scan --exposure abc", None),
    ],
)
def test_a_mistyped_word_gets_a_suggestion(line, meant, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(line.split())
    err = capsys.readouterr().err
    assert re.findall(r"did you mean (.*)\?", err) == [meant] * bool(meant)
    assert len(err.splitlines()) <= 3


def test_a_value_that_looks_like_an_option_gets_its_equals_sign(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["analyze", "a.csv", "--gate", "-1ns,1ns"])
    assert "--gate=-1ns,1ns" in capsys.readouterr().err


@pytest.mark.slow
def test_last_is_the_latest_run_of_the_right_kind(capsys):
    def raw_uid(*arguments):
        return cli_json(capsys, *arguments)[0]["raw_uid"]

    open_catalog("runs").close()
    assert "no measurement yet" in cli(capsys, "show", "last")[2]
    first, second = (raw_uid("scan", "--bench", "bell", *QUICK) for _ in range(2))
    assert raw_uid("analyze", first, *QUICK) == first
    assert raw_uid("show", "last") == second
    (bell,) = cli_json(capsys, "bell-test", "--best-for", "last")
    assert cli_json(capsys, "show", "last")[0]["uid"] == bell["uid"]
    assert raw_uid("analyze", "last", *QUICK) == second
    with open_catalog("runs") as db:
        assert db.result("last").raw_uid == db.counts("last").raw_uids[0] == second
        assert len(db.results("last")) == 2
    assert "no calibration yet" in cli(capsys, "analyze", "last", "--calibration", "last")[2]
    (more,) = cli_json(capsys, "scan", "--continue", "last", "--redo", "HH")
    assert more["raw_uids"][0] == second
    Path("last").write_text("projection,counts\nH,9\nV,1\nD,5\nR,5\n", encoding="utf-8")
    assert raw_uid("analyze", "last", *QUICK) is None


@pytest.mark.parametrize(
    ("command", "plan"),
    [
        ("scan", plans.tomography),
        ("bell-test", plans.bell_test),
        ("calibrate", plans.calibrate),
        ("fringe", plans.fringe),
        ("rates", watch_rates),
    ],
)
def test_a_command_has_its_plans_defaults(command, plan, capsys):
    parsed = vars(_parser().parse_args([command]))
    with pytest.raises(SystemExit):
        main([command, "--help"])
    entries = [" ".join(each.split()) for each in capsys.readouterr().out.split("\n  --")]
    parameters = inspect.signature(plan).parameters
    assert "exposure" in parsed.keys() & parameters.keys()
    for name in parsed.keys() & parameters.keys():
        default = parameters[name].default
        # None leaves it to the plan.
        assert parsed[name] in (None, default)
        entry = next(each for each in entries if each.startswith(name.replace("_", "-")))
        if default and (stated := re.search(r"\(default: (\S+)\)", entry)):
            assert type(default)(stated[1]) == default
