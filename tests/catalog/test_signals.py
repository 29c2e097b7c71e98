"""Whatever a RunEngine emits is kept, and all that Tiled can hold reaches databroker."""

import math
import time

import h5py
import numpy as np
import pytest
from bluesky.plan_stubs import configure, trigger_and_read
from bluesky.plans import count, list_scan
from bluesky.preprocessors import run_decorator
from bluesky_tiled_plugins import TiledWriter
from event_model import compose_run
from ophyd.sim import SynAxis, SynSignalWithRegistry

from bluesky_tomo import TomographyCallback, open_catalog
from bluesky_tomo.catalog.tiled_runs import streams

from support.running import cli, cli_json, documents_of
from support.signals import AWKWARD, LEFT_OUT, Cycling, assert_readable, scan_with
from support.stored import insert, measured, stored_counts, uid_of

pytestmark = pytest.mark.services


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    with open_catalog(tmp_path_factory.mktemp("signals")) as catalog:
        yield catalog


def test_awkward_signals_reach_databroker(db, caplog):
    documents = scan_with(AWKWARD)
    uid = insert(db, documents)
    assert_readable(db, documents, AWKWARD)
    assert db[uid].xarray("baseline")["square"][0, 1, 2] == 7
    first, _ = db[uid].events("baseline")
    assert first["data"].keys() == AWKWARD.keys()
    assert not caplog.text


def test_a_run_that_is_read_as_it_goes_follows_a_change_of_type(db, caplog):
    signals = [Cycling("turns", [2, 3, 1.9]), Cycling("modes", [["a"], ["b"], ["longer"]])]
    documents = documents_of(count(signals, 3))
    uid = insert(db, documents[:2])
    for rows, (name, document) in enumerate(documents[2:-1], 1):
        db.insert(name, document)
        assert db.v3[uid]["primary"]["turns"].read().tolist() == [2, 3, 1.9][:rows]
    assert "exit_status" not in db[uid].stop
    db.insert(*documents[-1])
    assert db[-1].stop["exit_status"] == "success"
    assert db.v3[uid]["primary"]["modes"].read().tolist() == [["a"], ["b"], ["longer"]]
    assert not caplog.text


def test_a_soft_motor_scanned_from_a_whole_number(db, engine):
    (uid,) = engine(list_scan([Cycling("time", [4, 5])], SynAxis(name="x"), [0, 0.5]), db.insert)
    table = db[uid].table()
    assert (list(table["x"]), list(table["time_"])) == ([0, 0.5], [4, 5])


def test_a_device_that_is_configured_again_and_again(db, engine):
    motor = SynAxis(name="x")

    @run_decorator()
    def plan():
        for velocity in np.arange(2.0, 5.0):
            yield from configure(motor, {"velocity": velocity})
            yield from trigger_and_read([motor])

    (uid,) = engine(plan(), db.insert)
    descriptors = db.v3[uid]["primary"].descriptors
    assert [each["configuration"]["x"]["data"]["x_velocity"] for each in descriptors] == [2, 3, 4]
    assert len(db[uid].table()) == 3


def test_what_tiled_cannot_hold_is_left_out_of_the_index_alone(db, caplog):
    documents = scan_with(LEFT_OUT | {"ragged": [[1, 2], [3]], "fault": [0, "tripped"]})
    tomo, uid = TomographyCallback(db, errors="none", out=None), insert(db, documents)
    for name, document in documents:
        tomo(name, document)
    assert stored_counts(db, uid) == measured(documents)
    assert len(db[tomo.result.uid].table()) == 4
    table = db[uid].table("baseline")
    assert set(table) == {"time", "ragged", "fault"}
    np.testing.assert_array_equal(list(table["ragged"]), [[1, 2], [3, math.nan]])
    (warning,) = caplog.messages
    assert all(f"baseline/{name} " in warning for name in (*LEFT_OUT, "ragged", "fault"))
    rows = db.run(uid).rows("baseline")
    assert [(row["impedance"], row["fault"]) for row in rows] == [(1 + 2j, 0), (3j, "tripped")]


def test_any_metadata_is_kept_exactly(db, caplog, capsys):
    structured = np.array([(1, 2.5)], [("index", "i4"), ("energy", "f8")])
    md = {"gain": 1 + 2j, "scalar": np.array(2.5), "edges": structured, "huge": 2**70}
    documents = scan_with({}, sample={"mass": math.nan}, clock=time.time_ns(), **md)
    uid, clock = insert(db, documents), documents[0][1]["clock"]
    assert cli(capsys, "export", uid, "--documents", "a.jsonl", "--catalog", db.location)[0] == 0
    assert cli(capsys, "import", "a.jsonl")[0] == 0
    assert cli_json(capsys, "runs")[0]["sample"] == "{'mass': nan}"
    with open_catalog("runs") as other:
        for start in (db.run(uid).start, other.run(uid).start):
            assert math.isnan(start["sample"]["mass"])
            assert {key: start[key] for key in (*md, "clock")} == md | {"clock": clock}
    shown = db[uid].start
    assert (shown["clock"], shown["scalar"], shown["gain"]) == (clock, 2.5, "(1+2j)")
    (warning,) = caplog.messages
    assert all(f"start.{key} " in warning for key in ("sample.mass", "gain", "edges", "huge"))


def test_a_detector_that_writes_numpy_files(db, tmp_path, capsys, caplog):
    frames = iter(np.arange(60.0).reshape(10, 2, 3))
    camera = SynSignalWithRegistry(lambda: next(frames), name="camera", save_path=str(tmp_path))
    documents = scan_with({}, camera)
    uid = insert(db, documents)
    written = [np.load(path) for path in sorted(tmp_path.glob("*.npy"))]
    np.testing.assert_array_equal(list(db[uid].table(fill=True)["camera"]), written)
    assert (len(written), stored_counts(db, uid), caplog.text) == (4, measured(documents), "")
    assert cli(capsys, "export", uid, "--documents", "a.jsonl", "--catalog", db.location)[0] == 0
    assert "does not carry the data of camera" in caplog.text
    assert cli(capsys, "import", "a.jsonl")[0] == 0


def test_a_detector_that_writes_hdf5(db, tmp_path):
    frames = np.arange(24, dtype="u2").reshape(2, 3, 4)
    with h5py.File(tmp_path / "frames.h5", "w") as file:
        file["entry/data/data"] = frames
    # The documents of an ophyd-async detector.
    key = {"source": "pv", "dtype": "array", "shape": [3, 4], "dtype_numpy": "<u2"}
    run = compose_run()
    stream = run.compose_descriptor("primary", {"camera": key | {"external": "STREAM:"}})
    uri = f"file://localhost/{tmp_path.as_posix().lstrip('/')}/frames.h5"
    where = {"dataset": "/entry/data/data", "chunk_shape": (1, 3, 4)}
    resource = run.compose_stream_resource("application/x-hdf5", uri, "camera", where)
    uid = insert(db, [("start", run.start_doc), ("descriptor", stream.descriptor_doc)])
    db.insert("stream_resource", resource.stream_resource_doc)
    for number in range(2):
        indices, numbers = ({"start": at, "stop": at + 1} for at in (number, number + 1))
        datum = resource.compose_stream_datum(indices, numbers, stream.descriptor_doc)
        db.insert("stream_datum", datum)
        read = db.v3[uid]["primary"]["camera"].read()
        np.testing.assert_array_equal(read, frames[: number + 1], strict=True)


def test_a_wide_baseline_is_split_into_tables(db, monkeypatch):
    monkeypatch.setattr(streams, "_SIGNALS_PER_TABLE", 8)
    signals = {f"pv{number}": [number, number + 0.5] for number in range(20)}
    documents = scan_with(signals)
    stream = db.v3[insert(db, documents)]["baseline"]
    assert len(stream.base) == 3
    data = stream.read()
    assert {name: list(data[name].values) for name in signals} == signals


def test_an_ordinary_run_reads_as_if_blueskys_own_writer_had_stored_it(db):
    documents = scan_with({"spectrum": [np.arange(20.0), np.ones(20)]}, sample="BBO")
    uid, theirs = insert(db, documents), TiledWriter(db.v2.create_container("theirs"))
    for name, document in documents:
        theirs(name, document)
    (expected,) = db.v2.values().last().values()
    assert uid_of(list(expected.documents())) == uid
    assert list(db.v2[uid].documents()) == list(expected.documents())
