"""IPython: in a terminal with Qt on a virtual screen, and in a notebook."""

import asyncio
import base64
import io
import os
import subprocess
import sys
import threading
from importlib.metadata import version

import matplotlib.image
import nbclient
import nbformat
import pytest
from bluesky import Msg, RunEngine
from bluesky.utils import DuringTask, RunEngineInterrupted
from ophyd import Signal
from ophyd.status import DeviceStatus, Status

from bluesky_tomo import InputError, load_bench
from bluesky_tomo.bench.profiles import find_bench_file
from bluesky_tomo.interactive import set_up_prompt, waiting
from bluesky_tomo.interactive.session import unless_abandoned_status

from support.running import ROOT
from support.servers import Service, program, wait_until

# Notes the thread of each drawing, and how many of its panels show the matrix.
IN_A_TERMINAL = """
import threading, matplotlib.pyplot as plt
drawings = []
def note(event):
    axes = event.canvas.figure.axes
    drawings.append((threading.current_thread().name, [each.name for each in axes].count("3d")))
figure.figure.canvas.mpl_connect("draw_event", note)
RE(tomography(bench.analyzers, bench.counter, exposure=0.1))
print("THREADS", {thread for thread, _ in drawings})
print("PANELS", drawings[0][1], drawings[-1][1], "VISIBLE", figure.figure.canvas.isVisible())
plt.close("all")
stranger = plt.figure()
print("REOPENED", figure.figure is not stranger and figure.figure.canvas.isVisible())
from bluesky_tomo.display import plot_result
before = len(plt.get_fignums())
print("PLOTTED", plot_result(tomo.result).canvas.isVisible(), len(plt.get_fignums()) - before)
"""


@pytest.mark.services
@pytest.mark.skipif(sys.platform != "linux", reason="needs Xvfb")
def test_the_startup_file_in_a_terminal_under_qt(tmp_path):
    import pexpect

    bench = find_bench_file("single_qubit").read_text(encoding="utf-8")
    (tmp_path / "slow.toml").write_text(f"{bench}\ntime_scale = 1\nplate_speed = 15\n")
    (tmp_path / "session.py").write_text(IN_A_TERMINAL)
    screen = [program("Xvfb"), "-displayfd", 1, "-nolisten", "tcp", "-screen", 0, "1280x900x24"]
    with Service(screen, tmp_path / "xvfb.log") as xvfb:
        number = wait_until(lambda: next(filter(str.isdigit, xvfb.output.splitlines()), None))
        environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
        environment |= {"DISPLAY": f":{number}", "QT_QPA_PLATFORM": "xcb", "TERM": "xterm"}
        environment |= {"IPYTHONDIR": str(tmp_path), "BLUESKY_TOMO_BENCH": "slow.toml"}
        environment["PROMPT_TOOLKIT_NO_CPR"] = "1"
        arguments = ["-m", "IPython", "--no-confirm-exit", "-i", f"{ROOT}/plans/ipython_startup.py"]
        terminal = pexpect.spawn(sys.executable, arguments, 120, env=environment, encoding="utf-8")
        try:
            assert terminal.expect_exact(["live, in a window", "no window", "Traceback"]) == 0
            terminal.expect_exact("In [")
            terminal.send("%run -i session.py\r")
            terminal.expect(r"wp \[#+ *\] ")
            terminal.expect_exact("[################] 4/4")
            terminal.expect_exact("State of 1 qubit")
            terminal.expect_exact("THREADS {'MainThread'}")
            terminal.expect_exact("PANELS 0 2 VISIBLE True")
            terminal.expect_exact("REOPENED True")
            terminal.expect_exact("PLOTTED True 1")
            terminal.expect_exact("In [")
            terminal.send("exit\r")
            terminal.expect(pexpect.EOF)
            assert "Traceback" not in terminal.before
        finally:
            terminal.close(force=True)
        assert terminal.exitstatus == 0
        xvfb.process.terminate()
        xvfb.process.wait()


@pytest.mark.services
def test_the_tutorial_notebook(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    notebook = nbformat.read(ROOT / "docs/tutorials/tutorial.ipynb", 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=200)

    def shown(cell, kind):
        return [each.data[kind] for each in cell.outputs if kind in each.get("data", {})]

    def printed(cell):
        return "".join(each.get("text", "") for each in cell.outputs)

    loading, first, _, concurrence, second, again, last = cells
    assert "live, below the cell" in printed(loading)
    assert [len(shown(cell, "image/png")) for cell in cells] == [0, 1, 0, 0, 1, 0, 0]
    assert "16/16" in printed(first)
    assert "fidelity" in printed(first)
    assert "value=0.99" in shown(concurrence, "text/plain")[0]
    assert shown(again, "text/plain")[-1].count(" new ") == 2
    assert "0.25" in shown(last, "text/html")[0]
    # Only the result's picture has orange in it: the fit over the counts.
    picture = matplotlib.image.imread(io.BytesIO(base64.b64decode(shown(second, "image/png")[0])))
    assert (picture[..., 0] - picture[..., 2] > 0.5).any()


def test_a_facilitys_own_engine_catalog_and_names_are_respected(engine, db, capsys):
    engine.subscribe(lambda name, document: db.insert(name, document))
    namespace = {"RE": engine, "db": db, "figure": "mine"}
    set_up_prompt(namespace, bench="single_qubit", errors="none")
    set_up_prompt(namespace)
    out = capsys.readouterr().out
    assert "left as they were: figure" in out
    assert "set up already" in out
    assert (namespace["RE"], namespace["db"], namespace["figure"]) == (engine, db, "mine")
    bench = namespace["bench"]
    (uid,) = engine(namespace["tomography"](bench.analyzers, bench.counter))
    assert len(db[uid].table()) == 4
    assert [each.uid for each in db.results(uid)] == [namespace["tomo"].result.uid]


@pytest.mark.parametrize(
    ("namespace", "keywords", "cause"),
    [
        ({}, {"bench": "ghz3", "target": "phi+"}, "not of 3"),
        ({"db": 3.0}, {}, "the name db is in use for a float"),
        ({"db": []}, {"catalog": "elsewhere"}, "elsewhere would not be used"),
    ],
)
def test_refusals_change_nothing(namespace, keywords, cause):
    before = dict(namespace)
    with pytest.raises(InputError, match=cause):
        set_up_prompt(namespace, **keywords)
    assert namespace == before


@pytest.mark.services
def test_qt_that_draws_off_screen_means_no_window(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    command = [sys.executable, "-m", "IPython", "-c", "%load_ext bluesky_tomo"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "figure  no window" in done.stdout


@pytest.mark.skipif(version("bluesky").startswith("1.15."), reason="it gives no traceback here")
def test_only_the_late_end_of_a_move_that_a_pause_cut_short_goes_unreported():
    heard, status = [], Status()
    engine = RunEngine(context_managers=[], during_task=DuringTask())
    engine.loop.default_exception_handler = heard.append
    motor = Signal(name="motor")
    motor.set = lambda value: status

    def handle(loop, context):
        unless_abandoned_status(loop, context)
        handled.append(context["exception"])

    def plan():
        yield Msg("set", motor, 1, group="move")
        threading.Timer(0.05, engine.request_pause).start()
        yield Msg("wait", group="move")

    handled = []
    engine.loop.set_exception_handler(handle)
    with pytest.raises(RunEngineInterrupted):
        engine(plan())
    status.set_finished()
    # If this is never so, Bluesky has been mended, and the handler can go.
    wait_until(lambda: handled, "Bluesky's traceback", 10)
    assert not heard
    (future := engine.loop.create_future()).cancel()
    engine.loop.call_soon_threadsafe(future.set_result, None)
    wait_until(lambda: heard)
    assert isinstance(heard[0]["exception"], asyncio.InvalidStateError)
    engine.abort()


def test_a_long_count_gets_a_bar_that_is_then_wiped(monkeypatch, capsys):
    monkeypatch.setattr(waiting, "_DELAY", 0)
    counter, line, out = load_bench("bell").counter, waiting.WaitingLine(), []
    counter.exposure.put(600.0)
    line({DeviceStatus(counter)})
    wait_until(lambda: out.append(capsys.readouterr().out) or "/600 s" in "".join(out))
    line(None)
    assert "".join(out).startswith("\rcounter [   ")
    assert capsys.readouterr().out.split("\r")[-2].isspace()
