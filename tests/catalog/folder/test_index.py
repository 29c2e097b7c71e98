"""A folder's index is made from its journal, and can always be made again."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from bluesky_tiled_plugins import TiledWriter

from bluesky_tomo import MeasurementError, open_catalog
from bluesky_tomo.catalog.folder import embedded, index
from bluesky_tomo.display import progress

from support.signals import scan_with
from support.stored import insert, measured, small_scan, stored_counts, uid_of

pytestmark = pytest.mark.services

SPECTRA = [np.arange(20.0), np.ones(20)]


def fill(folder):
    """Two runs, the older one stored last. Returns their uids in the order stored."""
    older, newer = scan_with({"spectrum": SPECTRA}), small_scan()
    with open_catalog(folder) as db:
        uids = [insert(db, newer), insert(db, older)]
        assert_whole(db, uids)
    return uids


def assert_whole(db, uids):
    assert [header.uid for header in db()] == uids
    np.testing.assert_array_equal(db.v3[uids[-1]]["baseline"]["spectrum"].read(), SPECTRA)


def of_an_earlier_tiled(folder):
    with closing(sqlite3.connect(folder / "nodes.sqlite")) as nodes, nodes:
        nodes.execute("UPDATE alembic_version SET version_num = 'b93c79d197f4'")


def test_an_index_is_kept_until_it_is_damaged_or_of_another_tiled(monkeypatch, capsys):
    uids, made = fill("runs"), []
    (own,) = Path("runs/index").glob("*/")
    create_run = index.create_run
    monkeypatch.setattr(index, "create_run", lambda *run: made.append(run) or create_run(*run))
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    for change, is_rebuilt in [
        (lambda: None, False),
        (lambda: next(own.glob("data/*/baseline/spectrum/c/0/0")).write_bytes(b"0"), True),
        (lambda: of_an_earlier_tiled(own), True),
        (lambda: monkeypatch.setattr(embedded, "version", lambda name: "9.0"), True),
    ]:
        made.clear()
        change()
        with open_catalog("runs") as db:
            assert_whole(db, uids)
        assert len(made) == 2 * is_rebuilt
        assert ("Indexing runs" in capsys.readouterr().err) == is_rebuilt


def test_a_folder_can_have_any_name_and_be_moved(tmp_path):
    folder = tmp_path / "run #3"
    uids = fill(folder)
    for name in ("why? a%20b", "données à part", "plain"):
        folder = folder.rename(tmp_path / name)
        with open_catalog(folder) as db:
            assert_whole(db, uids)
        assert list(tmp_path.iterdir()) == [folder]


def test_deleting_the_index_loses_nothing_even_while_it_is_open(db, caplog):
    ours, theirs, writer = small_scan(1), small_scan(2), TiledWriter(db.v2, batch_size=1)
    insert(db, ours)
    for name, document in theirs[:4]:
        writer(name, document)
    assert list(db.counts(uid_of(theirs)).counts[:, 0]) == measured(theirs)[:2]
    for name, document in theirs[4:]:
        writer(name, document)
    assert not caplog.text
    db.v2[uid_of(ours)].update_metadata({"remark": "good"})
    assert "changes only the index" in caplog.text
    shutil.rmtree("runs/index")
    assert [stored_counts(db, place) for place in (-2, -1)] == [measured(ours), measured(theirs)]
    assert db[-1].stop["exit_status"] == "success"

    next(Path("runs/journal").glob(f"*{uid_of(theirs)}.jsonl")).unlink()
    assert [header.uid for header in db()] == [uid_of(ours)]


def test_a_mistaken_request_to_tiled_hides_no_run(db, caplog):
    scans = [small_scan(1, tiled_specs=[{"nmae": "XAS"}]), small_scan(2, tiled_access_tags=31415)]
    uids = [insert(db, documents) for documents in scans]
    assert [header.uid for header in db()] == uids
    assert "start.tiled_specs is left out" in caplog.text
    assert stored_counts(db, uids[1]) == measured(scans[1])


def test_an_index_that_fails_names_the_folder_and_is_made_again(db, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    documents = small_scan()
    uid = insert(db, documents)
    with monkeypatch.context() as patch:
        patch.setattr("tiled.adapters.sql.SQLAdapter.append_partition", full)
        with pytest.raises(MeasurementError, match=f"{db.location} .*disk is full"):
            db[uid].table()
    assert stored_counts(db, uid) == measured(documents)
