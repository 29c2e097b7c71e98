"""The queue server, with its own redis, from the start-up file in plans/."""

import json
import re
from contextlib import ExitStack

import numpy as np
import pytest
from bluesky_queueserver.manager.comms import zmq_single_request
from bluesky_queueserver.manager.profile_ops import (
    existing_plans_and_devices_from_nspace,
    prepare_plan,
    validate_plan,
)
from ophyd.sim import SynAxis

from bluesky_tomo import InputError, load_bench, plans
from bluesky_tomo.interactive import set_up_queue

from support.emulators import emulated
from support.running import COMMAND, ROOT, cli_process
from support.servers import (
    Proxy,
    Service,
    TiledServer,
    free_port,
    program,
    script,
    tiled_account,
    wait_until,
)
from support.states import LOPSIDED

pytestmark = pytest.mark.services

DEVICES = [["alice", "bob"], "counter"]


class Queue:
    """`start-re-manager`, and requests to it."""

    def __init__(self, stack, folder, **environment):
        redis, self.address = free_port(), f"tcp://127.0.0.1:{free_port()}"
        command = [program("redis-server"), "--bind", "127.0.0.1", "--port", redis, "--save", ""]
        stack.enter_context(Service(command, folder / "redis.log")).wait_for("Ready to accept")
        command = [
            script("start-re-manager"),
            *("--startup-script", ROOT / "plans" / "queueserver_startup.py"),
            *("--user-group-permissions", ROOT / "plans" / "queueserver_permissions.yaml"),
            *("--existing-plans-devices", folder / "existing.yaml"),
            *("--redis-addr", f"127.0.0.1:{redis}", "--zmq-control-addr", self.address),
            *("--zmq-info-addr", f"tcp://127.0.0.1:{free_port()}"),
        ]
        self.manager = stack.enter_context(Service(command, folder / "queue.log", **environment))

    def ask(self, method, **parameters):
        answer, _ = zmq_single_request(
            method, parameters, timeout=60_000, zmq_server_address=self.address
        )
        assert answer is not None, self.manager.output
        assert answer.get("success", True), answer
        return answer

    def open(self):
        self.manager.wait_for("ZeroMQ server is waiting")
        self.ask("environment_open")
        wait_until(lambda: self.ask("status")["manager_state"] == "idle", "the environment")
        assert self.ask("status")["worker_environment_exists"], self.manager.output

    def run(self, name, *args, **kwargs):
        """Queue a plan and run it. Returns its runs' uids."""
        item = {"item_type": "plan", "name": name, "args": args, "kwargs": kwargs}
        self.ask("queue_item_add", item=item, user="tests", user_group="primary")
        self.ask("queue_start")
        (done,) = wait_until(lambda: self.ask("history_get")["items"], "the plan")
        assert done["result"]["exit_status"] == "completed", done
        return done["result"]["run_uids"]


def test_from_the_queue_and_the_ioc_through_the_worker_and_tiled_to_another_process(tmp_path):
    manual = (ROOT / "docs/how-to/facility.md").read_text(encoding="utf-8")
    (config,) = re.findall(r"(?s)```yaml\n(.*?)```", manual)
    with ExitStack() as stack:
        key = stack.enter_context(tiled_account(tmp_path))
        tiled = stack.enter_context(TiledServer(tmp_path, config))
        proxy, ioc = stack.enter_context(Proxy(tmp_path)), stack.enter_context(emulated())
        queue = Queue(
            stack,
            tmp_path,
            BLUESKY_TOMO_BENCH=str(ioc.bench_file),
            BLUESKY_TOMO_CATALOG=tiled.url,
            BLUESKY_TOMO_PROXY=proxy.inlet,
        )
        tiled.wait_until_ready()
        # It surveys the catalog only as it starts, so it must hear of the scan from the proxy.
        options = ["--proxy", proxy.outlet, "--catalog", tiled.url, "--interval", 3600, "--json"]
        worker = stack.enter_context(Service([*COMMAND, "worker", *options], tmp_path / "w.log"))
        queue.open()
        worker.wait_for("Listening to")

        listed = queue.ask("plans_allowed", user_group="primary")["plans_allowed"]
        assert sorted(listed) == sorted(plans.__all__)
        # A sample that is named like a device must stay a name.
        (uid,) = queue.run("tomography", *DEVICES, exposure=2.0, md={"sample": "alice"})
        worker.wait_for(uid)
        shown = cli_process("show", uid, "--catalog", tiled.url, "--json")
        assert key not in queue.manager.output + worker.output + shown.stdout + shown.stderr

    assert (shown.returncode, shown.stderr) == (0, "")
    assert shown.stdout in worker.output
    result = json.loads(shown.stdout)
    rho = np.array(result["rho"]["real"]) + 1j * np.array(result["rho"]["imag"])
    assert abs(rho - LOPSIDED).max() < 0.02
    assert result["metadata"]["sample"] == "alice"
    assert "State of 2 qubits" not in queue.manager.output


def test_a_process_goes_from_a_real_queue_through_the_worker(tmp_path):
    folder = tmp_path / "runs"
    with ExitStack() as stack:
        proxy = stack.enter_context(Proxy(tmp_path))
        queue = Queue(
            stack,
            tmp_path,
            BLUESKY_TOMO_BENCH="fibre",
            BLUESKY_TOMO_CATALOG=str(folder),
            BLUESKY_TOMO_PROXY=proxy.inlet,
        )
        options = ["--proxy", proxy.outlet, "--catalog", folder, "--interval", 3600, "--json"]
        queue.open()
        worker = stack.enter_context(Service([*COMMAND, "worker", *options], tmp_path / "w.log"))
        worker.wait_for("Listening to")
        devices = [["source"], ["alice"], "counter"]
        (uid,) = queue.run("process_tomography", *devices, scheme="stokes", target="x")
        worker.wait_for(uid)
    metrics = json.loads(cli_process("show", uid, "--catalog", folder, "--json").stdout)["metrics"]
    # The profile's unitary is 0.8 I + 0.4i X + 0.2i Y + 0.4i Z.
    assert metrics["retardance"]["value"] == pytest.approx(np.degrees(2 * np.arccos(0.8)), abs=1)
    assert metrics["process_fidelity"]["value"] == pytest.approx(0.4**2, abs=0.01)


@pytest.fixture
def environment(engine, db):
    """A start-up script's namespace, and `run(plan, ...)` as the queue server's worker does it."""
    engine.subscribe(db.insert)
    namespace = {"RE": engine, "db": db, "oven": SynAxis(name="oven")}
    set_up_queue(namespace, bench="bell", errors="none")
    listed, devices, in_namespace, named = existing_plans_and_devices_from_nspace(nspace=namespace)

    def run(name, *args, **kwargs):
        item = {"name": name, "args": args, "kwargs": kwargs, "user_group": "root"}
        valid, message = validate_plan(item, allowed_plans=listed, allowed_devices=devices)
        assert valid, message
        ready = prepare_plan(
            item,
            plans_in_nspace=in_namespace,
            devices_in_nspace=named,
            allowed_plans={"root": listed},
            allowed_devices={"root": devices},
        )
        return engine(ready["callable"](*ready["args"], **ready["kwargs"]))

    return listed, run


def test_every_plan_is_described_and_runs_from_names_alone(environment, db, engine, tmp_path):
    listed, run = environment
    for name in plans.__all__:
        assert listed[name]["description"]
        for parameter in listed[name]["parameters"]:
            assert parameter["description"].endswith("."), (name, parameter)
            assert "annotation" in parameter, (name, parameter)
    assert "save them" in listed["calibrate"]["description"]

    def stop_early(name, document):
        if name == "event" and document["seq_num"] == 14:
            raise RuntimeError("power cut")

    token = engine.subscribe(stop_early)
    with pytest.raises(RuntimeError, match="power cut"):
        run("tomography", *DEVICES)
    engine.unsubscribe(token)
    (uid,) = run("continue_tomography", *DEVICES, db.measurements()[-1]["uid"])
    result = db.result(uid)
    assert (len(result.raw_uids), len(result.residuals.measured)) == (2, 16)
    assert result.metrics["concurrence"].value > 0.98

    # The rest would spend their time in the catalog.
    engine.dispatcher.unsubscribe_all()
    starts = []
    engine.subscribe(lambda name, document: starts.append(document), "start")
    run("bell_test", *DEVICES, state=uid[:8])
    assert starts[-1]["tomo"]["origin"] == f"result {result.uid}"
    run("calibrate", light="D")
    assert load_bench("bell").analyzers[0].geometry.calibration == starts[-1]["uid"]
    assert len(run("tomography_scan", *DEVICES, "oven", [30, 35])) == 2
    assert len(run("watch_source", *DEVICES, num=1)) == 1
    assert len(run("measure_to_precision", *DEVICES, precision=0.05, target="phi+")) == 1


def test_refusals(engine, db):
    with pytest.raises(InputError, match="the worker analyses, so give it target"):
        set_up_queue({}, proxy="127.0.0.1:5577", target="phi+")
    with pytest.raises(InputError, match=r"names are in use.*counter"):
        set_up_queue({"RE": engine, "db": db, "counter": object()})


def test_a_process_is_queued_relative_to_a_stored_empty_bench(tmp_path, engine):
    names = {"RE": engine}
    set_up_queue(names, bench="fibre", catalog=tmp_path / "runs", errors="none")
    listed, devices, plans_in, devices_in = existing_plans_and_devices_from_nspace(nspace=names)

    def run(**kwargs):
        args = [["source"], ["alice"], "counter"]
        item = {"name": "process_tomography", "args": args, "kwargs": kwargs, "user_group": "root"}
        assert validate_plan(item, allowed_plans=listed, allowed_devices=devices) == (True, "")
        ready = prepare_plan(
            item,
            plans_in_nspace=plans_in,
            devices_in_nspace=devices_in,
            allowed_plans={"root": listed},
            allowed_devices={"root": devices},
        )
        return engine(ready["callable"](*ready["args"], **ready["kwargs"]))[0]

    with names["db"] as db:
        first = run(inputs=["H", "V", "D", "R"])
        assert db.result(first).metrics["retardance"].value == pytest.approx(73.7, abs=1)
        # Relative to itself, the fibre turns nothing.
        second = db.result(run(scheme="stokes", reference=first[:8], lossy=True))
        assert second.metrics["retardance"].value < 2
