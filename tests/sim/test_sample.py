"""Preparers and simulated samples, against light that is sent forward without the package."""

import numpy as np
import pytest
import tomli_w

from bluesky_tomo import InputError, load_bench

from support.channels import applied, random_kraus
from support.jones import retarder, transmission
from support.running import ROOT

FIBRE = (ROOT / "sim_profiles" / "fibre.toml").read_text("utf-8")


def rates(bench, seconds=1e8):
    bench.counter.exposure.put(1e3)
    bench.counter.trigger().wait(20)
    return {key: each["value"] / seconds for key, each in bench.counter.read().items()}


def bench_with(tmp_path, preparer, **simulation):
    contents = {"preparers": [{"name": "source", **preparer}], "analyzers": [{"name": "alice"}]}
    (path := tmp_path / "ours.toml").write_text(tomli_w.dumps(contents | {"simulation": {}}))
    return load_bench(path, pair_rate=1e5, seed=1, **simulation)


@pytest.mark.parametrize("order", ["hwp-qwp", "qwp-hwp"])
@pytest.mark.parametrize(("port", "zero"), [("V", "vertical"), ("H", "horizontal")])
def test_light_goes_forward_through_imperfect_plates_and_the_sample(tmp_path, order, port, zero):
    kraus, turn = random_kraus(np.random.default_rng(1), 1, noise=0.5), retarder(20, 50)
    bench = bench_with(
        tmp_path,
        {"order": order, "port": port, "zero": zero, "qwp": {"offset": 7.0, "sense": -1}},
        channel={"kraus": kraus, "dephasing": 0.2, "depolarizing": 0.1, "transmission": [0.9, 0.5]},
        bench_rotations=[turn],
        offset_errors=[[2, -3], [0, 0]],
        retardance_errors=[[-9, 6], [0, 0]],
    )
    for plate, reading in zip(bench.plates.values(), (17, 40, 61, -25), strict=True):
        plate.motor.set(reading)
    field = np.eye(2)["HV".index(port)]
    for angle, delay in ({"hwp": (15, 171), "qwp": (-36, 96)}[each] for each in order.split("-")):
        field = retarder(angle if zero == "horizontal" else 90 - angle, delay) @ field
    rho = applied(kraus, np.outer(field, field.conj())) * [[1, 0.8], [0.8, 1]]
    rho = applied([turn @ np.diag([0.9, 0.5]) ** 0.5], 0.9 * rho + 0.05 * np.eye(2))
    weights, kets = np.linalg.eigh(rho)
    expected = weights @ [transmission(ket, 61, -25) for ket in kets.T]
    assert rates(bench)["counter_coincidences"] == pytest.approx(expected, abs=4e-4)


@pytest.mark.parametrize("order", ["hwp-qwp", "qwp-hwp"])
def test_a_preparer_sends_the_state_that_it_is_set_to(tmp_path, order):
    bench, ket = bench_with(tmp_path, {"order": order}), np.array([0.8, 0.36 + 0.48j])
    bench.source.set(ket).wait(20)
    field = np.array([0, 1])
    for name in order.split("-"):
        delay = {"hwp": 180, "qwp": 90}[name]
        field = retarder(90 - getattr(bench.source, name).position, delay) @ field
    assert abs(np.vdot(ket, field)) == pytest.approx(1)
    assert abs(np.vdot(ket, bench.source.state)) == pytest.approx(1)
    assert bench.source.read_configuration()["source_order"]["value"] == order


def test_a_photon_that_is_lost_leaves_the_singles_of_the_other():
    channel = {"transmission": [[1, 0.25], [1, 0.5]]}
    found = rates(load_bench("cnot", channel=channel, pair_rate=1e5, efficiency=1, dark_counts=0))
    names = ("counter_singles_1", "counter_singles_2", "counter_coincidences")
    assert [found[each] for each in names] == pytest.approx([0.25, 0.5, 0.125], abs=4e-4)


@pytest.mark.parametrize(
    ("bench", "keys", "message"),
    [
        ("fibre", {"channel": "cnot"}, "'cnot' does not act on 1 qubit"),
        ("fibre", {"channel": "hadamart"}, "Did you mean hadamard"),
        ("fibre", {"channel": [[1, 0], [0, 0.5]]}, "not unitary"),
        ("fibre", {"channel": [[1, 0], [0]]}, "2 rows of 2 numbers"),
        ("fibre", {"channel": {"kraus": [np.eye(2)] * 2}}, "pass up to 2 times"),
        ("fibre", {"channel": {"kraus": [np.eye(2)], "unitary": "x"}}, "either unitary or kraus"),
        ("fibre", {"channel": {"dephasing": [0.1, 0.1]}}, "dephasing: give one for all"),
        ("fibre", {"channel": {"transmission": [100, 60]}}, "between 0 and 1"),
        ("fibre", {"channel": {"depolarising": 0.1}}, "did you mean depolarizing"),
        ("fibre", {"state": "H"}, "state: is only for a bench without"),
        ("fibre", {"offset_errors": [[0, 1]]}, "1 preparers and then 1 analyzers"),
        ("bell", {"empty": True}, "empty: is only for a bench with "),
    ],
)
def test_mistakes_are_named(bench, keys, message):
    with pytest.raises(InputError, match=message):
        load_bench(bench, **keys)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"source"', '"alice"', r"preparers\[1\].name: 'alice' is used twice"),
        ("[simulation]", '[[analyzers]]\nname = "bob"\n[simulation]', "there are 1 for 2"),
    ],
)
def test_preparers_must_match_the_analyzers(tmp_path, old, new, message):
    (path := tmp_path / "ours.toml").write_text(FIBRE.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_bench(path)
