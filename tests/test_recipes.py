"""The recipes in plans/, run as a user would."""

import re
import runpy
import sys

import pytest

from support.running import ROOT

# The start-up files are run by IPython and the queue server, in their own tests.
RECIPES = {each.stem: each for each in (ROOT / "plans").glob("*.py") if "startup" not in each.stem}
# What each must print, and the file that it must leave.
EXPECTED = {
    "best_bell_test": (r"(?s)S   = 1\.3.* below 2.*S   = 2\.7.* above 2", "runs"),
    "morning": (r"(?s)Saved to .*fidelity to phi\+ +0\.97.*Reached an error", "morning.html"),
    "temperature_scan": (r"temperature = 40: fidelity 0\.97", "temperature_scan.png"),
    "watch_source": (r"concurrence 0\.95.*mean of 3", "watch_source.png"),
}


@pytest.mark.services
@pytest.mark.parametrize("name", sorted(RECIPES))
def test_recipe(name, capsys, monkeypatch, tmp_path, as_in_a_script):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(RECIPES[name]), run_name="__main__")
    pattern, file = EXPECTED[name]
    assert re.search(pattern, capsys.readouterr().out)
    assert (tmp_path / file).exists()
