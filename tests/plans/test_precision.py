import numpy as np
import pytest
from bluesky.simulators import summarize_plan

from bluesky_tomo import InputError, MeasurementError, TomographyCallback, analyze, load_bench
from bluesky_tomo.plans import measure_to_precision

from support.counting import codes, warning
from support.running import cli, cli_json, scan_counts
from support.versions import to_the_last_bit

pytestmark = pytest.mark.slow

# A Bell state turned by local rotations, so that no letters describe it.
TURNED = np.kron([[0.8, 0.6j], [0.6j, 0.8]], [[0.6, -0.8], [0.8j, 0.6j]]) @ [1, 0, 0, 1] / 2**0.5


def slow_bench(profile="werner", **simulation):
    return load_bench(
        profile, **{"visibility": 0.97, "pair_rate": 2000, "dark_counts": 0} | simulation
    )


def measure(engine, bench, **arguments):
    tomo = TomographyCallback(out=None, **arguments.get("options", {}))
    engine(measure_to_precision(bench.analyzers, bench.counter, **arguments), tomo)
    return tomo.result


@pytest.mark.parametrize("profile", ["werner", "two_detectors"])
@pytest.mark.parametrize(("metric", "truth"), [("fidelity", 0.9775), ("concurrence", 0.955)])
def test_reaches_the_precision_sooner_than_a_uniform_scan(engine, profile, metric, truth):
    bench = slow_bench(profile, state=TURNED)
    result = measure(engine, bench, precision=0.002, metric=metric, target=TURNED)
    found = result.metrics[metric]
    assert 0.001 < found.std <= 0.002
    assert abs(found.value - truth) < 3.5 * found.std
    assert result.metadata["stopped"].startswith("Reached an error of 0.002")
    exposure = 2.5 * bench.counter.seconds_counting / (36 if profile == "werner" else 9)
    uniform = scan_counts(slow_bench(profile, state=TURNED), scheme="pauli", exposure=exposure)
    assert analyze(uniform, target=TURNED, resamples=200).metrics[metric].std > found.std


@pytest.mark.parametrize(
    ("profile", "target"), [("single_qubit", [0.8, 0.36 + 0.48j]), ("ghz3", "ghz")]
)
def test_other_numbers_of_qubits(engine, profile, target):
    result = measure(
        engine, load_bench(profile), precision=0.002, target=target, options={"resamples": 100}
    )
    assert result.metrics["fidelity"].std <= 0.002


def test_stops_at_the_time_limit_with_moves_included(engine):
    bench = slow_bench()
    result = measure(engine, bench, precision=1e-4, target="phi+", max_time=200)
    assert 180 < bench.counter.seconds_counting + bench.counter.seconds_moving <= 200
    assert "time limit of 200 s" in warning(result, "precision_not_reached")


def test_gives_up_when_the_plates_set_the_error(engine):
    result = measure(
        engine, load_bench("werner"), precision=2e-4, target="HD", options={"angle_error": 1.0}
    )
    assert "precision_not_reached" in codes(result)
    assert "other than shot noise" in result.metadata["stopped"]


@to_the_last_bit
def test_from_the_command_line_it_is_an_ordinary_run(capsys):
    (live,) = cli_json(
        capsys, "scan", "--bench", "two_detectors", "--precision", "0.001", "--target", "phi+"
    )
    assert live["metrics"]["fidelity"]["std"] <= 0.001
    (again,) = cli_json(capsys, "analyze", live["raw_uid"], "--target", "phi+")
    assert again == live | {"uid": again["uid"]}
    status, _, err = cli(capsys, "scan", "--precision", "0.01", "--exposure", "2")
    assert (status, "--exposure cannot be used" in err) == (2, True)


@pytest.mark.parametrize(
    ("simulation", "arguments", "error", "cause"),
    [
        ({}, {"metric": "fidelity"}, InputError, "needs a target"),
        ({}, {"target": "phi+", "max_time": 5}, InputError, "max_time is too short"),
        ({"efficiency": 0.0}, {"target": "phi+"}, MeasurementError, "counted nothing"),
    ],
)
def test_refusals(engine, simulation, arguments, error, cause):
    with pytest.raises(error, match=cause):
        measure(engine, slow_bench(**simulation), precision=0.01, **arguments)


def test_a_dry_run_shows_the_first_pass(capsys):
    bench = slow_bench()
    summarize_plan(
        measure_to_precision(bench.analyzers, bench.counter, precision=0.01, target="phi+")
    )
    assert capsys.readouterr().out.count("Read [") == 36


def test_it_says_when_the_apparatus_limits_the_answer(engine):
    arguments = {"precision": 3e-4, "target": "phi+"}
    ordinary = measure(engine, load_bench("two_detectors"), **arguments)
    assert "The apparatus, not the counting" in warning(ordinary, "apparatus_limited")
    assert ordinary.metrics["fidelity"].std <= 3e-4 < ordinary.metrics["fidelity"].syst
    arguments["options"] = {"tolerances": {"zero": 0.01, "retardance": 0.1}}
    assert codes(measure(engine, load_bench("two_detectors"), **arguments)) == []
