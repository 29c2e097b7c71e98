"""Analysing many runs again: here, and on a real Dask cluster."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pandas
import pytest
from distributed import Client

from bluesky_tomo import InputError, MeasurementError, analyze, open_catalog
from bluesky_tomo.batch import computers, reanalysis, reanalyze
from bluesky_tomo.cli.commands import reanalyze as command

from support.running import cli, cli_json
from support.servers import Service, free_port, script, wait_until
from support.stored import insert, result_runs, small_scan

OPTIONS = {"target": "D", "resamples": 40}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """(folder, uids). The second run was aborted after one setting."""
    folder = tmp_path_factory.mktemp("batch")
    scans = [small_scan(seed, sample="BBO") for seed in range(4)]
    scans[1][3:] = [("stop", scans[1][-1][1] | {"exit_status": "abort"})]
    with open_catalog(folder) as db:
        return folder, [insert(db, documents) for documents in scans]


@pytest.fixture
def uids(original):
    return original[1]


@pytest.fixture
def db(original, tmp_path):
    with open_catalog(shutil.copytree(original[0], tmp_path / "runs")) as catalog:
        yield catalog


def test_one_bad_run_does_not_stop_the_rest_and_an_interrupted_batch_goes_on(db, uids, capsys):
    batch = reanalysis.outcomes(db, uids, None, OPTIONS)
    first = next(batch)
    batch.close()
    table = reanalyze(db, db.metrics(sample="BBO"), **OPTIONS)
    assert "4/4" in capsys.readouterr().err
    assert list(table["outcome"]) == ["kept", "failed", "new", "new"]
    assert table.loc[uids[0], "result_uid"] == first.result.uid
    assert "rank is 1" in table.loc[uids[1], "error"]
    assert [len(result_runs(db, uid)) for uid in uids] == [1, 0, 1, 1]
    alone = analyze(db.counts(uids[3]), **OPTIONS).metrics["fidelity"]
    assert list(table.loc[uids[3], ["fidelity", "fidelity_std"]]) == [alone.value, alone.std]
    pandas.testing.assert_series_equal(table["fidelity_low"], db.metrics()["fidelity_low"])

    # Saying a default aloud changes nothing; another option is another result.
    assert reanalyze(db, uids[0][:8], method="mle", **OPTIONS).loc[uids[0], "outcome"] == "kept"
    assert reanalyze(db, uids[:1], **OPTIONS | {"target": "H"}).loc[uids[0], "outcome"] == "new"
    assert db.result(first.result.uid).to_dict() == first.result.to_dict()


def test_the_command(db, uids, capsys, monkeypatch):
    monkeypatch.setattr(command, "catalog_from", lambda arguments: nullcontext(db))
    options = ["--method", "linear", "--errors", "none"]
    printed = cli_json(capsys, "reanalyze", "--where", "sample=BBO", *options)
    assert printed == [db.result(uids[index]).to_dict() for index in (0, 2, 3)]
    status, out, err = cli(capsys, "reanalyze", "fffff", uids[0], *options)
    assert (status, out[:8]) == (2, uids[0][:8])
    assert "has no run 'fffff'" in err
    assert "0 new, 1 kept from before, 1 failed" in err
    assert "give uids" in cli(capsys, "reanalyze")[2]


def test_refusals(db, uids, monkeypatch):
    with pytest.raises(InputError, match="unknown analysis option 'taget'"):
        reanalyze(db, uids, taget="H")
    monkeypatch.setattr(computers, "_SECONDS_TO_CONNECT", 0.2)
    with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
        reanalyze(db, uids, scheduler=f"tcp://127.0.0.1:{free_port()}")


@pytest.mark.services
def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(db, uids, tmp_path):
    port, dask = free_port(), script("dask")
    address = f"tcp://127.0.0.1:{port}"
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    work = [dask, "worker", address, *loopback, "--nthreads", 1, "--no-nanny"]
    # The doomed worker says when it has been given a fit, and never finishes it.
    (tmp_path / "stall.py").write_text(
        "import time, bluesky_tomo.pipeline\n"
        "def stall(*_):\n    print('fitting')\n    time.sleep(600)\n"
        "bluesky_tomo.pipeline.reconstruct = stall\n"
    )
    with (
        Service([dask, "scheduler", "--port", port, *loopback], tmp_path / "s.log") as scheduler,
        Service([*work, "--preload", "stall.py"], tmp_path / "doomed.log") as doomed,
        Service(work, tmp_path / "survivor.log"),
    ):
        scheduler.wait_for("Scheduler at")
        with Client(address, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == 2, "both workers")
        with ThreadPoolExecutor(1) as pool:
            killing = pool.submit(lambda: (doomed.wait_for("fitting"), doomed.kill()))
            table = reanalyze(db, uids, scheduler=address, progress=False, **OPTIONS)
            killing.result()
        assert list(table["outcome"]) == ["new", "failed", "new", "new"]
        assert "rank is 1" in table.loc[uids[1], "error"]
        for uid in (uids[0], *uids[2:]):
            (stored,) = db.results(uid)
            assert stored.to_dict() | {"uid": None} == analyze(db.counts(uid), **OPTIONS).to_dict()

        with computers.computer_at(address) as computer:
            scheduler.kill()
            with pytest.raises(MeasurementError, match="has gone"):
                computer.begin(db.counts(uids[0]), {})()
