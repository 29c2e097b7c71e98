"""The worker, as a process behind Bluesky's own proxy."""

import copy
import json
import pickle
from itertools import zip_longest

import msgpack
import msgpack_numpy
import numpy as np
import psutil
import pytest
from bluesky.callbacks.zmq import Publisher as PlainPublisher
from bluesky.plans import count
from event_model import pack_event_page
from ophyd.sim import det

from bluesky_tomo import analyze, load_bench, open_catalog
from bluesky_tomo.catalog import UnreachableError, place_of
from bluesky_tomo.documents.results import result_documents
from bluesky_tomo.documents.runs import Run, result_key
from bluesky_tomo.documents.scans import counts_from_scans
from bluesky_tomo.plans import process_tomography
from bluesky_tomo.worker import Publisher, service

from support.running import COMMAND, cli, documents_of
from support.servers import Proxy, Service, free_port, wait_until
from support.stored import insert, result_runs, small_scan, uid_of


class Site:
    """A catalog, a proxy, and a worker that surveys the catalog only as it starts."""

    def __init__(self, db, proxy, worker):
        self.db, self.proxy, self.worker = db, proxy, worker
        self.publisher = Publisher(proxy.inlet, prefix="ours")

    def send(self, documents, publisher=None):
        for name, document in documents:
            (publisher or self.publisher)(name, document)

    def join(self, publisher):
        """0MQ drops what is sent before a connection is complete."""
        documents = small_scan()

        def heard():
            self.send(documents, publisher)
            return uid_of(documents) in self.worker.output

        wait_until(heard, "the worker to hear a publisher")

    def result(self, documents):
        """What the worker printed for a run, once it has."""
        self.worker.wait_for(f'"raw_uid": "{uid_of(documents)}"')
        printed = [json.loads(line) for line in self.worker.output.splitlines() if line[:1] == "{"]
        (result,) = (each for each in printed if each["raw_uid"] == uid_of(documents))
        return result

    def drain(self):
        """Return when the worker has dealt with all that was sent."""
        self.send(last := small_scan())
        self.result(last)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("worker")
    with Proxy(folder) as proxy, open_catalog(folder / "runs") as db:
        options = ["--proxy", proxy.outlet, "--prefix", "ours", "--interval", 3600]
        command = [*COMMAND, "worker", *options, "--errors", "none", "--json"]
        with Service(command, folder / "worker.log") as worker:
            site = Site(db, proxy, worker)
            worker.wait_for("Listening to")
            site.join(site.publisher)
            yield site
            site.publisher.close()


def expected(documents, uid):
    counts = counts_from_scans([Run.from_documents(documents)])
    return analyze(counts, errors="none").to_dict() | {"uid": uid}


def is_right(result, documents):
    return result == expected(documents, result["uid"])


@pytest.mark.services
def test_interleaved_paged_repeated_and_foreign_documents(site):
    plain, paged = small_scan(1), small_scan(2)
    page = ("event_page", pack_event_page(*(doc for name, doc in paged if name == "event")))
    streams = [
        [pair for pair in plain for _ in range(2)],
        [*paged[:2], page, paged[3], page, paged[-1]],
        documents_of(count([det])),
    ]
    site.send(pair for turn in zip_longest(*streams) for pair in turn if pair)
    site.send(plain)
    site.drain()
    for documents in (plain, paged):
        assert is_right(site.result(documents), documents)
        (stored,) = result_runs(site.db, uid_of(documents))
        assert stored["start"]["tomo"]["automatic"]


@pytest.mark.services
def test_a_late_copy_does_not_undo_an_event_that_was_taken_again(site):
    documents = small_scan(3)
    spoiled = copy.deepcopy(documents[3])
    spoiled[1]["uid"], spoiled[1]["data"]["counter_coincidences"] = "before the pause", 5.0
    site.send([*documents[:3], spoiled, documents[3], spoiled, *documents[4:]])
    assert is_right(site.result(documents), documents)


@pytest.mark.services
@pytest.mark.parametrize("lost", [0, 1, 3], ids=["start", "descriptor", "event"])
def test_a_run_that_was_partly_heard_is_read_from_the_catalog(site, lost):
    documents = small_scan(4)
    insert(site.db, documents[:-1])
    site.send(documents[:lost] + documents[lost + 1 :])
    insert(site.db, documents[-1:])
    assert is_right(site.result(documents), documents)


@pytest.mark.services
def test_aborted_runs_and_other_prefixes_get_no_result(site):
    aborted, foreign = small_scan(), small_scan()
    site.send([*aborted[:-1], ("stop", aborted[-1][1] | {"exit_status": "abort"})])
    for name, document in foreign:
        site.publisher._socket.send(b"ourselves %s %s" % (name.encode(), msgpack.dumps(document)))
    site.drain()
    assert result_runs(site.db, uid_of(aborted)) == result_runs(site.db, uid_of(foreign)) == []


@pytest.mark.services
def test_json_is_understood_and_nothing_is_ever_unpickled(site, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    publisher = PlainPublisher(
        site.proxy.inlet, prefix=b"ours", serializer=lambda doc: json.dumps(doc).encode()
    )
    site.join(publisher)
    publisher.close()
    payloads = [
        *(pickle.dumps(Marker(), protocol) for protocol in (0, 2, 5)),
        msgpack.dumps({"uid": np.array([Marker()])}, default=msgpack_numpy.encode),
        b"", b"{", b"[]", msgpack.dumps({"uid": [], "tomo": {"format": 1, "kind": "scan"}}),
    ]  # fmt: skip
    for payload in payloads:
        for name in (b"start", b"stop"):
            site.publisher._socket.send(b"ours %s %s" % (name, payload))
    site.drain()
    assert not (tmp_path / "unpickled").exists()
    assert site.worker.output.count("Ignoring pickled documents") == 1
    assert "Traceback" not in site.worker.output


@pytest.mark.services
def test_it_listens_nowhere_and_connects_only_to_the_proxy(site):
    connections = psutil.Process(site.worker.process.pid).net_connections()
    assert [each.raddr and "{}:{}".format(*each.raddr) for each in connections] == [
        site.proxy.outlet
    ]


@pytest.mark.services
def test_after_being_killed_it_catches_up_and_repeats_nothing(site):
    done, heard_in_part, missed, half_stored = (small_scan(seed) for seed in range(5, 9))
    insert(site.db, done)
    site.send(done)
    site.result(done)
    site.send(heard_in_part[:4])
    site.worker.kill()
    for documents in (heard_in_part, missed, half_stored):
        insert(site.db, documents)
    # What a worker with other options leaves if it is killed as it writes.
    other = analyze(site.db.counts(uid_of(half_stored)), method="linear", errors="none")
    unfinished = result_documents(other, result_key(uid_of(half_stored)), automatic=True)[:-1]
    unfinished[0][1]["time"] -= 60
    insert(site.db, unfinished)

    site.worker.start()
    for documents in (heard_in_part, missed, half_stored):
        printed = site.result(documents)
        assert is_right(printed, documents)
        assert site.db.result(uid_of(documents)).to_dict() == printed
    assert uid_of(done) not in site.worker.output
    for each in site.db.measurements():
        assert len(result_runs(site.db, each["uid"])) == 1


def test_a_scan_heard_while_the_catalog_is_away_is_stored_when_it_is_back(db, monkeypatch):
    def fail_twice(*arguments):
        if next(failures, False):
            raise UnreachableError("the catalog cannot be reached")
        return results(*arguments)

    def report(result):
        raise KeyboardInterrupt(result)

    failures, results = iter([True, True]), place_of(db).results
    monkeypatch.setattr(place_of(db), "results", fail_twice)
    monkeypatch.setattr(service, "_PAUSE_WHILE_AWAY", 0)
    documents = small_scan(9)
    stream = iter(documents)
    with pytest.raises(KeyboardInterrupt) as ending:
        service.Worker(db, report, errors="none").serve(lambda seconds: stream, 3600)
    assert is_right(ending.value.args[0].to_dict(), documents)


def test_the_publisher_takes_any_metadata_and_needs_no_proxy():
    # Bluesky 1.14 refuses such an address, so this holds our lower bound under `make test-lowest`.
    publisher = Publisher(f"127.0.0.1:{free_port()}")
    assert publisher._socket.linger == 2000
    publisher._socket.linger = 0
    odd = {"gain": 1j, "huge": 2**70, "edges": np.array([(1, 2.5)], "i4,f8"), "scalar": np.array(2)}
    assert documents_of(count([det], md=odd), publisher)[-1][1]["exit_status"] == "success"
    publisher.close()


def test_once_catches_up_past_a_bad_run(db, capsys):
    stopped, good = small_scan(), small_scan()
    insert(db, [*stopped[:3], stopped[-1]])
    insert(db, good)
    status, out, err = cli(capsys, "worker", "--once", "--errors", "none")
    assert (status, out[:8]) == (2, uid_of(good)[:8])
    assert f"Run {uid_of(stopped)[:8]} has no result: it was stopped after 1 of 4" in err
    service.Worker(db, pytest.fail).catch_up()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--proxy", "5578"], "must be like 127.0.0.1:5578"),
        (["--proxy", "tcp://*:5578"], "must be like 127.0.0.1:5578"),
        (["--once", "--proxy", "127.0.0.1:5578"], "takes no --proxy"),
        (["--interval", "0"], "must be a positive number"),
        ([], "there is no catalog"),
    ],
)
def test_bad_options_are_refused(capsys, arguments, cause):
    status, _, err = cli(capsys, "worker", *arguments)
    assert status == 2
    assert cause in err


@pytest.mark.services
def test_a_process_is_analysed_with_the_options_of_its_plan(site):
    bench = load_bench("fibre", channel={"unitary": "hadamard", "transmission": [1, 0.6]})
    devices = (bench.preparers, bench.analyzers, bench.counter)
    site.send(
        documents := documents_of(process_tomography(*devices, target="hadamard", lossy=True))
    )
    metrics = site.result(documents)["metrics"]
    assert metrics["diattenuation"]["value"] == pytest.approx(0.25, abs=0.01)
    assert metrics["process_fidelity"]["value"] == pytest.approx(
        (1 + 0.6**0.5) ** 2 / 3.2, abs=0.005
    )
