"""A catalog folder and a spool, as version 0.1.0 left them. Never regenerate these files.

All of it is simulated. The expected numbers are those that that version printed as it wrote them.
"""

import hashlib
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow
import pytest
from tiled.structures.table import TableStructure

from bluesky_tomo import InputError, analyze, load_bench, open_catalog
from bluesky_tomo.plans import continue_tomography

from support import paper
from support.running import cli, cli_json, new_engine
from support.servers import TiledServer, tiled_account

STORED = Path(__file__).parent / "format-1"
SCAN = "ad8e8f84-eb05-426f-ba92-c1344d83e9f4"
FIRST_RESULT = "94e83d60-f9f8-46ba-bd37-9fa535cce2f5"
LINEAR_RESULT = "04520b42-09ae-4b01-8b18-3bca0175e9ce"
IMPORT, CALIBRATION, BELL_TEST = "cf653ab7", "25a8a287", "dfa27a9e"
KILLED_COUNTS = [25192, 10, 25364, 4, 12538, 12589, 12559]


def copy_of_catalog(folder, name="runs"):
    """Opening an old folder adds a journal to it."""
    return shutil.copytree(STORED / "catalog", folder / name)


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    with open_catalog(copy_of_catalog(tmp_path_factory.mktemp("old")), create=False) as db:
        yield db


def uid_of(db, sample):
    (measurement,) = db.measurements(sample=sample)
    return measurement["uid"]


def test_every_measurement_is_listed(old, capsys):
    listed = cli_json(capsys, "runs", "--catalog", old.location)
    assert [(each["scan_id"], each["sample"], each["status"]) for each in listed] == [
        (1, "paper", "success"),
        (2, "table", "success"),
        (5, "spectrum", "unfinished"),
        (6, "array", "success"),
        (7, "killed", "unfinished"),
    ]
    assert listed[0]["result_uid"] == LINEAR_RESULT
    assert (old.last_scan_id(), len(old.v2)) == (7, 10)


def test_a_scan(old):
    counts = old.counts(SCAN[:8])
    assert (list(counts.labels), list(counts.counts[:, 0])) == (paper.LABELS, paper.COUNTS)
    assert np.array_equal(counts.angles, paper.ANGLES)
    assert list(old[1].table()["counter_coincidences"]) == paper.COUNTS


def test_a_scan_keeps_both_its_results(old, capsys):
    first, linear = old.results(SCAN)
    assert (first.uid, first.method, first.options.seed) == (FIRST_RESULT, "mle", 1652483542)
    assert (linear.uid, linear.method) == (LINEAR_RESULT, "linear")
    assert linear.rho[0, 3] == pytest.approx(0.5192 + 0.0380j, abs=1e-4)
    assert linear.metrics["concurrence"].value is None
    assert list(first.residuals.measured) == paper.COUNTS
    (shown,) = cli_json(capsys, "show", FIRST_RESULT, "--catalog", old.location)
    fidelity = [shown["metrics"]["fidelity"][key] for key in ("value", "std", "low", "high")]
    assert fidelity == pytest.approx([0.9597, 0.0037, 0.9517, 0.9688], abs=5e-5)
    assert [each["code"] for each in shown["warnings"]] == ["poor_fit"]


def test_an_import(old):
    counts = old.counts(IMPORT)
    assert counts.labels == tuple("HVDARL")
    assert list(counts.counts[:, 0]) == [640, 360, 500, 500, 100, 900]
    assert list(counts.times) == [2] * 6
    assert np.allclose(old.result(IMPORT).rho, [[0.64, -0.4j], [0.4j, 0.36]], atol=1e-4)


def test_a_calibration(old, capsys):
    (shown,) = cli_json(capsys, "show", CALIBRATION, "--catalog", old.location)
    keys = ("hwp_offset", "hwp_offset_std", "qwp_retardance")
    fitted = [[each[key] for key in keys] for each in shown["analyzers"]]
    assert np.allclose(fitted, [[1.829, 0.022, 94.264], [-1.126, 0.019, 85.414]], 0, 5e-4)


def test_a_bell_test(old, capsys):
    (shown,) = cli_json(capsys, "show", BELL_TEST, "--catalog", old.location)
    assert (shown["S"]["value"], shown["S"]["std"]) == pytest.approx((2.8259, 0.0063), abs=5e-5)


@pytest.mark.parametrize("name", ["runs", "old runs"])
@pytest.mark.services
def test_an_array_from_another_detector(name, tmp_path):
    with open_catalog(copy_of_catalog(tmp_path, name)) as db:
        spectra = list(db[uid_of(db, "array")].table()["spectrum"])
    assert np.array_equal(spectra, [np.arange(64.0)] * 4)


def test_a_killed_scan_keeps_its_counts(old):
    uid = uid_of(old, "killed")
    assert list(old.counts(uid).counts[:, 0]) == KILLED_COUNTS
    with pytest.raises(InputError, match="no stored result"):
        old.result(uid)


def test_work_goes_on_in_an_old_folder(tmp_path, capsys):
    folder, bench, engine = copy_of_catalog(tmp_path, "old runs"), load_bench("bell"), new_engine()
    with open_catalog(folder) as db:
        engine.subscribe(db.insert)
        (uid,) = engine(
            continue_tomography(bench.analyzers, bench.counter, db, uid_of(db, "killed"))
        )
        counts = db.counts(uid)
    assert (len(counts), list(counts.counts[:7, 0])) == (16, KILLED_COUNTS)
    assert analyze(counts, target="phi+", errors="none").metrics["fidelity"].value > 0.98
    (again,) = cli_json(capsys, "analyze", SCAN, "--errors", "none", "--catalog", folder)
    assert again["metrics"]["concurrence"]["value"] == pytest.approx(0.9209, abs=5e-5)
    assert cli(capsys, "export", SCAN, "--documents", "scan.jsonl", "--catalog", folder)[0] == 0
    moved = cli_json(capsys, "import", "scan.jsonl", "--catalog", "new")
    assert [each["uid"] for each in moved] == [SCAN, FIRST_RESULT, LINEAR_RESULT, again["uid"]]


def change(path, *statements):
    with closing(sqlite3.connect(path)) as connection, connection:
        for statement in statements:
            connection.execute(statement)


def contents(folder, pattern="*"):
    return {path.name: path.read_bytes() for path in folder.glob(pattern) if path.is_file()}


@pytest.mark.parametrize("revision", ["b93c79d197f4", "of no Tiled yet"])
def test_no_tiled_need_understand_the_old_files_and_they_stay(old, tmp_path, revision, caplog):
    folder = copy_of_catalog(tmp_path)
    update = f"UPDATE alembic_version SET version_num = '{revision}'"
    change(folder / "catalog.db", update, "DROP TABLE node_access_tags_association")
    before = contents(folder)
    for _ in range(2):
        open_catalog(folder).close()
    assert contents(folder, "journal/*.jsonl") == contents(Path(old.location), "journal/*.jsonl")
    assert contents(folder).items() >= before.items()
    (message,) = caplog.messages
    assert message.startswith(f"10 run(s) in {folder} have been copied")
    shutil.rmtree(folder / "data")
    for name in before:
        (folder / name).unlink()
    with open_catalog(folder, create=False) as db:
        assert db.measurements() == old.measurements()


def test_the_tables_that_a_hash_in_the_name_sent_elsewhere_are_found(tmp_path):
    folder = copy_of_catalog(tmp_path, "run #3")
    (folder / "tables.sqlite").rename(tmp_path / "run ")
    with open_catalog(folder) as db:
        assert list(db.counts(SCAN).counts[:, 0]) == paper.COUNTS


def test_what_the_old_version_adds_later_is_copied_too(tmp_path):
    folder = copy_of_catalog(tmp_path)
    with closing(sqlite3.connect(folder / "tables.sqlite")) as tables:
        names = tables.execute("SELECT name FROM sqlite_master WHERE name GLOB 'table_*[0-9a-f]'")
        fewer = [f"DELETE FROM {name} WHERE seq_num > 3" for (name,) in names.fetchall()]
    unfinished = "UPDATE nodes SET metadata = json_remove(metadata, '$.stop')"
    change(folder / "tables.sqlite", *fewer)
    change(folder / "catalog.db", unfinished, "DELETE FROM nodes WHERE key LIKE '817767f5%'")
    with open_catalog(folder) as db:
        assert (len(db.counts(SCAN)), db.last_scan_id()) == (3, 6)
    shutil.copytree(STORED / "catalog", folder, dirs_exist_ok=True)
    with open_catalog(folder) as db:
        assert (len(db.counts(SCAN)), db.last_scan_id(), len(db.results(SCAN))) == (16, 7, 2)


def test_damage_to_the_old_files_is_named_and_costs_nothing_else(tmp_path, caplog):
    folder = copy_of_catalog(tmp_path)
    next(folder.glob("data/b1550fd9*/primary/spectrum/c/0/0")).write_bytes(b"damaged")
    imported_counts = "table_87836245751a4395b61de3509111855d"
    change(folder / "tables.sqlite", f"DROP TABLE {imported_counts}")
    with open_catalog(folder) as db:
        assert len(db.measurements()) == len(db.counts("b1550fd9")) == 4
    unread, left = caplog.messages
    assert unread.startswith(f"Run {IMPORT} cannot be read")
    assert left.startswith("Keep the old files")
    assert left.endswith("spectrum of run b1550fd9.")
    shutil.copy(STORED / "catalog" / "tables.sqlite", folder)
    with open_catalog(folder) as db:
        assert len(db.measurements()) == 5
    # The run with the damaged array was copied the first time, and still lacks it.
    assert caplog.messages[2:] == [left]


def test_a_column_of_truth_values_stays_one(tmp_path):
    """Ophyd describes such a signal as an integer, and SQLite holds it as one."""
    folder = copy_of_catalog(tmp_path)
    with closing(sqlite3.connect(folder / "catalog.db")) as index, index:
        for key, text in index.execute("SELECT id, structure FROM structures").fetchall():
            if "counter_coincidences" in (structure := json.loads(text)).get("columns", ()):
                types = {name: pyarrow.float64() for name in structure["columns"]}
                schema = pyarrow.schema(types | {"counter_coincidences": pyarrow.bool_()})
                structure["arrow_schema"] = TableStructure.from_schema(schema).arrow_schema
                update = "UPDATE structures SET structure = ? WHERE id = ?"
                index.execute(update, [json.dumps(structure), key])
    with closing(sqlite3.connect(folder / "tables.sqlite")) as tables, tables:
        query = "SELECT name FROM sqlite_master WHERE sql LIKE '%TABLE%counter_coincidences%'"
        for (name,) in tables.execute(query).fetchall():
            tables.execute(f"UPDATE {name} SET counter_coincidences = 1")
    with open_catalog(folder) as db:
        assert db.run(SCAN).rows()[0]["counter_coincidences"] is True


def test_an_old_folder_that_was_only_begun(tmp_path):
    (tmp_path / "catalog.db").touch()
    with open_catalog(tmp_path, create=False) as db:
        assert db.measurements() == []


def spool_name(url):
    """The folder in which version 0.1.0 kept the runs for a server."""
    return hashlib.sha256(f"{url}/api/v1/metadata".encode()).hexdigest()[:16]


@pytest.mark.services
def test_an_old_spool_reaches_its_server(tmp_path):
    with tiled_account(tmp_path), TiledServer(tmp_path) as server:
        written_for = STORED / "spool" / spool_name("http://127.0.0.1:48611")
        shutil.copytree(written_for, tmp_path / "spool" / spool_name(server.url))
        server.wait_until_ready()
        with open_catalog(server.url.replace("127.0.0.1", "localhost")) as db:
            assert db.deliver() == 0
            delivered = [
                (each["sample"], each["status"], list(db.counts(each["uid"]).counts[:, 0]))
                for each in db.measurements()
            ]
    assert delivered == [
        ("spooled", "success", [18211, 6204, 39081, 32095]),
        ("spooled and killed", "unfinished", [31733, 18000]),
    ]


@pytest.mark.parametrize("folder", ["catalog", "spool"])
def test_the_samples_are_as_they_were_written(folder):
    digest = hashlib.sha256()
    for path in sorted((STORED / folder).rglob("*"), key=Path.as_posix):
        digest.update(path.read_bytes() if path.is_file() else b"")
    assert (
        digest.hexdigest()[:16]
        == {"catalog": "4e301855f9e495be", "spool": "74fae99c03a89007"}[folder]
    )
