"""Benches that are worked by hand."""

import io
import json
import os
import re
import select
import sys
import threading
import time
import tomllib

import bluesky.plan_stubs as bps
import bluesky.plans as bp
import numpy as np
import pytest
import tomli_w
from bluesky.simulators import summarize_plan
from bluesky.utils import RunEngineInterrupted

from bluesky_tomo import InputError, analyze, load_bench
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.documents.scans import counts_from_scans
from bluesky_tomo.plans import bell_test, measure_to_precision, tomography

from support.emulators import APT, DEVICES, emulated_bench
from support.jones import transmission
from support.running import COMMAND, ROOT, cli, cli_json, documents_of, scan_counts
from support.servers import wait_until
from support.states import LOPSIDED, trace_distance

BY_HAND = DEVICES / "by_hand.toml"
_RECORDED = tomllib.loads((ROOT / "sim_profiles" / "paper.toml").read_text("utf-8"))
PAPER = [each["counts"] for each in _RECORDED["simulation"]["recorded"]]
SCAN = ["scan", "--bench", BY_HAND, "--errors", "none"]


@pytest.fixture
def pipe(monkeypatch):
    def feed(*lines):
        monkeypatch.setattr(sys, "stdin", io.StringIO("".join(f"{each}\n" for each in lines)))

    return feed


@pytest.fixture
def person(monkeypatch, capsys):
    """Answers as in a notebook, with `answer(dials, prompt)`, knowing only what was printed."""

    def seat(answer):
        dials, asked = {}, []

        def reply(prompt):
            printed = "".join(capsys.readouterr())
            asked.append(dict(re.findall(r"Set (\w+) +to +([\d.]+)", printed)))
            dials.update({name: float(each) for name, each in asked[-1].items()})
            return str(answer(dials, prompt))

        monkeypatch.setattr("builtins.input", reply)
        return asked

    return seat


def edited(tmp_path, edit):
    edit(contents := tomllib.loads(BY_HAND.read_text("utf-8")))
    (path := tmp_path / "ours.toml").write_text(tomli_w.dumps(contents), "utf-8")
    return path


def concurrence(result):
    return round(result["metrics"]["concurrence"]["value"], 4)


class TestCommand:
    def test_the_papers_counts(self, capsys, pipe):
        pipe("# Table 1", "", *PAPER)
        status, out, err = cli(capsys, *SCAN, "--json")
        assert (status, concurrence(json.loads(out))) == (0, 0.9209)
        assert "Setting 2 of 16: HV\n  Set bob_hwp to     0  (from 45)\n  Count for 1 s" in err
        assert err.count("  Set ") == 4 + 15
        assert "WARNING: the input" not in err
        assert "simulated" not in out + err

    def test_slips_are_corrected_and_the_run_is_left_and_continued(self, capsys, pipe):
        pipe(PAPER[0], 99999, PAPER[2], 77777, "b", PAPER[3], "back HV", f"hv {PAPER[1]}", "q")
        status, _, err = cli(capsys, *SCAN, "--target", "phi+")
        assert status == 1
        assert "Row 4 is withdrawn" in err
        pipe(*PAPER[4:-1], 1)
        (slipped,) = cli_json(capsys, "scan", "--continue", re.search(r"--continue (\w+)", err)[1])
        assert concurrence(slipped) < 0.9
        pipe(PAPER[-1])
        (result,) = cli_json(capsys, "scan", "--continue", slipped["raw_uids"][-1], "--redo", "RL")
        assert (concurrence(result), "fidelity" in result["metrics"]) == (0.9209, True)
        (again,) = cli_json(capsys, "analyze", result["raw_uids"][-1], "--errors", "none")
        assert concurrence(again) == 0.9209

    def test_too_few_lines_leave_the_run_and_too_many_are_noticed(self, capsys, pipe):
        pipe(*PAPER[:5])
        status, _, err = cli(capsys, *SCAN)
        assert (status, "The input has ended" in err, "--continue" in err) == (1, True, True)
        pipe(2001, *PAPER)
        assert "more lines than the run has settings, from '33586'" in cli(capsys, *SCAN)[2]

    @pytest.mark.parametrize("command", [["bell-test"], ["fringe", "--points", 16]])
    def test_other_commands_notice_too_many_lines(self, capsys, pipe, command):
        pipe(*PAPER, 5)
        assert "more lines than the run has" in cli(capsys, *command, "--bench", BY_HAND)[2]

    def test_an_older_uid_or_a_results_keeps_the_counts_since(self, capsys, pipe):
        pipe(*PAPER[:3])
        first = re.search(r"--continue (\w+)", cli(capsys, *SCAN)[2])[1]
        pipe(*PAPER[3:9])
        assert cli(capsys, "scan", "--continue", first)[0] == 1
        pipe(*PAPER[9:-1], 1)
        status, out, err = cli(capsys, "scan", "--continue", first, "--json")
        assert (status, "--redo LABEL" in err) == (0, True)
        pipe(2)
        cli_json(capsys, "scan", "--continue", json.loads(out)["uid"], "--redo", "RL")
        pipe(PAPER[-1])
        (result,) = cli_json(capsys, "scan", "--continue", first, "--redo", "RL")
        assert (concurrence(result), len(result["raw_uids"])) == (0.9209, 5)
        pipe()
        assert f"has finished run {first}" in cli(capsys, "scan", "--continue", first)[2]


def test_a_reordered_run_warns_of_piped_lines_without_labels(pipe, caplog):
    with load_bench(BY_HAND) as bench:
        pipe(*PAPER)
        run = Run.from_documents(documents_of(bell_test(bench.analyzers, bench.counter)))
        assert "the settings were reordered" in caplog.text
        caplog.clear()
        pipe(*(f"{row['projection']} 100" for row in run.rows()))
        documents_of(bell_test(bench.analyzers, bench.counter))
    assert not caplog.text


@pytest.mark.parametrize(
    ("factors", "codes"),
    [({}, []), ({1: 0.1}, ["uneven_totals"]), ({1: 1.17, 2: 0, 3: 1.17, 4: 0}, ["impossible_s"])],
)
def test_a_slip_in_a_bell_test_is_pointed_out(capsys, person, factors, codes):
    asked = person(lambda dials, prompt: "" if "last" in prompt else count(dials))

    def count(dials):
        alice, bob = ((dials[f"{q}_hwp"], dials[f"{q}_qwp"]) for q in ("alice", "bob"))
        # Phi+ has real amplitudes, so one photon's linear state is the other's.
        doubled = [2 * transmission(ket, *alice) - 1 for ket in ([1, 0], [0.5**0.5] * 2)]
        angle = np.arctan2(*doubled[::-1]) / 2
        share = transmission([np.cos(angle), np.sin(angle)], *bob)
        return round(1e5 * share * factors.get(len(asked), 1))

    (found,) = cli_json(capsys, "bell-test", "--bench", BY_HAND)
    assert [each["code"] for each in found["warnings"]] == codes
    assert cli(capsys, "show", found["uid"])[1].count("WARNING") == len(codes)


def test_a_slip_in_a_fringe_is_pointed_out(capsys, pipe):
    counts = np.round(1000 + 800 * np.cos(np.radians(np.arange(9) * 40)))
    pipe(*counts)
    assert cli_json(capsys, "fringe", "--bench", BY_HAND, "--points", 9)[0]["warnings"] == []
    pipe(*counts[:2], counts[2] // 10, *counts[3:])
    assert "most of all at 40 deg" in cli(capsys, "fringe", "--bench", BY_HAND, "--points", 9)[1]


def test_leaving_after_the_last_count_keeps_the_outcome(person):
    person(lambda _, prompt: "q" if "last" in prompt else 100)
    with load_bench(BY_HAND) as bench:
        run = Run.from_documents(documents_of(bell_test(bench.analyzers, bench.counter)))
    assert (run.stop["exit_status"], run.rows("chsh")[-1]["value"]) == ("success", 0)
    # Version 0.1 would not know that counts can be withdrawn.
    assert run.start["tomo"]["format"] == 2


def test_a_scan_to_a_precision_asks_for_whole_seconds_and_can_go_back(tmp_path, person):
    ket, exposures = [0.8, 0.36 + 0.48j], []

    def answer(dials, prompt):
        exposures.append(int(re.search(r"Count for (\d+) s", prompt)[1]))
        right = 500 * exposures[-1] * transmission(ket, dials["alice_hwp"], dials["alice_qwp"])
        return {2: 99999, 4: "b 2"}.get(len(exposures), round(right))

    person(answer)
    with load_bench(edited(tmp_path, lambda file: file["analyzers"].pop())) as bench:
        plan = measure_to_precision(bench.analyzers, bench.counter, precision=0.005, target="D")
        run = Run.from_documents(documents_of(plan))
    assert (min(exposures), max(exposures) > 1) == (1, True)
    (outcome,) = run.rows("outcome")
    result = analyze(counts_from_scans([run]), errors="none")
    for fidelity in (outcome["value"], result.metrics["fidelity"].value):
        assert fidelity == pytest.approx(0.788, abs=0.003)


def test_dials_are_asked_for_again_after_a_pause_during_a_count(person, engine):
    def edit(contents):
        del contents["analyzers"][1]
        contents["analyzers"][0] |= {"hwp": {"driver": "manual"}, "qwp": {"driver": "manual"}}
        contents["counter"] = {"driver": "timetagger", "inputs": [1]}
        contents["simulation"] = {"state": "D"}

    asked, gates = person(lambda *_: ""), []
    with emulated_bench(APT, edit=edit) as (bench, _):
        acquire = bench.counter.acquire

        def pausing_once(exposure, cancelled):
            gates.append(len(asked))
            if len(gates) == 2:
                engine.request_pause()
                cancelled.wait(20)
            return acquire(exposure, cancelled)

        bench.counter.acquire = pausing_once
        with pytest.raises(RunEngineInterrupted):
            engine(tomography(bench.analyzers, bench.counter))
        engine.resume()
    confirmed = {name for each in asked[gates[1] : gates[2]] for name in each}
    assert (confirmed, len(gates)) == ({"alice_hwp", "alice_qwp"}, 5)


@pytest.mark.parametrize(
    "line", ["34,749", "34.749", "34.000", "34 749", "-3", "nan", "1e400", "many", "VV 3", "b"]
)
def test_a_doubtful_line_from_a_pipe_ends_the_run(pipe, line):
    pipe(line, *PAPER)
    with load_bench(BY_HAND) as bench, pytest.raises(InputError, match="the input line"):
        scan_counts(bench)


def test_a_person_is_asked_again(person):
    answers = iter(["", "3.5", "?", "b", "b 9", *PAPER])
    person(lambda *_: next(answers))
    with load_bench(BY_HAND) as bench:
        assert scan_counts(bench).counts[:, 0].tolist() == PAPER


def test_the_dials_that_are_shown_give_the_state(tmp_path, person):
    ket = [0.8, 0.36 + 0.48j]

    def edit(contents):
        del contents["analyzers"][1]
        contents["analyzers"][0]["hwp"] |= {"offset": 12.4, "sense": -1, "step": 2}
        contents["analyzers"][0]["qwp"] |= {"offset": 331.0}

    def answer(dials, _):
        assert dials["alice_hwp"] % 2 == 0
        assert all(0 <= each < 360 for each in dials.values())
        return round(1e7 * transmission(ket, 12.4 - dials["alice_hwp"], dials["alice_qwp"] - 331))

    person(answer)
    with load_bench(edited(tmp_path, edit)) as bench:
        result = analyze(scan_counts(bench, scheme="pauli"), method="linear", errors="none")
    assert trace_distance(result.rho, np.outer(ket, np.conj(ket))) < 1e-5


@pytest.mark.parametrize(("scheme", "settings"), [("stokes", 16), ("pauli", 36)])
def test_the_order_touches_about_one_plate_per_setting(person, scheme, settings):
    asked = person(lambda *_: 100)
    with load_bench(BY_HAND) as bench:
        assert len(set(scan_counts(bench, scheme=scheme).labels)) == settings
    assert sum(map(len, asked[1:])) <= 1.1 * settings


def test_two_detectors_with_singles_and_a_last_chance(tmp_path, person):
    keys = {"detectors": 2, "singles": True}
    answers = iter(
        ["1 2 3 4", "90 1 1 1 9 9 9 9", *["8,2,2,8, 50 50 50 50"] * 3, "8 8 8 8 50 50 50 50"]
    )
    ending = iter(["b 4", "2 8 8 2 50 50 50 50", ""])
    person(lambda *_: next(answers, None) or next(ending))
    with load_bench(edited(tmp_path, lambda file: file["counter"].update(keys))) as bench:
        run = Run.from_documents(documents_of(bell_test(bench.analyzers, bench.counter)))
    assert sorted(row["value"] for row in run.rows("chsh")[:4]) == pytest.approx([-0.6] + [0.6] * 3)


def test_plates_by_hand_among_motors(person):
    def edit(contents):
        contents["analyzers"][0]["qwp"] = {"driver": "manual"}
        contents["counter"] = {"driver": "timetagger", "inputs": [1, 2], "window": 1e-9}

    asked = person(lambda *_: "")
    with emulated_bench(APT, edit=edit) as (bench, _):
        result = analyze(scan_counts(bench, exposure=20), errors="none")
    assert trace_distance(result.rho, LOPSIDED) < 0.02
    assert [list(each) for each in asked] == [["alice_qwp"]] * len(asked)
    assert len(asked) < 8


def test_counts_by_hand_are_asked_for_once_the_motors_have_arrived(person):
    seen = []
    with emulated_bench(APT, edit=lambda file: file.update(counter={"driver": "manual"})) as rig:
        bench, emulation = rig
        person(lambda *_: seen.append(emulation.light.angles()) or 100)
        run = Run.from_documents(documents_of(tomography(bench.analyzers, bench.counter)))
    recorded = [[[r[f"{q}_hwp"], r[f"{q}_qwp"]] for q in ("alice", "bob")] for r in run.rows()]
    assert abs((np.array(seen) - recorded + 90) % 180 - 90).max() < 0.01
    assert bench.counter.description.startswith("simulated")


def test_other_plans_and_dry_runs(person, engine):
    asked = person(lambda dials, prompt: 7 if "Count" in prompt else "")
    with load_bench(BY_HAND) as bench:
        summarize_plan(tomography(bench.analyzers, bench.counter))
        assert not asked
        engine(bps.mv(bench.analyzers[1], "D"))
        assert sorted(each for pair in asked for each in pair.values()) == ["22.5", "45"]
        run = Run.from_documents(documents_of(bp.count([bench.counter])))
    assert run.rows()[0]["counter_coincidences"] == 7


@pytest.mark.skipif(sys.platform == "win32", reason="a pipe cannot be polled")
def test_a_pause_withdraws_the_question_and_steals_no_line(monkeypatch, engine, capsys):
    reading, writing = os.pipe()
    documents = []

    def pause_at_the_third(name, document):
        documents.append((name, document))
        if name == "event" and document["seq_num"] == 2:
            threading.Timer(0.3, engine.request_pause).start()

    with (
        os.fdopen(reading) as keys,
        os.fdopen(writing, "wb", 0) as typing,
        load_bench(BY_HAND) as bench,
    ):
        monkeypatch.setattr(sys, "stdin", keys)
        typing.write("".join(f"{each}\r\n" for each in PAPER[:2]).encode("utf-16"))
        engine.subscribe(pause_at_the_third)
        with pytest.raises(RunEngineInterrupted):
            engine(tomography(bench.analyzers, bench.counter))
        wait_until(lambda: "operator" not in [each.name for each in threading.enumerate()])
        capsys.readouterr()
        typing.write("".join(f"{each}\n" for each in PAPER[2:]).encode())
        engine.resume()
    assert capsys.readouterr().out.partition("Count for")[0].count("Set ") == 4
    assert counts_from_scans([Run.from_documents(documents)]).counts[:, 0].tolist() == PAPER


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_an_enter_too_many_confirms_nothing(monkeypatch, capsys):
    keys, terminal = os.openpty()
    with (
        os.fdopen(keys, "wb", 0) as typing,
        os.fdopen(terminal) as stdin,
        load_bench(BY_HAND) as bench,
    ):
        monkeypatch.setattr(sys, "stdin", stdin)
        typing.write(b"\n")
        select.select([stdin], [], [], 20)
        status = bench.plates["bob_hwp"].set(10)
        wait_until(lambda: "Press Enter" in capsys.readouterr().out)
        time.sleep(0.2)
        assert not status.done
        typing.write(b"\n")
        status.wait(20)


def test_check_and_rates_ask_nothing(capsys):
    status, out, _ = cli(capsys, "check", "--bench", BY_HAND)
    assert (status, out.count("turned by hand")) == (0, 4)
    status, _, err = cli(capsys, "rates", "--bench", BY_HAND)
    assert (status, "a counter that this computer can read" in err) == (2, True)


@pytest.mark.parametrize("keys", [{"backlash": 2}, {"step": 1, "tolerance": 0.1}, {"step": 0}])
def test_keys_that_make_no_sense(tmp_path, keys):
    with pytest.raises(InputError, match=rf"hwp\.{list(keys)[-1]}: "):
        load_bench(edited(tmp_path, lambda file: file["analyzers"][0]["hwp"].update(keys)))


@pytest.mark.services
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_in_a_terminal_with_ctrl_c():
    import pexpect

    def session(arguments, counts):
        child = pexpect.spawn(COMMAND[0], [*COMMAND[1:], *map(str, arguments)], timeout=100)
        for each in counts:
            child.expect("type the coincidences: ")
            child.sendline(str(each))
        return child

    with session(SCAN, ["oops", *PAPER[:9]]) as first:
        first.expect("type the coincidences: ")
        first.sendintr()
        first.expect(r"--continue (\w{8})")
        uid = first.match[1].decode()
        first.expect(pexpect.EOF)
    with session(["scan", "--continue", uid], PAPER[9:]) as second:
        second.expect(r"concurrence +0\.9209")
        second.expect(pexpect.EOF)


@pytest.mark.services
def test_in_a_notebooks_kernel_with_an_interrupt():
    from jupyter_client.manager import run_kernel

    setup = f"""
from bluesky import RunEngine
from bluesky_tomo import TomographyCallback, load_bench
from bluesky_tomo.plans import tomography
RE, bench, tomo = RunEngine(), load_bench({str(BY_HAND)!r}), TomographyCallback(errors="none")
RE.subscribe(tomo)
RE(tomography(bench.analyzers, bench.counter))
"""
    answers, printed = iter([*PAPER[:3], None, "mine", *PAPER[3:]]), []
    with run_kernel() as kernel:

        def reply(_):
            if (answer := next(answers)) is None:
                kernel.parent.interrupt_kernel()
            else:
                kernel.input(str(answer))

        for cell in (setup, "print('got', input())", "RE.resume()", "print(tomo.result)"):
            hooks = {"stdin_hook": reply, "output_hook": lambda m: printed.append(m["content"])}
            kernel.execute_interactive(cell, allow_stdin=True, timeout=100, **hooks)
    text = "".join(each.get("text", each.get("evalue", "")) for each in printed)
    assert "got mine" in text
    assert "Set bob_hwp" in text
    assert re.search(r"concurrence +0\.9209", text), text[-2000:]
