import json

import databroker
import numpy as np
import pytest
from bluesky.plans import count

from bluesky_tomo import InputError, TomographyCallback, analyze, load_bench, open_catalog
from bluesky_tomo.batch import reanalyze
from bluesky_tomo.catalog import Catalog
from bluesky_tomo.plans import continue_tomography, tomography

from support.running import lopsided_bench, new_engine
from support.signals import scan_with
from support.stored import insert, small_scan
from support.versions import to_the_last_bit


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A catalog with a foreign run, a scan and its result: (folder, catalog, live result)."""
    folder = tmp_path_factory.mktemp("catalog") / "my runs"
    with open_catalog(folder) as db:
        engine, bench = new_engine(), lopsided_bench()
        tomo = TomographyCallback(db, target="phi+", out=None)
        engine.subscribe(db.insert)
        engine.subscribe(tomo)
        engine(count([bench.counter]))
        engine(tomography(bench.analyzers, bench.counter), sample="BBO")
        yield folder, db, tomo.result


def test_is_an_ordinary_databroker(stored):
    _, db, live = stored
    assert isinstance(db, databroker.Broker)
    assert db[2].start["uid"] == live.raw_uid
    assert [header.start["uid"] for header in db(sample="BBO")] == [live.raw_uid]
    assert list(db[live.raw_uid].table()["counter_coincidences"]) == list(live.residuals.measured)
    table = db[live.uid].table()
    assert np.array_equal(table["real"] + 1j * table["imag"], live.rho.ravel())
    assert db[live.uid].start["tomo"]["raw_uid"] == live.raw_uid


def test_result_comes_back_whole(stored):
    _, db, live = stored
    again = db.result(live.uid[:8])
    assert again.to_dict() == live.to_dict()
    assert np.array_equal(again.residuals.sigmas, live.residuals.sigmas)
    assert str(again) == str(live)


@to_the_last_bit
def test_analysing_again_repeats_the_live_result_and_adds_a_run(stored):
    _, db, live = stored
    again = analyze(db.counts(live.raw_uid), target="phi+")
    assert again.to_dict() == live.to_dict() | {"uid": None}
    linear = db.store(analyze(db.counts(live.uid), method="linear", errors="none"))
    assert [each.uid for each in db.results(live.raw_uid)] == [live.uid, linear.uid]
    assert db.result(live.raw_uid).to_dict() == linear.to_dict()
    (summary,) = db.measurements()
    assert (summary["uid"], summary["result_uid"]) == (live.raw_uid, linear.uid)


@pytest.mark.services
def test_a_plain_broker_serves_wherever_a_db_is_asked_for(db, engine):
    plain, bench = databroker.Broker(db.v2), load_bench("single_qubit")
    first = insert(db, small_scan()[:4])
    tomo = TomographyCallback(plain, errors="none", out=None)
    plan = continue_tomography(bench.analyzers, bench.counter, plain, first[:8])
    (uid,) = engine(plan, [db.insert, tomo])
    assert tomo.result.raw_uids == (first, uid)
    again = reanalyze(plain, [uid], progress=False, method="linear", errors="none")
    assert [each.uid for each in db.results(uid)] == [tomo.result.uid, again["result_uid"].item()]
    assert Catalog(plain.v2).counts(uid).raw_uids == (first, uid)
    with pytest.raises(InputError, match="must be a catalog or a databroker Broker, not a str"):
        reanalyze("runs", [uid])


def test_a_run_gives_arrays_of_numbers_as_lists_as_it_always_has(db):
    image = np.arange(6, dtype="u2").reshape(2, 3)
    run = db.run(insert(db, scan_with({"image": [image]}, gains=np.ones(2, "f4"))))
    assert json.dumps([run.start["gains"], run.rows("baseline")[0]["image"]]) == (
        "[[1.0, 1.0], [[0, 1, 2], [3, 4, 5]]]"
    )


def test_refusals(stored, tmp_path):
    _, db, _ = stored
    with pytest.raises(InputError, match="has no run 'fffff0'"):
        db.result("fffff0")
    with pytest.raises(InputError, match="from the plan 'count'"):
        db.counts(db[1].start["uid"])
    with pytest.raises(InputError, match="no catalog"):
        open_catalog(tmp_path / "absent", create=False)
    (tmp_path / "catalog.db").write_text("not a database, though long enough to seem one")
    with pytest.raises(InputError, match="cannot open the catalog"):
        open_catalog(tmp_path)
