"""A folder's journal: among other users and processes, and on a disk that fails."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from bluesky_tomo import InputError
from bluesky_tomo.catalog import place_of

from support.running import ROOT, cli, cli_json, cli_process
from support.servers import Service
from support.stored import as_stored, insert, measured, small_scan, stored_counts, uid_of

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
SCAN = ["scan", "--bench", "single_qubit", "--errors", "none"]


def file_of(uid):
    (path,) = Path("runs/journal").glob(f"*-{uid}.jsonl")
    return path


@pytest.mark.services
def test_the_commands_need_neither_tiled_nor_databroker():
    code = f"""
import sys
from bluesky_tomo.catalog import open_store
from bluesky_tomo.cli import main
assert main({SCAN}) == main(["runs"]) == 0
uid = open_store("runs").measurements()[0]["uid"]
assert main(["show", uid]) == main(["analyze", uid]) == 0
print({{"tiled", "databroker", "pandas"}} & sys.modules.keys())
import bluesky_tomo
bluesky_tomo.open_catalog("runs").result(uid)
print("tiled.server.app" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code]).split()[-2:] == [
        b"set()",
        b"False",
    ]


def test_half_a_line_is_ignored_and_then_replaced(db):
    documents = small_scan()
    uid = insert(db, documents[:4])
    with file_of(uid).open("ab") as file:
        file.write(b'["stop", {"uid": "cut sh')
    assert (len(db.counts(uid)), db.measurements()[0]["status"]) == (2, "unfinished")
    insert(db, documents)
    assert place_of(db).documents(uid) == as_stored(documents)
    assert [path.suffix for path in Path("runs/journal").iterdir()] == [".jsonl"]


def test_a_long_reason_does_not_hide_the_stop(db):
    documents = small_scan()
    documents[-1][1].update(exit_status="fail", reason="x" * 100_000)
    insert(db, documents)
    assert db.measurements()[0]["status"] == "fail"


def test_a_damaged_file_is_named_and_hides_no_other(db, caplog):
    scans = [small_scan(seed) for seed in range(3)]
    headless, holed, good = (insert(db, documents) for documents in scans)
    file_of(headless).write_bytes(bytes(100) + b"\n")
    file_of(holed).write_bytes(file_of(holed).read_bytes().replace(b'"event"', bytes(7), 1))
    assert [each["uid"] for each in db.measurements()] == [holed, good]
    assert str(file_of(headless)) in caplog.text
    with pytest.raises(InputError, match=f"{file_of(holed).name} is damaged"):
        db.counts(holed)
    assert stored_counts(db, -1) == measured(scans[2])


def test_documents_without_their_start_fail_no_scan(db, caplog):
    for name, document in small_scan()[1:]:
        db.insert(name, document)
    assert (len(caplog.messages), db.measurements()) == (1, [])


def test_an_unfinished_run_from_databroker_stays_unfinished(db):
    uid = insert(db, [*small_scan()[:4], ("stop", {})])
    assert place_of(db).is_finished(uid) is False


def test_a_newer_folder_is_refused(db, capsys):
    Path("runs/format.json").write_text('{"format": 3}')
    assert "upgrade it" in cli(capsys, "runs")[2]


@posix
@pytest.mark.services
def test_a_full_disk_names_the_folder_and_keeps_what_was_counted(tmp_path, capsys):
    import resource

    (whole,) = cli_json(capsys, *SCAN)
    room = file_of(whole["raw_uid"]).stat().st_size - 1000
    done = cli_process(
        *SCAN, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room,) * 2)
    )
    assert (done.returncode, done.stdout, "Traceback" in done.stderr) == (1, "", False)
    assert f"cannot write to the catalog in {tmp_path / 'runs'}: File too large" in done.stderr
    uid = cli_json(capsys, "runs")[1]["uid"]
    assert len(cli_json(capsys, *SCAN, "--continue", uid)[0]["raw_uids"]) == 2


@posix
@pytest.mark.services
def test_a_suspended_reader_holds_up_neither_a_scan_nor_another_reader(db, tmp_path):
    first, second = small_scan(1), small_scan(2)
    insert(db, first)
    # It stops itself in the middle of feeding its index.
    code = """
import os, signal, bluesky_tomo, tiled.adapters.sql as sql
def stop(*_):
    print("stopping")
    os.kill(os.getpid(), signal.SIGSTOP)
sql.SQLAdapter.append_partition = stop
bluesky_tomo.open_catalog("runs")[-1].table()
"""
    with Service([sys.executable, "-c", code], tmp_path / "reader.log") as reader:
        reader.wait_for("stopping")
        reader.process.send_signal(signal.SIGSTOP)
        assert stored_counts(db, insert(db, second)) == measured(second)
        assert stored_counts(db, uid_of(first)) == measured(first)


# Root may write anywhere, so this goes on as other users, who have no home folder.
AS_OTHERS = f"""
import os, sys
import bluesky_tomo.bench, bluesky_tomo.catalog.broker, bluesky_tomo.catalog.folder.index
from bluesky_tomo.cli import main
from bluesky_tomo import open_catalog

def as_user(number, work):
    if not os.fork():
        os.setgroups([61000]), os.setgid(number), os.setuid(number), os.umask(0o077)
        os.environ["LOGNAME"] = str(number)
        work()
        sys.exit()
    assert os.wait()[1] == 0

def scan_and_read():
    assert main([*{SCAN}, "--catalog", "shared"]) == 0
    db = open_catalog("shared")
    print("RUNS", len(db.v2), "ROWS", len(db[1].table()))

def only_read():
    db = open_catalog("old", create=False)
    print("OLD", len(db.measurements()), len(db[1].table()))
    db = open_catalog("shared")
    print("READ", len(db[-1].table()), main(["show", db[-1].uid, "--catalog", "shared"]))
    print("ANALYZE", main(["analyze", db[1].uid, "--errors", "none", "--catalog", "shared"]))
    print("SCAN", main([*{SCAN}, "--catalog", "shared"]))

as_user(61001, scan_and_read)
as_user(61002, scan_and_read)
os.system("chmod -R a+rX,a-w shared old")
as_user(61003, only_read)
"""


@pytest.mark.services
@pytest.mark.skipif(sys.platform == "win32" or os.geteuid() != 0, reason="must change its user")
def test_a_group_shares_a_folder_and_a_read_only_one_can_be_read():
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).chmod(0o755)
        shutil.copytree(ROOT / "tests/stored/format-1/catalog", folder / "old")
        (folder / "shared").mkdir()
        (folder / "shared").chmod(0o770)
        os.chown(folder / "shared", 0, 61000)
        environment = os.environ | {"BLUESKY_TOMO_CACHE": f"{name}/cache", "HOME": name}
        done = subprocess.run(
            [sys.executable, "-c", AS_OTHERS],
            cwd=name,
            env=environment,
            capture_output=True,
            text=True,
        )
    assert done.returncode == 0, done.stderr
    for line in ("RUNS 2 ROWS 4", "RUNS 4 ROWS 4", "OLD 5 16", "READ 4 0", "ANALYZE 0", "SCAN 2"):
        assert line in done.stdout.splitlines()
    assert f"cannot write to the catalog in {name}/shared: Permission denied" in done.stderr
