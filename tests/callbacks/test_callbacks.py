import copy
from itertools import zip_longest

import numpy as np
import pytest
from bluesky.plans import count
from databroker import Broker
from event_model import pack_event_page
from ophyd.sim import det

from bluesky_tomo import InputError, TomographyCallback, load_bench
from bluesky_tomo.callbacks import TomographyFigure, TomographyTable
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.plans import tomography

from support.running import documents_of


def scan_documents(profile):
    bench = load_bench(profile)
    return documents_of(tomography(bench.analyzers, bench.counter))


@pytest.fixture(scope="module")
def paper_run():
    return scan_documents("paper")


def feed(documents, *callbacks):
    for name, document in documents:
        for callback in callbacks:
            callback(name, document)
    return callbacks[0]


def quick(db=None, **options):
    return TomographyCallback(db, errors="none", out=None, **options)


def concurrence(result):
    return round(result.metrics["concurrence"].value, 4)


def test_prints_the_result_with_its_warnings(paper_run, capsys):
    feed(paper_run, TomographyCallback(errors="none"))
    printed = capsys.readouterr().out
    assert "0.9209" in printed
    assert "poor_fit" in printed


def test_other_runs_and_orphans_are_ignored(paper_run, caplog):
    tomo = feed(documents_of(count([det])) + paper_run[1:], quick())
    assert (tomo.result, tomo.error, caplog.text) == (None, None, "")


def test_a_repeated_event_replaces_the_first(paper_run):
    stale = copy.deepcopy(paper_run[4])
    stale[1]["data"]["counter_coincidences"] = 5.0
    assert concurrence(feed([*paper_run[:4], stale, *paper_run[4:]], quick()).result) == 0.9209


def test_events_that_a_catalog_sorts_before_their_descriptor_are_kept(paper_run):
    start, descriptor, *rest = paper_run
    assert len(Run.from_documents([start, *rest[:3], descriptor, *rest[3:]]).rows()) == 16


def test_event_pages_and_interleaved_runs(paper_run):
    page = pack_event_page(*(doc for name, doc in paper_run if name == "event"))
    paged = [*paper_run[:2], ("event_page", page), paper_run[-1]]
    mixed = [pair for both in zip_longest(paged, scan_documents("werner")) for pair in both if pair]
    first, second = feed(mixed, quick()).results
    assert concurrence(first) == 0.9209
    assert concurrence(second) == pytest.approx(0.7, abs=0.03)


@pytest.mark.parametrize(
    ("status", "cause"),
    [("abort", "was aborted after 5 of 16 settings"), ("success", "rank is 5, and 16 is needed")],
)
def test_a_scan_that_ends_early_says_so_and_leaves_no_stale_result(
    paper_run, caplog, status, cause
):
    tomo = feed(scan_documents("werner"), quick())
    feed([*paper_run[:7], ("stop", paper_run[-1][1] | {"exit_status": status})], tomo)
    assert tomo.result is None
    assert cause in str(tomo.error)
    assert cause in caplog.text


def test_failures_never_cost_raw_data(engine, db, caplog, monkeypatch):
    def broken(*_):
        raise RuntimeError("out of ink")

    monkeypatch.setattr(TomographyFigure, "refresh", broken)
    bench, tomo = load_bench("single_qubit"), quick(db, target="phi+")
    for callback in (tomo, TomographyFigure(tomo), TomographyTable(broken), db.insert):
        engine.subscribe(callback)
    (uid,) = engine(tomography(bench.analyzers, bench.counter))
    assert (len(db[uid].table()), db[uid].stop["exit_status"]) == (4, "success")
    assert tomo.result is None
    assert "'phi+' is a state of 2 qubit(s), not of 1" in caplog.text
    assert "out of ink" in caplog.text


def test_a_result_that_cannot_be_stored_is_kept(paper_run):
    class FullDisk:
        def insert(self, name, document):
            raise OSError("disk full")

    tomo = feed(paper_run, quick(FullDisk()))
    assert (concurrence(tomo.result), tomo.result.uid) == (0.9209, None)
    assert "disk full" in str(tomo.error)


@pytest.mark.services
def test_a_plain_databroker_is_enough(paper_run, db):
    plain = Broker(db.v2)
    tomo = feed(paper_run, quick(plain), plain.insert)
    assert db.result(paper_run[0][1]["uid"]).to_dict() == tomo.result.to_dict()


def test_new_options_replace_the_old(paper_run):
    tomo = quick(target="phi+")
    tomo.set_options(method="linear", errors="none")
    result = feed(paper_run, tomo).result
    assert (result.method, result.options.target) == ("linear", None)


def test_bad_options_are_refused_at_once():
    with pytest.raises(InputError, match="unknown analysis option 'taget'"):
        TomographyCallback(taget="phi+")


def test_table_shows_counts_and_progress(paper_run):
    lines = []
    feed(paper_run, TomographyTable(lines.append))
    assert lines[11].split()[:8] == ["10", "DD", "22.5", "45.0", "22.5", "45.0", "32028", "1"]
    assert "10/16" in lines[11]


def test_figure_shows_counts_and_then_the_matrix(paper_run, tmp_path):
    tomo = quick()
    figure = TomographyFigure(tomo)
    feed(paper_run[:5], figure, tomo)
    (axes,) = figure.figure.axes
    assert np.array_equal([bar.get_height() for bar in axes.patches], [34749, 324, 35805])
    feed(paper_run[5:], tomo, figure)
    assert tomo.result is not None
    assert [axes.name for axes in figure.figure.axes].count("3d") == 2
    figure.save(tmp_path / "figure.svg")
    assert "0.9209" in (tmp_path / "figure.svg").read_text(encoding="utf-8")
