"""The manual's links, and the examples of the pages that need no files of their own."""

import re
import shlex

import pytest

from support.running import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize(
    "name",
    [
        *("analysis", "conventions", "errors", "poor-fits", "paper", "first-scan"),
        pytest.param("experiments", marks=pytest.mark.services),
    ],
)
def test_examples_run(name, capsys, caplog, as_in_a_script):
    text, namespace = next(ROOT.glob(f"docs/*/{name}.md")).read_text(encoding="utf-8"), {}
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, namespace)
            continue
        # The recipes and the plans' own tests run that page's commands, which take long.
        for line in [] if name == "experiments" else code.splitlines():
            status, _, errors = cli(capsys, *shlex.split(line, comments=True)[1:])
            assert status == 0, errors
    assert not [each for each in caplog.records if each.levelname == "ERROR"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        if page.name in ("input-files.md", "delays.md") and not target.exists():
            (target,) = ROOT.glob(f"docs/*/{path}")
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{path}#{anchor}"
