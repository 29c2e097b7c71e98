import asyncio
from collections import Counter

import bluesky.plan_stubs as bps
import matplotlib.pyplot as plt
import numpy as np
import pytest
from bluesky.callbacks.best_effort import BestEffortCallback
from bluesky.simulators import summarize_plan
from bluesky.utils import RunEngineInterrupted
from ophyd import Signal
from ophyd.sim import det

from bluesky_tomo import InputError, MeasurementError, TomographyCallback, analyze, load_bench
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.documents.scans import counts_from_scans
from bluesky_tomo.plans import continue_tomography, tomography

from support import paper
from support.running import documents_of, lopsided_bench, scan_counts
from support.states import LOPSIDED, trace_distance


def scan_of(bench, **arguments):
    return tomography(bench.analyzers, bench.counter, **arguments)


def test_paper_bench_gives_the_papers_table():
    counts = scan_counts(load_bench("paper"))
    assert list(counts.labels) == paper.LABELS
    assert np.array_equal(counts.angles, paper.ANGLES)
    assert list(counts.counts[:, 0]) == paper.COUNTS


@pytest.mark.parametrize(
    ("profile", "arguments", "points"),
    [
        ("werner", {}, 16),
        ("werner", {"scheme": "pauli"}, 36),
        ("werner", {"scheme": "stokes", "repeats": 2, "interleave": True}, 32),
        ("werner", {"scheme": [(a, b) for a in [*"HVD", [1, 0.5j]] for b in "HALV"]}, 16),
        ("two_detectors", {}, 9),
    ],
)
def test_a_complex_asymmetric_state_comes_back(profile, arguments, points):
    counts = scan_counts(lopsided_bench(profile), exposure=100, **arguments)
    assert len(counts) == points
    assert trace_distance(analyze(counts, errors="none").rho, LOPSIDED) < 0.005


def test_one_and_three_qubits():
    single = analyze(scan_counts(load_bench("single_qubit")), target=[0.8, 0.36 + 0.48j])
    assert single.metrics["fidelity"].value == pytest.approx(0.99, abs=0.012)
    ghz = analyze(scan_counts(load_bench("ghz3"), exposure=100), target="ghz", errors="none")
    assert ghz.metrics["fidelity"].value == pytest.approx(0.9825, abs=0.006)


def test_only_plates_out_of_place_move_and_they_move_together(engine):
    messages = []
    engine.msg_hook = messages.append
    engine(scan_of(load_bench("bell")))
    moves = [each for each in messages if each.command == "set" and "wp" in each.obj.name]
    assert sorted(Counter(each.kwargs["group"] for each in moves).values()) == [1] * 15 + [2]


def test_extra_detectors_and_metadata_are_recorded():
    plan = scan_of(load_bench("bell"), detectors=[det], md={"sample": "BBO"}, repeats=2)
    documents = documents_of(plan)
    run = Run.from_documents(documents)
    assert (run.start["sample"], run.start["num_points"]) == ("BBO", 32)
    assert all("det" in row for row in run.rows())
    configuration = dict(documents)["descriptor"]["configuration"]
    assert configuration["counter"]["data"]["counter_window"] == 1e-9
    assert configuration["bob"]["data"]["bob_qwp_retardance"] == 90


def interrupt_at(engine, number, action):
    """Call `action` once, as the RunEngine is about to process its `number`th message."""
    seen = []

    def hook(message):
        seen.append(message)
        if len(seen) == number:
            action()

    engine.msg_hook = hook


def pause_soon(engine):
    asyncio.ensure_future(engine._request_pause_coro(False))  # noqa: RUF006


@pytest.mark.parametrize("how", ["pause", "suspend"])
@pytest.mark.slow
def test_an_interruption_at_any_step_changes_nothing(engine, how):
    def bench():
        return load_bench("single_qubit", angle_noise=0.3, drift=0.01)

    def suspend():
        engine.request_suspend(lambda: asyncio.sleep(0.001))

    undisturbed = scan_counts(bench(), order="plain")
    for number in range(8, 52):
        documents = []
        interrupt_at(engine, number, suspend if how == "suspend" else lambda: pause_soon(engine))
        try:
            engine(scan_of(bench(), order="plain"), lambda *pair, to=documents: to.append(pair))
        except RunEngineInterrupted:
            engine.resume()
        events = Run.from_documents(documents).rows()
        assert [each["counter_coincidences"] for each in events] == list(undisturbed.counts[:, 0])


def test_a_plate_turned_by_hand_in_a_pause_is_put_back(engine):
    bench = load_bench("werner")
    interrupt_at(engine, 60, lambda: pause_soon(engine))
    with pytest.raises(RunEngineInterrupted):
        engine(scan_of(bench), documents := Recorder())
    bench.analyzers[1].qwp.move(17)
    engine.resume()
    angles = [[row["bob_hwp"], row["bob_qwp"]] for row in Run.from_documents(documents).rows()]
    assert np.array_equal(angles, paper.ANGLES[:, 1])


class Recorder(list):
    __hash__ = object.__hash__

    def __call__(self, name, document):
        self.append((name, document))


def test_a_plate_that_will_not_stay_fails_the_run(engine):
    bench = load_bench("bell")
    acquire = bench.counter.acquire

    def knock_and_acquire(*arguments):
        bench.analyzers[0].qwp.motor.set(3.0)
        return acquire(*arguments)

    bench.counter.acquire = knock_and_acquire
    with pytest.raises(MeasurementError, match="alice_qwp does not stay in place for HH"):
        engine(scan_of(bench), documents := Recorder())
    assert not Run.from_documents(documents).rows()


def test_inside_other_plans_beside_best_effort_callback(engine):
    bench, tomo = load_bench("werner"), TomographyCallback(errors="none", out=None)
    knob, uids = Signal(name="knob", value=0), []

    def outer():
        for value in (1, 2):
            yield from bps.mv(knob, value)
            uids.append((yield from scan_of(bench)))

    engine.subscribe(BestEffortCallback())
    engine.subscribe(tomo)
    assert list(engine(outer())) == uids == [each.raw_uid for each in tomo.results]
    plt.close("all")


def test_summarize_plan_moves_nothing(capsys):
    bench = load_bench("bell")
    summarize_plan(scan_of(bench))
    printed = capsys.readouterr().out
    assert printed.count("Read [") == 16
    assert "bob_qwp -> 90.0" in printed
    assert bench.analyzers[0].hwp.position == 0


def test_an_aborted_scan_is_continued_and_analysed_whole(engine, db):
    bench, tomo = load_bench("paper"), TomographyCallback(db, errors="none", out=None)
    engine.subscribe(db.insert)
    engine.subscribe(tomo)
    interrupt_at(engine, 120, lambda: pause_soon(engine))
    with pytest.raises(RunEngineInterrupted):
        engine(scan_of(bench), sample="BBO")
    (first,) = engine.abort()
    assert tomo.result is None
    with pytest.raises(InputError, match="16 is needed"):
        analyze(db.counts(first))
    (second,) = engine(continue_tomography(bench.analyzers, bench.counter, db, first))
    assert tomo.result.raw_uids == (first, second)
    assert list(db.counts(second).counts[:, 0]) == paper.COUNTS
    assert tomo.result.metadata["sample"] == "BBO"
    with pytest.raises(InputError, match="nothing to continue"):
        engine(continue_tomography(bench.analyzers, bench.counter, db, second))


def test_only_like_scans_are_joined():
    def run_on(bench):
        return Run.from_documents(documents_of(scan_of(bench)))

    first, second, recalibrated, real = (load_bench("single_qubit") for _ in range(4))
    recalibrated.analyzers[0].hwp.offset.put(1.0)
    real.counter.description = "Time Tagger 123"
    assert len(counts_from_scans([run_on(first), run_on(second)])) == 8
    for other, cause in ((recalibrated, "another plate calibration"), (real, "do not mix")):
        with pytest.raises(InputError, match=cause):
            counts_from_scans([run_on(first), run_on(other)])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"exposure": 0}, "exposure must be a positive number"),
        ({"repeats": 1.5}, "repeats must be a whole number"),
        ({"scheme": ["HH", "VV"]}, "rank is 2, and 16 is needed"),
        ({"detectors": ["typo"]}, "'typo' is not a readable device"),
        ({"md": {"tomo": 1}}, "may not have the key 'tomo'"),
    ],
)
def test_refusals_come_before_the_run_opens(engine, arguments, cause):
    with pytest.raises(InputError, match=cause):
        engine(scan_of(load_bench("bell"), **arguments), documents := Recorder())
    assert not documents
