"""Selecting runs, their table of metrics, and sharing a folder."""

import csv
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas
import pytest

from bluesky_tomo import InputError, analyze, open_catalog
from bluesky_tomo.catalog import place_of
from bluesky_tomo.documents.results import result_documents
from bluesky_tomo.documents.runs import result_key

from support.running import cli, cli_json
from support.stored import (
    as_stored,
    insert,
    measured,
    result_runs,
    small_scan,
    stored_counts,
    uid_of,
)


def scan_on(day, **md):
    documents = small_scan(day, **md)
    documents[0][1]["time"] = datetime(2026, 3, day, 12).timestamp()
    return documents


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """(folder, catalog, uids by day, the second day's newest result). The third has none."""
    folder = tmp_path_factory.mktemp("selection")
    with open_catalog(folder) as db:
        second = insert(db, scan_on(2, sample="7", oven={"temperature": 41.5}))
        first = insert(db, scan_on(1, sample="BBO", oven={"temperature": 40}))
        third = insert(db, scan_on(3, sample="BBO")[:-1])
        for uid in (first, second):
            db.store(analyze(db.counts(uid), errors="none"))
        newest = db.store(analyze(db.counts(second), target="H", resamples=50))
        yield folder, db, [first, second, third], newest


@pytest.mark.parametrize(
    ("keywords", "days"),
    [
        ({}, [1, 2, 3]),
        ({"since": "2026-03-02"}, [2, 3]),
        ({"since": "2026-03-01 12:00", "until": datetime(2026, 3, 3, 12)}, [1, 2]),
        ({"until": datetime(2026, 3, 2, 12, 1).astimezone(UTC)}, [1, 2]),
        ({"since": pandas.Timestamp("2026-03-02 12:01")}, [3]),
        ({"sample": "BBO"}, [1, 3]),
        ({"sample": "BBO", "since": datetime(2026, 3, 2).date()}, [3]),
        ({"oven.temperature": np.array([40.0, 41.5])}, [1, 2]),
        ({"sample": "quartz"}, []),
    ],
)
def test_selects_by_time_and_metadata(stored, keywords, days):
    _, db, uids, _ = stored
    assert list(db.metrics(**keywords).index) == [uids[day - 1] for day in days]


def test_the_table_has_each_runs_newest_result(stored):
    _, db, (first, second, third), newest = stored
    table = db.metrics("oven.temperature")
    row, fidelity = table.loc[second], newest.metrics["fidelity"]
    assert (row["result_uid"], row["target"], row["oven.temperature"]) == (newest.uid, "H", 41.5)
    assert list(row[["fidelity", "fidelity_std", "fidelity_low", "fidelity_high"]]) == [
        fidelity.value, fidelity.std, fidelity.low, fidelity.high,
    ]  # fmt: skip
    assert row["time"] == datetime(2026, 3, 2, 12)
    assert np.isnan(table.loc[first, "purity_std"])
    assert np.isnan(table.loc[third, "purity"])
    assert table.loc[third, "status"] == "unfinished"


@pytest.mark.parametrize(
    ("arguments", "keywords", "cause"),
    [
        ((), {"since": "last week"}, "since must be a time"),
        ((), {"since": "2026-03-03", "until": "2026-03-01"}, "is later than"),
        ((), {"sample": {"name": "BBO"}}, "text or to numbers"),
        (("temprature",), {}, "none of these runs has 'temprature'"),
    ],
)
def test_bad_selections_are_refused(stored, arguments, keywords, cause):
    with pytest.raises(InputError, match=cause):
        stored[1].metrics(*arguments, **keywords)


def test_the_command_selects_and_prints_a_table(stored, capsys, monkeypatch):
    folder, _, (first, second, _), newest = stored
    monkeypatch.setenv("BLUESKY_TOMO_CATALOG", str(folder))
    (listed,) = cli_json(capsys, "runs", "--where", "oven.temperature=40", "--until", "2026-03-02")
    assert (listed["uid"], listed["simulated"]) == (first, True)
    assert cli(capsys, "runs", "--where", "sample=7")[1].endswith("  (simulated)  7\n")
    _, out, _ = cli(capsys, "runs", "--where", "sample=7", "--csv", "--column", "oven.temperature")
    (row,) = csv.DictReader(out.splitlines())
    assert (row["uid"], row["oven.temperature"]) == (second, "41.5")
    assert float(row["fidelity"]) == newest.metrics["fidelity"].value
    assert cli(capsys, "runs", "--where", "BBO")[0] == 2


def test_a_short_uid_must_name_one_run(stored):
    _, db, _, _ = stored
    for ending in ("1", "2"):
        db.insert("start", {"uid": f"abcdef{ending}0-0000-4000-8000-000000000000", "time": 1.0})
    assert db.run("abcdef2").uid.startswith("abcdef20-")
    for uid, cause in (("abcdef", "multiple matches"), ("abcd", "too short")):
        with pytest.raises(InputError, match=cause):
            db.run(uid)


def test_a_run_is_found_by_its_number_too(stored):
    _, db, (_, _, third), _ = stored
    assert db.run(1).uid == db[1].start["uid"] == third
    assert [db.run(place).uid for place in (0, -1, -2)] == [db[place].uid for place in (0, -1, -2)]
    for key in (77, -77):
        with pytest.raises(InputError, match="has no run"):
            db.run(key)


def test_a_run_given_again_is_completed_and_not_repeated(db):
    documents = small_scan()
    insert(db, documents[:4])
    with open_catalog("runs") as again:
        insert(again, documents)
        insert(again, documents)
        with pytest.raises(InputError, match="has another run"):
            again.insert("start", documents[0][1] | {"time": 1.0})
    insert(db, documents[:1])
    for name, document in documents[4:]:
        db.insert(name, document)
    assert place_of(db).documents(uid_of(documents)) == as_stored(documents)
    assert stored_counts(db, uid_of(documents)) == measured(documents)


def test_writers_of_one_run_that_take_turns_store_it_once(db):
    documents = small_scan()
    with open_catalog("runs") as other:
        for number, (name, document) in enumerate(documents):
            for each in (db, db, other) if number % 2 else (other, db, db):
                each.insert(name, document)
    assert place_of(db).documents(uid_of(documents)) == as_stored(documents)


@pytest.mark.services
def test_a_reader_does_not_disturb_a_scan(stored):
    folder, db, (first, _, _), _ = stored
    done, failures = threading.Event(), []

    def read():
        try:
            while not done.is_set():
                reader[first].table()
        except Exception as error:
            failures.append(error)

    documents = small_scan()
    del documents[0][1]["tomo"]
    with open_catalog(folder) as reader:
        thread = threading.Thread(target=read)
        thread.start()
        try:
            insert(db, documents)
        finally:
            done.set()
            thread.join()
    assert not failures
    assert stored_counts(db, uid_of(documents)) == measured(documents)


def test_writers_that_race_store_one_result(stored):
    _, db, (first, _, _), _ = stored
    result = replace(db.result(first), raw_uids=["elsewhere"])
    key = result_key("elsewhere")
    with ThreadPoolExecutor(3) as pool:
        answers = pool.map(lambda _: place_of(db).add_once(result_documents(result, key)), range(3))
    assert sorted(answers) == [(key, False), (key, False), (key, True)]
    assert len(result_runs(db, "elsewhere")) == 1
    assert len(db[key].table()) == 4
