"""`check` finds hidden delays, and what it suggests brings the pairs back."""

import tomllib

import numpy as np
import pytest
import tomli_w

from bluesky_tomo import InputError, load_bench
from bluesky_tomo.analysis.delays import find_peak, gated

from support.emulators import APT, ELLIPTEC, emulated, emulated_bench
from support.running import ROOT, cli, cli_json, scan_counts


def bench_file(folder, profile, counter=(), **simulation):
    contents = tomllib.loads((ROOT / "sim_profiles" / f"{profile}.toml").read_text("utf-8"))
    contents["counter"] |= dict(counter)
    contents["simulation"] |= simulation
    (path := folder / "bench.toml").write_text(tomli_w.dumps(contents), "utf-8")
    return path


def checked(capsys, path):
    counter = cli_json(capsys, "check", "--bench", path)[-1]
    return counter["timing"], sum(v for k, v in counter["rates"].items() if "coincidences" in k)


@pytest.mark.parametrize(
    ("profile", "hidden", "rate"),
    [
        ("bell", {"delays": [3e-9, 140e-9], "jitter": 3e-10}, 25_000),
        ("quantum_dot", {"delays": [31e-9, 0]}, 17_400),
        ("two_detectors", {"delays": [[0, 4e-9], [-9e-9, 17e-9]], "jitter": 1e-10}, 50_000),
    ],
)
def test_what_is_suggested_brings_the_pairs_back(capsys, tmp_path, profile, hidden, rate):
    timing, before = checked(capsys, bench_file(tmp_path, profile, **hidden))
    first, second = np.reshape(hidden["delays"], (2, -1))
    assert timing["peaks"] == pytest.approx((second - first[:, None]).ravel(), abs=2e-10)
    assert (timing["caught"], before < 0.3 * rate) == (0, True)
    suggested = {key: timing[key] for key in ("delays", "window")}
    again, after = checked(capsys, path := bench_file(tmp_path, profile, suggested, **hidden))
    assert after == pytest.approx(rate, rel=0.03)
    assert again["delays"] == pytest.approx(timing["delays"], abs=3e-10)
    assert timing["window"] < 5e-9
    printed = cli(capsys, "check", "--bench", path)[1].partition("[counter]:")[2]
    assert tomllib.loads(printed) == {key: again[key] for key in suggested}


def test_a_delay_that_only_centres_a_tail_is_explained(capsys):
    timing, _ = checked(capsys, "quantum_dot")
    # A decay of 0.6 ns falls to 0.5% of its height in 3.2 ns.
    ((start, end),) = timing["extents"]
    assert (start, end) == pytest.approx((0, 0.6e-9 * np.log(200)), abs=3e-10)
    assert timing["delays"][1] == pytest.approx(-(start + end) / 2, abs=1e-11)
    printed = cli(capsys, "check", "--bench", "quantum_dot")[1]
    assert "with its middle at 1.6" in printed
    assert "need not change" in printed


@pytest.mark.parametrize(
    ("profile", "light", "note"),
    [
        ("bell", {"state": "HV", "dark_counts": 1e5}, "no peak of pairs within 1 us"),
        ("two_detectors", {"visibility": 1}, "only 2 of the 4 outcomes"),
        ("quantum_dot", {"visibility": 0, "pair_rate": 80e6}, "differs from the others"),
    ],
)
def test_nothing_is_suggested_without_a_peak(capsys, tmp_path, profile, light, note):
    status, out, _ = cli(capsys, "check", "--bench", bench_file(tmp_path, profile, **light))
    assert (status, note in out, "suggested" in out) == (0, True, False)


@pytest.mark.services
def test_a_time_tagger_finds_the_delay_and_records_histograms(capsys):
    light = {"delays": [0, 23e-9], "jitter": 1e-10}
    with emulated(ELLIPTEC, **light) as emulation:
        timing, before = checked(capsys, emulation.bench_file)
    assert timing["delays"] == pytest.approx([0, -23e-9], abs=1e-10)
    assert before < 20

    def edit(contents):
        histogram = {"bin_width": 10e-12, "bins": 9000}
        contents["counter"] |= {"delays": [0.0, -22.7e-9], "histogram": histogram}

    with emulated_bench(ELLIPTEC, edit=edit, **light) as (bench, emulation):
        emulation.instruments["counter"].faults.inject("overflow", 1)
        counts = scan_counts(bench)
    assert find_peak(counts.histograms).delay == pytest.approx(3e-10, abs=4e-11)
    assert np.allclose(gated(counts, (-1e-9, 1e-9)).counts, counts.counts, atol=3)
    assert counts.counts.mean() > 1000


@pytest.mark.parametrize(
    ("profile", "counter", "cause"),
    [
        ("bell", {"histogram": {"bin_width": 1e-11, "bins": 7}}, "counter.histogram: bins must be"),
        ("bell", {"histogram": {"bin_width": 20.0, "bins": 100}}, "histogram.bin_width: should be"),
        ("ghz3", {"histogram": {"bin_width": 1e-11, "bins": 100}}, "needs two qubits"),
        ("bell", {"dead_time": 22}, "counter.dead_time: should be less than"),
        ("bell", {"dead_time": [1e-8]}, "counter.dead_time: needs 2 entries"),
        ("bell", {"delays": [1e-8]}, "counter.delays: needs 2 entries"),
    ],
)
def test_mistakes_are_named(tmp_path, profile, counter, cause):
    with pytest.raises(InputError, match=cause):
        load_bench(bench_file(tmp_path, profile, counter))


@pytest.mark.services
def test_a_counter_without_time_tags_refuses_histograms():
    def edit(contents):
        contents["counter"]["histogram"] = {"bin_width": 1e-11, "bins": 100}

    with emulated(APT, edit=edit) as emulation, pytest.raises(InputError, match="cannot record"):
        load_bench(emulation.bench_file)
