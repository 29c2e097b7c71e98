"""`kill -9` at random moments of a scan, a delivery or a migration, and what is left afterwards.

    python -m support.killing scan|index|migration|URL TRIALS

Each trial is a fork of this process, which has done its imports and has no threads.
"""

import logging
import os
import random
import shutil
import signal
import sys
import time
import traceback
import uuid
from collections import Counter
from pathlib import Path

from bluesky import RunEngine

import bluesky_tomo.catalog.folder.index
import bluesky_tomo.catalog.server  # noqa: F401
from bluesky_tomo import TomographyCallback, load_bench, open_catalog
from bluesky_tomo.documents.lines import from_line, to_line
from bluesky_tomo.plans import tomography

from support.signals import Cycling
from support.stored import measured

OLD_FOLDER = Path(__file__).parents[1] / "stored" / "format-1" / "catalog"
LOG = Path("stored.jsonl")


def forked(work, kill_after=None):
    """Do `work(begin)` in a child. Returns the seconds from its call of `begin` to its end."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            work(lambda: os.write(writing, b"!"))
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    os.close(writing)
    os.read(reading, 1)
    os.close(reading)
    began = time.monotonic()
    if kill_after is not None:
        time.sleep(kill_after)
        os.kill(child, signal.SIGKILL)
    status = os.waitpid(child, 0)[1]
    assert status in (0, signal.SIGKILL), "the child failed"
    return time.monotonic() - began, status != 0


def scan(location, begin):
    """Notes each document after the catalog has taken it."""
    LOG.write_bytes(b"")
    db, bench, engine = open_catalog(location), load_bench("single_qubit"), RunEngine()
    spectrum = Cycling("spectrum", [[float(row)] * 20 for row in range(6)])
    plan = tomography(bench.analyzers, bench.counter, scheme="pauli", detectors=[spectrum])
    with LOG.open("ab", buffering=0) as log:
        callbacks = [db.insert, lambda *pair: log.write(to_line(*pair))]
        callbacks.append(TomographyCallback(db, method="linear", errors="none", out=None))
        begin()
        engine(plan, callbacks, sample=Path("sample").read_text())
    db.close()


def check_scan(location, through_tiled):
    noted = [from_line(line) for line in LOG.read_bytes().split(b"\n")[:-1]]
    with open_catalog(location) as db:
        assert db.deliver() == 0
        found = db.measurements(sample=Path("sample").read_text())
        assert len(found) == 1 or not (found or noted)
        for each in found:
            rows = db.run(each["uid"]).rows()
            counts = [row["counter_coincidences"] for row in rows]
            # It may have been killed between storing an event and noting it.
            assert measured(noted) in (counts, counts[:-1])
            assert each["status"] == "success" or "stop" not in dict(noted)
            assert len(db.results(each["uid"])) <= 1
            if through_tiled and rows:
                table = db[each["uid"]].table()
                assert list(table["counter_coincidences"]) == counts
                assert [row[0] for row in table["spectrum"]] == list(range(len(rows)))
            elif not through_tiled:
                (file,) = Path(location).glob(f"journal/*{each['uid']}.jsonl")
                assert file.read_bytes().count(b'\n["event"') - len(rows) in (0, 1)


def journal_of(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("journal/*.jsonl")}


def trial_for(kind):
    """(prepare, the work that is killed, check)."""

    def new_sample():
        Path("sample").write_text(str(uuid.uuid4()))

    def copy_old():
        shutil.rmtree("old", ignore_errors=True)
        shutil.copytree(OLD_FOLDER, "old")

    def migrate(begin):
        begin()
        open_catalog("old")

    def check_migration(_):
        open_catalog("old")
        assert journal_of("old") == journal_of("whole")

    def feed_index(begin):
        db = open_catalog("runs")
        _ = db.v2
        begin()
        db[-1].table(), db[-2].table()
        db.close()

    if kind == "migration":
        shutil.copytree(OLD_FOLDER, "whole")
        forked(lambda _: open_catalog("whole"))
        assert len(journal_of("whole")) == 10
        return copy_old, migrate, check_migration
    if kind == "index":
        new_sample()
        forked(lambda begin: scan("runs", begin))
        return (
            lambda: shutil.rmtree("runs/index", ignore_errors=True),
            feed_index,
            lambda _: check_scan("runs", through_tiled=True),
        )
    location = "runs" if kind == "scan" else kind
    return (
        new_sample,
        lambda begin: scan(location, begin),
        lambda _: check_scan(location, through_tiled=kind != "scan"),
    )


def main(kind, trials):
    logging.disable(logging.WARNING)
    prepare, work, check = trial_for(kind)
    seconds = []
    for _ in range(2):
        prepare()
        seconds.append(forked(work)[0])
    tally = Counter()
    while tally[True] < trials:
        prepare()
        tally[forked(work, kill_after=random.uniform(0, min(seconds)))[1]] += 1
        forked(check)
    print(f"killed {tally[True]} times within {min(seconds):.2f} s; {tally[False]} had finished")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
