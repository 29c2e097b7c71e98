"""Against a real `tiled serve` with an API key, and none of Bluesky's own settings."""

import copy
import json
import signal
import sys

import databroker
import httpx2
import numpy as np
import pandas
import pytest
import stamina
from bluesky.plans import count
from bluesky_tiled_plugins import TiledWriter
from ophyd import Signal
from ophyd.sim import SynSignalWithRegistry
from tiled.client import from_uri
from tiled.structures.core import Spec

from bluesky_tomo import (
    InputError,
    MeasurementError,
    TomographyCallback,
    analyze,
    load_bench,
    open_catalog,
)
from bluesky_tomo.batch import reanalyze
from bluesky_tomo.catalog import place_of
from bluesky_tomo.catalog.server import courier
from bluesky_tomo.catalog.server import server as searching
from bluesky_tomo.catalog.server.spool import Spooled, spool_folders
from bluesky_tomo.documents.results import result_documents
from bluesky_tomo.documents.runs import result_key
from bluesky_tomo.formats.portable import read_documents
from bluesky_tomo.plans import tomography
from bluesky_tomo.worker.service import Worker

from support import paper
from support.running import cli, cli_json, documents_of
from support.servers import TiledServer, free_port, tiled_account, wait_until
from support.signals import AWKWARD, LEFT_OUT, Cycling, assert_readable, scan_with
from support.stored import insert, measured, result_runs, small_scan, stored_counts, uid_of

pytestmark = pytest.mark.services


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiled")
    with tiled_account(folder) as key, TiledServer(folder) as server:
        server.key, server.spool = key, folder / "spool"
        server.wait_until_ready()
        yield server


@pytest.fixture
def db(server):
    with open_catalog(server.url) as catalog:
        yield catalog


@pytest.fixture(autouse=True)
def _brisk_retries(monkeypatch):
    monkeypatch.setattr(courier, "_LONGEST_PAUSE", 0.2)
    monkeypatch.setattr(courier, "_FIRST_PAUSE", 0.01)
    with stamina.set_testing(True, attempts=10):
        yield


def waiting(server):
    return list(server.spool.glob("*/*.jsonl"))


def intercept(db, monkeypatch, handle):
    """Pass each request through `handle(request, send)`, below all of our own code."""
    transport = db.v2.context.http_client._transport
    send = transport.handle_request
    monkeypatch.setattr(transport, "handle_request", lambda request: handle(request, send))


def test_scans_and_results_are_written_and_read_and_the_key_is_nowhere(server, db, capsys):
    status, out, err = cli(capsys, "scan", "--bench", "paper", "--catalog", server.url, "--json")
    assert status == 0, err
    live = json.loads(out)
    assert cli_json(capsys, "show", live["raw_uid"][:8], "--catalog", server.url) == [live]
    assert cli_json(capsys, "show", "last", "--catalog", server.url) == [live]
    assert stored_counts(db, live["raw_uid"]) == paper.COUNTS
    assert analyze(db.counts(live["raw_uid"])).to_dict() == live | {"uid": None}
    stored = [dict(db.v2[live[each]].metadata) for each in ("raw_uid", "uid")]
    assert server.key not in f"{out}{err}{stored}{db!r}"
    assert not waiting(server)
    assert (
        cli(capsys, "export", live["uid"], "--documents", "a.jsonl", "--catalog", server.url)[0]
        == 0
    )
    assert cli(capsys, "import", "a.jsonl")[0] == 0
    assert cli_json(capsys, "show", live["raw_uid"]) == [live]


def test_a_facilitys_own_writer_stores_our_runs(server, db, engine):
    client, bench = from_uri(server.url), load_bench("two_detectors")
    tomo = TomographyCallback(errors="none", out=None)
    (uid,) = engine(tomography(bench.analyzers, bench.counter), [TiledWriter(client), tomo])
    client.context.close()
    assert analyze(db.counts(uid), errors="none").to_dict() == tomo.result.to_dict()


def test_last_is_the_measurement_that_was_stored_last(db):
    first, _, third = (insert(db, small_scan()) for _ in range(3))
    db.store(analyze(db.counts(first), errors="none"))
    assert db.run("last").uid == third


def test_a_result_with_gaps_comes_back_whole(db):
    stored = db.store(analyze(db.counts(insert(db, small_scan())), errors="none"))
    assert db.result(stored.uid).to_dict() == stored.to_dict()
    assert db.run(stored.uid).rows()[0]["real_std"] is None


def test_a_wrong_key_or_address_is_named_and_the_key_is_not(server, monkeypatch):
    monkeypatch.setenv("TILED_API_KEY", "mistaken")
    with pytest.raises(InputError, match=r"401 Unauthorized.*TILED_API_KEY") as refusal:
        open_catalog(f"{server.url}?api_key=unspeakable")
    assert "unspeakable" not in str(refusal.value)
    with pytest.raises(InputError, match="that the server is running"):
        open_catalog(f"http://127.0.0.1:{free_port()}")


def test_nothing_is_stored_twice_when_answers_are_lost(server, db, monkeypatch):
    """Every write takes effect, and the first answer to it never arrives."""
    answered = set()

    def lose_first_answer(request, send):
        response = send(request)
        write = request.method, str(request.url), request.content
        if request.method in ("POST", "PATCH", "PUT") and write not in answered:
            answered.add(write)
            response.close()
            raise httpx2.ReadError("lost")
        return response

    intercept(db, monkeypatch, lose_first_answer)
    image = Signal(name="image", value=np.arange(20.0).reshape(4, 5))
    bench = load_bench("single_qubit")
    documents = documents_of(tomography(bench.analyzers, bench.counter, detectors=[image]))
    uid = insert(db, documents[:4])
    wait_until(lambda: db.deliver() == 0 and uid in db.v2 and db.run(uid).rows())
    insert(db, documents[4:])
    wait_until(lambda: db.deliver() == 0)
    stream = db.v3[uid]["primary"].base
    assert list(stream["internal"].read()["counter_coincidences"]) == measured(documents)
    assert np.array_equal(stream["image"].read(), [image.get()] * 4)
    assert db.v2[uid].metadata["stop"]["exit_status"] == "success"


def test_what_a_killed_process_left_is_delivered_by_the_next(server, db):
    documents = small_scan()
    journal = Spooled.begin(spool_folders(db.v2.uri.rstrip("/"))[0], documents[0][1])
    for name, document in documents[1:5]:
        journal.append(name, document)
    with journal.file.path.open("ab") as file:
        file.write(b'["event", {"uid": "cut sh')
    assert db.deliver() == 0
    assert uid_of(documents) not in db.v2  # Its process is still alive.
    journal.release()
    # The same server, by another name.
    with open_catalog(server.url.replace("127.0.0.1", "localhost")) as later:
        assert stored_counts(later, uid_of(documents)) == measured(documents)[:3]
    assert not waiting(server)


def test_a_run_that_blueskys_own_writer_began_is_completed(server, db):
    """As version 0.1.0 leaves one that it has half delivered. An event was taken again."""
    spectra = [np.full(20, float(row)) for row in range(4)]
    documents = scan_with({}, Cycling("spectrum", spectra))
    spoiled = copy.deepcopy(documents[3])
    spoiled[1]["data"]["spectrum"], spoiled[1]["uid"] = np.full(20, -1.0), "before the pause"
    documents.insert(3, spoiled)
    writer = TiledWriter(db.v2, batch_size=1)
    for name, document in documents[:5]:
        writer(name, document)
    uid = insert(db, documents)
    assert stored_counts(db, uid) == measured(documents)
    assert np.array_equal([row["spectrum"] for row in db.run(uid).rows()], spectra)


def test_two_catalogs_that_are_given_one_scan_store_it_once(server, db):
    """As when a notebook's cell, which opens the catalog and subscribes it, is run again."""
    documents = small_scan()
    with open_catalog(server.url) as again:
        for name, document in documents:
            for each in (db, again):
                each.insert(name, document)
                each.deliver()
    assert stored_counts(db, uid_of(documents)) == measured(documents)
    assert not waiting(server)


def test_a_refused_run_is_kept_and_holds_up_no_other(server, db, monkeypatch, caplog):
    refused, accepted = small_scan(), small_scan()

    def refuse(request, send):
        if request.method == "POST" and uid_of(refused).encode() in request.content:
            return httpx2.Response(403, json={"detail": "not yours"})
        return send(request)

    with monkeypatch.context() as patch:
        intercept(db, patch, refuse)
        insert(db, refused)
        assert stored_counts(db, insert(db, accepted)) == measured(accepted)
        (kept,) = waiting(server)
        assert "not yours" in caplog.text
        with pytest.raises(InputError, match=f"has not reached the server: it waits in {kept}"):
            db.counts(uid_of(refused)[:8])
        assert str(kept) in caplog.text
    assert db.deliver() == 0
    assert stored_counts(db, uid_of(refused)) == measured(refused)


def test_a_half_stored_result_is_superseded_where_it_may_not_be_deleted(db, monkeypatch):
    uid = insert(db, small_scan())
    result, key = analyze(db.counts(uid), errors="none"), result_key(uid)
    insert(db, result_documents(result, key)[:1])
    db.deliver()

    def forbid_deleting(request, send):
        deletes = request.method == "DELETE" and "/metadata/" in request.url.path
        return httpx2.Response(403, json={}) if deletes else send(request)

    intercept(db, monkeypatch, forbid_deleting)
    monkeypatch.setattr(searching, "_ABANDONED_AFTER", 0)
    stored, is_new = place_of(db).add_once(result_documents(result, key))
    assert is_new
    assert [each.uid for each in db.results(uid)] == [stored]
    assert db.run(stored).start["replaces"] == key


def test_many_runs_are_listed_in_pages(db, monkeypatch):
    uids = [insert(db, small_scan(seed, sample="paged")) for seed in range(3)]
    newest = reanalyze(databroker.Broker(db.v2), uids[1:], progress=False, errors="none")
    table = db.metrics(sample="paged")
    assert list(table["result_uid"].dropna()) == list(newest["result_uid"])
    monkeypatch.setattr(searching, "_FEW_RUNS", 0)
    monkeypatch.setattr(searching, "_LARGEST_PAGE", 2)
    pandas.testing.assert_frame_equal(db.metrics(sample="paged"), table)


def test_awkward_signals_arrive_one_event_at_a_time(server, db, caplog):
    documents = scan_with(AWKWARD)
    for name, document in documents:
        db.insert(name, document)
        db.deliver()
    assert_readable(db, documents, AWKWARD)
    assert not caplog.text
    assert not waiting(server)


def test_what_the_server_cannot_hold_stays_on_disk(server, db, caplog, tmp_path):
    camera = SynSignalWithRegistry(lambda: np.ones((2, 3)), name="camera", save_path=str(tmp_path))
    documents = scan_with(LEFT_OUT, camera, gain=1j)
    uid = insert(db, documents)
    assert stored_counts(db, uid) == measured(documents)
    (warning,) = caplog.messages
    (kept,) = server.spool.glob(f"*/kept/*{uid}.jsonl")
    for text in (str(kept), "start.gain", "primary/camera", *LEFT_OUT):
        assert text in warning
    assert db[uid].stop["exit_status"] == "success"
    assert read_documents(kept)[0][0][1]["gain"] == 1j


@pytest.mark.parametrize("status", [429, 500, 503])
def test_a_busy_server_is_asked_again(server, db, monkeypatch, status, caplog):
    """Each request fails the first time that it is made."""
    failed = set()

    def fail_first(request, send):
        if (key := (request.method, str(request.url), request.content)) in failed:
            return send(request)
        failed.add(key)
        return httpx2.Response(status, headers={"Retry-After": "0"})

    intercept(db, monkeypatch, fail_first)
    documents, reported = small_scan(sample=f"busy {status}"), []
    uid = insert(db, documents)
    wait_until(lambda: db.deliver() == 0)
    Worker(db, reported.append, since=documents[0][1]["time"], errors="none").catch_up()
    assert db.metrics(sample=f"busy {status}").loc[uid, "result_uid"] == reported[0].uid
    assert stored_counts(db, uid) == measured(documents)
    assert "refused" not in caplog.text


def test_nothing_is_called_stored_that_the_server_refuses(server, capsys, monkeypatch, tmp_path):
    def refuse_writes(transport, request):
        if request.method == "GET":
            return send(transport, request)
        return httpx2.Response(401, json={"detail": "Not enough permissions"})

    send, lines = httpx2.HTTPTransport.handle_request, []
    monkeypatch.setenv("BLUESKY_TOMO_SPOOL", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(httpx2.HTTPTransport, "handle_request", refuse_writes)
        options = ["--bench", "single_qubit", "--errors", "none", "--catalog", server.url]
        status, out, err = cli(capsys, "scan", *options)
        assert (status, "purity" in out, "Stored as" in out) == (1, True, False)
        assert f"refused 2 run(s), which wait in {tmp_path}" in err

        db = open_catalog(server.url)
        tomo = TomographyCallback(db, errors="none", out=lines.append)
        for name, document in small_scan():
            db.insert(name, document)
            tomo(name, document)
        assert "Stored as" not in f"{lines}{tomo.result}"
        assert f"It waits in {tmp_path}" in lines[0]
        with pytest.raises(InputError, match="may not write"):
            db.store(tomo.result)
        assert len(list(tmp_path.glob("*/*.jsonl"))) == 4
    with db:
        assert db.deliver() == 0
        assert tomo.results[0].uid == tomo.result.uid == db.result(tomo.result.raw_uid).uid


def test_a_catalog_in_mongodb_is_refused_on_opening(server, db):
    # As databroker's adapter for MongoDB declares itself.
    db.v2.create_container("mongo", specs=[Spec("CatalogOfBlueskyRuns", version="1")])
    try:
        with pytest.raises(InputError, match="kept in MongoDB"):
            open_catalog(f"{server.url}/api/v1/metadata/mongo")
    finally:
        db.v2.delete_contents("mongo")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_server_that_hangs_holds_up_no_scan(server, db, monkeypatch, caplog):
    documents = small_scan()
    with monkeypatch.context() as patch:
        patch.setattr(courier, "_PATIENCE", 0.2)
        server.process.send_signal(signal.SIGSTOP)
        try:
            insert(db, documents)
            # Nothing has waited for the server yet.
            assert not caplog.text
            assert db.deliver() == 1
            assert "does not answer" in caplog.text
        finally:
            server.process.send_signal(signal.SIGCONT)
    wait_until(lambda: db.deliver() == 0)
    assert stored_counts(db, uid_of(documents)) == measured(documents)


def test_a_scan_outlives_the_server_and_is_delivered_exactly_once(server, engine, caplog):
    def kill_the_server_midway(name, document):
        if name == "event" and document["seq_num"] == 6:
            wait_until(lambda: started[0] in db.v2 and len(db.run(started[0]).rows()) == 6)
            server.kill()
        started.append(document["uid"])

    started, bench = [], load_bench("paper")
    with open_catalog(server.url) as lasting:
        with open_catalog(server.url) as db:
            tomo = TomographyCallback(db, errors="none", out=None)
            callbacks = [db.insert, tomo, kill_the_server_midway]
            (uid,) = engine(tomography(bench.analyzers, bench.counter), callbacks)
            assert round(tomo.result.metrics["concurrence"].value, 4) == 0.9209
            assert tomo.result.uid is None
            assert "will be delivered later" in caplog.text
            with pytest.raises(MeasurementError, match="cannot be reached"):
                db.result(uid)
            (other,) = engine(count([bench.counter], 2), lasting.insert)
        assert "2 run(s) have not reached" in caplog.text
        assert len(waiting(server)) == 3
        assert not any(server.key in path.read_text() for path in waiting(server))

        server.start()
        server.wait_until_ready()
        # A catalog that is still open delivers unasked, and a new one takes what was left.
        wait_until(lambda: len(waiting(server)) == 2)
        assert len(stored_counts(lasting, other)) == 2
    with open_catalog(server.url) as db:
        assert stored_counts(db, uid) == paper.COUNTS
        assert not waiting(server)
        assert len(result_runs(db, uid)) == 1
        assert db.result(uid).to_dict() == tomo.result.to_dict()
