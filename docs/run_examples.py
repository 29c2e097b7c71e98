"""Run the manual's examples, and check the output that it shows.

    python docs/run_examples.py [--update] [PAGE ...]

Each page runs in a process and a folder of its own, with a copy of `examples/`.

- `python` blocks are run, and so are the `bluesky-tomo` lines of `sh` blocks.
- In `console` and `pycon` blocks the output is checked too. `...` stands for any text.
- A block is skipped if the line above it is `<!-- not run: REASON -->`. A whole page is skipped
  if it has the line `<!-- no example is run: REASON -->`.

`--update` replaces output that no longer agrees, unless it was shortened with `...`.
"""

import argparse
import io
import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^(<!-- not run: .*-->\n)?```(\w+)\n((?s:.*?))^```", re.MULTILINE)
PROMPTED = re.compile(r"^(?:\$|>>>) (.*)\n((?:(?!\$ |>>> ).*\n)*)", re.MULTILINE)
NUMBER = r"-?\d+(?:\.\d+)?"
TOKEN = re.compile(rf"\.\.\.|{NUMBER}|\w+|\S")
CHANGING = {
    r"\b[0-9a-f]{8}(-[0-9a-f-]{27})?\b": "UID",
    r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d": "TIME",
    r", [\d:]+ left": "",
}
# How much an error, or an interval's width, may change with other resamples.
RESAMPLING = 0.25


class Example(NamedTuple):
    language: str
    code: str
    # Where the page shows its output, if it does.
    shown: slice | None = None


class Token(NamedTuple):
    text: str
    slack: float


def examples(page: str) -> Iterator[Example]:
    """Those of a page's text that are to be run."""
    if "\n<!-- no example is run: " in page:
        return
    for block in BLOCK.finditer(page):
        skipped, language, code = block.groups()
        if skipped:
            continue
        if language == "python":
            yield Example("python", code)
        elif language == "sh":
            yield from (Example("sh", line) for line in re.findall("(?m)^bluesky-tomo .*", code))
        elif language in ("console", "pycon"):
            for each in PROMPTED.finditer(page, *block.span(3)):
                yield Example(language, each[1], slice(*each.span(2)))


def tokens(output: str) -> list[Token]:
    """Words, signs and numbers, each with how far it may be off."""
    for pattern, fixed in CHANGING.items():
        output = re.sub(pattern, fixed, output)
    slack = {}
    for error in re.finditer(rf"(?:± |std=|syst=)({NUMBER})", output):
        slack[error.start(1)] = RESAMPLING * float(error[1])
    for interval in re.finditer(rf"[\[(]({NUMBER}), ({NUMBER})[\])]", output):
        width = float(interval[2]) - float(interval[1])
        slack |= {interval.start(end): RESAMPLING * width / 2 for end in (1, 2)}
    for budget in re.finditer(r"(?m)^(?:Bench|Budget) .*(\n .*)*", output):
        for share in re.compile(NUMBER).finditer(output, *budget.span()):
            slack[share.start()] = RESAMPLING * float(share[0])
    found = []
    for each in TOKEN.finditer(output):
        decimals = each[0].partition(".")[2]
        rounding = 1.01 * 10.0 ** -len(decimals) if decimals.isdecimal() else 0
        found.append(Token(each[0], max(rounding, slack.get(each.start(), 0))))
    return found


def agrees(shown: str, printed: str) -> bool:
    """Whether they differ only in uids, times, last digits and what resampling changes."""
    got = tokens(printed)
    reached = {0}
    for wanted in tokens(shown):
        if wanted.text == "...":
            reached = set(range(min(reached), len(got) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(got) and _same(wanted, got[at])}
        if not reached:
            return False
    return len(got) in reached


def _same(first: Token, second: Token) -> bool:
    if re.fullmatch(NUMBER, first.text) and re.fullmatch(NUMBER, second.text):
        return abs(float(first.text) - float(second.text)) <= max(first.slack, second.slack)
    return first.text == second.text


def _execute(example: Example, names: dict[str, Any]) -> None:
    if example.language in ("sh", "console"):
        from bluesky_tomo.cli import main

        program, *words = shlex.split(example.code.partition(" > ")[0], comments=True)
        if program != "bluesky-tomo" or main(words):
            raise RuntimeError("the command failed")
    elif example.code.startswith("%"):
        from IPython import InteractiveShell

        InteractiveShell.instance().run_cell(example.code).raise_error()
    else:
        mode = "single" if example.language == "pycon" else "exec"
        exec(compile(example.code, "<example>", mode), names)


def run_page(path: Path, update: bool) -> int:
    """Run one page in this process and folder. Returns the number of faults."""
    page, names, faults, changes = path.read_text("utf-8"), {}, [], []
    # Callbacks log their failures instead of raising them.
    handler = logging.Handler(logging.ERROR)
    handler.emit = lambda record: faults.append(f"logged: {record.getMessage()}")
    logging.getLogger().addHandler(handler)
    output = io.StringIO()
    for example in examples(page):
        start = output.tell()
        try:
            with redirect_stdout(output), redirect_stderr(output):
                _execute(example, names)
        except (Exception, SystemExit) as error:
            faults.append(f"{example.code}\n{output.getvalue()[start:]}{error!r}")
            break
        # A progress bar erases itself with carriage returns.
        printed = re.sub(r"(?m)^.*\r", "", output.getvalue()[start:]).strip("\n")
        if example.shown is None or agrees(page[example.shown], printed):
            continue
        if update and "..." not in page[example.shown]:
            changes.append((example.shown, printed + "\n" * bool(printed)))
        else:
            faults.append(f"{example.code}\nshows:\n{page[example.shown]}but prints:\n{printed}")
    logging.getLogger().removeHandler(handler)
    for where, printed in reversed(changes):
        page = page[: where.start] + printed + page[where.stop :]
    if changes:
        path.write_text(page, "utf-8")
    for fault in faults:
        print(f"{path}: {fault}\n", file=sys.stderr)
    return len(faults)


def run_apart(path: Path, update: bool) -> bool:
    """Whether a page passes, in a new process and folder."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", Path(folder, "examples"))
        environment = {key: os.environ[key] for key in os.environ if "BLUESKY_TOMO" not in key}
        environment |= {"MPLBACKEND": "Agg", "PYTHONUTF8": "1", "PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-W", "error", "-W", "ignore::ResourceWarning", __file__]
        command += ["--here", str(path.resolve()), *["--update"] * update]
        passed = not subprocess.run(command, cwd=folder, env=environment, check=False).returncode
    print("ok    " if passed else "FAILED", os.path.relpath(path), flush=True)
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("pages", nargs="*", type=Path, help="default: all")
    parser.add_argument("--update", action="store_true", help="rewrite output that has changed")
    parser.add_argument("--here", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.here:
        return bool(run_page(given.here, given.update))
    pages = given.pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    pages = [each for each in pages if any(examples(each.read_text("utf-8")))]
    with ThreadPoolExecutor(int(os.environ.get("JOBS", "2"))) as pool:
        return not all([*pool.map(run_apart, pages, [given.update] * len(pages))])


if __name__ == "__main__":
    sys.exit(main())
