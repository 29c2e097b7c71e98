"""Against a real `tiled serve` with an API key, and none of Bluesky's own settings."""

import json
import signal
import sys

import httpx2
import numpy as np
import pytest
from bluesky.plans import count
from bluesky_tiled_plugins import TiledWriter
from ophyd import Signal
from tiled.client import from_uri

from bluesky_tomo import (
    InputError,
    MeasurementError,
    TomographyCallback,
    analyze,
    load_bench,
    open_catalog,
)
from bluesky_tomo.catalog import courier, remote, storing
from bluesky_tomo.catalog.spool import Journal, spool_folder
from bluesky_tomo.documents.results import result_documents
from bluesky_tomo.plans import tomography

from support import paper
from support.running import cli, cli_json, documents_of
from support.servers import TiledServer, free_port, tiled_account, wait_until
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
    monkeypatch.setattr(remote, "_PAUSES_BETWEEN_READS", (0.1, 0.2))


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
    assert stored_counts(db, live["raw_uid"]) == paper.COUNTS
    assert analyze(db.counts(live["raw_uid"])).to_dict() == live | {"uid": None}
    stored = [dict(db.v2[live[each]].metadata) for each in ("raw_uid", "uid")]
    assert server.key not in f"{out}{err}{stored}{db!r}"
    assert not waiting(server)


def test_a_facilitys_own_writer_stores_our_runs(server, db, engine):
    client, bench = from_uri(server.url), load_bench("two_detectors")
    tomo = TomographyCallback(errors="none", out=None)
    (uid,) = engine(tomography(bench.analyzers, bench.counter), [TiledWriter(client), tomo])
    client.context.close()
    assert analyze(db.counts(uid), errors="none").to_dict() == tomo.result.to_dict()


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
    journal = Journal.begin(spool_folder(db.v2.uri.rstrip("/")), uid_of(documents))
    for name, document in documents[:5]:
        journal.append(name, document)
    with journal.path.open("ab") as file:
        file.write(b'["event", {"uid": "cut sh')
    assert db.deliver() == 0
    assert uid_of(documents) not in db.v2  # Its process is still alive.
    journal.release()
    with open_catalog(server.url) as later:
        assert stored_counts(later, uid_of(documents)) == measured(documents)[:3]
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
        assert str(kept) in caplog.text
    assert db.deliver() == 0
    assert stored_counts(db, uid_of(refused)) == measured(refused)


def test_a_half_stored_result_is_superseded_where_it_may_not_be_deleted(db, monkeypatch):
    uid = insert(db, small_scan())
    result, key = analyze(db.counts(uid), errors="none"), storing.result_key(uid)
    insert(db, result_documents(result, key)[:1])
    db.deliver()

    def forbid_deleting(request, send):
        deletes = request.method == "DELETE" and "/metadata/" in request.url.path
        return httpx2.Response(403, json={}) if deletes else send(request)

    intercept(db, monkeypatch, forbid_deleting)
    monkeypatch.setattr(storing, "_ABANDONED_AFTER", 0)
    stored, is_new = storing.store_once(db.v2, result, key)
    assert is_new
    assert (
        [each.uid for each in db.results(uid)] == [stored] == [storing.stored_as(db.v2, uid, key)]
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_server_that_hangs_holds_up_no_scan(server, db, monkeypatch, caplog):
    documents = small_scan()
    with monkeypatch.context() as patch:
        patch.setattr(courier, "_PATIENCE", 0.2)
        server.process.send_signal(signal.SIGSTOP)
        try:
            insert(db, documents)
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
        assert not waiting(server)
        assert stored_counts(db, uid) == paper.COUNTS
        assert len(result_runs(db, uid)) == 1
        assert db.result(uid).to_dict() == tomo.result.to_dict()
