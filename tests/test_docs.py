"""The manual's links and tables, and its checker of examples. `make docs` runs the examples."""

import re
import runpy
import shutil

import numpy as np
import pytest

from bluesky_tomo.analysis.metrics import metric_rules
from bluesky_tomo.optics import density_matrix

from support.running import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CHECKER = runpy.run_path(str(ROOT / "docs/run_examples.py"))
SHOWN = """Run 02b7592c
...
  fidelity to phi+   0.9493 ± 0.0026 ± 0.0038   [0.9393, 0.9593]
Budget       fidelity: retardance 0.0030
Fit          good, 16 settings
"""


def manual(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{path}#{anchor}"


def test_every_metric_is_defined():
    page = manual("reference/conventions.md")
    assert not [name for name in metric_rules(2) | metric_rules(4) if f"`{name}`" not in page]


def test_the_listed_targets_can_be_typed():
    rows = re.findall(r"(?m)^\| (?:a name|a sum|amplitudes).*", manual("reference/conventions.md"))
    targets = re.findall("`(.*?)`", " ".join(rows).replace("\\|", "|"))
    assert len(targets) > 10
    for target in targets:
        assert np.trace(density_matrix(target, 2)) == pytest.approx(1)


def test_the_simulated_examples_are_what_their_script_writes(tmp_path):
    runpy.run_path(shutil.copy(ROOT / "examples/simulate.py", tmp_path))
    for name in ("counts.csv", "ghz.csv", "six.csv", "process.csv"):
        assert (tmp_path / name).read_text() == (ROOT / "examples" / name).read_text()


@pytest.mark.parametrize(
    ("old", "new", "agrees"),
    [
        ("02b7592c", "d2144e4c", True),
        ("...", "two more\nlines", True),
        ("0.9493", "0.9494", True),
        ("0.0026", "0.0029", True),
        ("0.9393", "0.9381", True),
        ("0.0030", "0.0034", True),
        ("0.9493", "0.9497", False),
        ("0.9493", "-0.9493", False),
        ("0.0026", "0.0052", False),
        ("0.9393", "0.9293", False),
        ("phi+", "phi-", False),
        ("good", "poor", False),
        ("settings", "settings\nWARNING", False),
        ("16", "17", False),
    ],
)
def test_shown_output_may_differ_only_by_chance(old, new, agrees):
    assert CHECKER["agrees"](SHOWN, SHOWN.replace(old, new).replace("...", "")) == agrees


@pytest.mark.parametrize(
    ("page", "faults"),
    [
        ("```pycon\n>>> 1 + 1\n2\n```", 0),
        ("```pycon\n>>> 1 + 1\n3\n>>> 2 + 2\n```", 2),
        ("```python\n1 / 0\n```", 1),
        ("<!-- not run: it fails -->\n```python\n1 / 0\n```", 0),
        ("```sh\npip install .\nbluesky-tomo analyze missing.csv\n```", 1),
        ("```python\nimport logging\nlogging.getLogger('a').error('lost')\n```", 1),
    ],
)
def test_the_checker_finds_faulty_examples(page, faults, tmp_path):
    (tmp_path / "page.md").write_text(page)
    assert CHECKER["run_page"](tmp_path / "page.md", update=False) == faults
