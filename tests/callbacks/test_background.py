"""Long analyses leave the RunEngine free, and are still never lost."""

import subprocess
import sys
import threading
from pathlib import Path

import pytest

from bluesky_tomo import InputError, TomographyCallback, analyze, load_bench, open_catalog
from bluesky_tomo.callbacks import TomographyFigure, analysis
from bluesky_tomo.callbacks.watcher import RunWatcher
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.documents.scans import counts_from_scans
from bluesky_tomo.plans import tomography

from support.running import documents_of
from support.stored import small_scan, uid_of

FOUR_QUBITS = (
    "".join(f'[[analyzers]]\nname = "q{number}"\n' for number in range(4))
    + '[counter]\ndetectors = 2\n[simulation]\nstate = "ghz"\nvisibility = 0.9\nseed = 1\n'
)


@pytest.fixture
def gate(monkeypatch):
    """Makes one qubit count as many, and holds each long analysis until it is set."""
    opened = threading.Event()

    def held(counts, **options):
        assert opened.wait(60)
        return analyze(counts, **options)

    monkeypatch.setattr(analysis, "_MANY_QUBITS", 1)
    monkeypatch.setattr(analysis, "analyze_apart", held)
    yield opened
    opened.set()


def feed(documents, callback):
    for name, document in documents:
        callback(name, document)


@pytest.mark.services
def test_four_qubits_are_analysed_in_another_process_to_the_same_result(tmp_path, monkeypatch):
    (tmp_path / "four.toml").write_text(FOUR_QUBITS)
    # A module of the user's own must not stand in for one that the child needs.
    (tmp_path / "numpy.py").write_text("raise ImportError")
    monkeypatch.setattr(sys, "path", [".", "", *sys.path])
    bench, options = load_bench("four.toml"), {"target": "ghz", "resamples": 4}
    monkeypatch.setattr(analysis, "analyze", None)
    tomo = TomographyCallback(out=None, **options)
    documents = documents_of(tomography(bench.analyzers, bench.counter), tomo)
    here = analyze(counts_from_scans([Run.from_documents(documents)]), **options)
    assert tomo.result.to_dict() == here.to_dict()
    assert tomo.result.metrics["fidelity"].value == pytest.approx(0.9 + 0.1 / 16, abs=0.01)


def test_a_refusal_in_the_other_process_comes_back_as_itself():
    tomo = TomographyCallback(out=None, target="phi+", resamples=10_000)
    feed(small_scan(), tomo)
    assert tomo.result is None
    assert isinstance(tomo.error, InputError)
    assert "not of 1" in str(tomo.error)


def test_scans_go_on_and_results_keep_their_order(engine, db, gate):
    bench, lines, seen = load_bench("single_qubit"), [], []
    tomo = TomographyCallback(db, errors="none", out=lines.append)
    figure = TomographyFigure(tomo)
    tomo.subscribe(lambda name, _: name == "stop" and seen.append(tomo.result.raw_uid))
    for callback in (db.insert, tomo, figure):
        engine.subscribe(callback)
    uids = [engine(tomography(bench.analyzers, bench.counter))[0] for _ in range(2)]
    assert tomo.busy
    assert all("in the background" in line for line in lines)
    assert len(figure.figure.axes) == 1
    threading.Timer(0.2, gate.set).start()
    assert db.result(uids[0]).raw_uid == uids[0]
    figure.save("scan.svg")
    assert "purity" in Path("scan.svg").read_text(encoding="utf-8")
    assert tomo.result.to_dict() == db.result(uids[1]).to_dict()
    assert [each.raw_uid for each in tomo.results] == seen == uids
    assert not tomo.busy


def test_a_watcher_that_is_sent_results_may_wait_for_one(gate):
    class Curious(RunWatcher):
        kinds = ("scan",)

        def on_stop(self, run):
            gate.set()
            self.found = tomo.result

    tomo, curious, documents = TomographyCallback(errors="none", out=None), Curious(), small_scan()
    tomo.subscribe(curious)
    feed(documents, tomo)
    feed(documents, curious)
    assert curious.found.raw_uid == uid_of(documents)


@pytest.mark.services
def test_a_script_that_ends_at_once_still_stores_its_result():
    script = """
from bluesky import RunEngine
from bluesky_tomo import TomographyCallback, load_bench, open_catalog
from bluesky_tomo.plans import tomography

bench, db = load_bench("single_qubit"), open_catalog("runs")
tomo = TomographyCallback(db, resamples=10_000, out=None)
print(*RunEngine()(tomography(bench.analyzers, bench.counter), [db.insert, tomo]), tomo.busy)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    uid, busy = done.stdout.split()
    assert busy == "True"
    assert "Traceback" not in done.stderr
    with open_catalog("runs") as db:
        assert db.result(uid).options.resamples == 10_000
