import numpy as np
import pytest

from bluesky_tomo import InputError, MeasurementError, load_bench

from support.running import ROOT, scan_counts

PROFILES = sorted((ROOT / "sim_profiles").glob("*.toml"))
BELL = (ROOT / "sim_profiles" / "bell.toml").read_text(encoding="utf-8")


def count_once(bench, exposure=1.0):
    bench.counter.exposure.put(exposure)
    bench.counter.trigger().wait(20)
    return {key: each["value"] for key, each in bench.counter.read().items()}


@pytest.mark.parametrize("path", PROFILES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_every_profile_scans_and_repeats_with_its_seed(path):
    first, second = (scan_counts(load_bench(each)) for each in (path.stem, path))
    assert np.array_equal(first.counts, second.counts)
    assert "simulated" in first.metadata["source"]


def test_counts_follow_the_motors_and_the_hidden_offsets():
    bench = load_bench("single_qubit", state="V", visibility=1, offset_errors=[[5, 0]])
    bench.analyzers[0].hwp.motor.set(20.0)
    malus = 50_000 * np.cos(np.radians(2 * (20 - 5))) ** 2
    assert count_once(bench, 100)["counter_coincidences"] == pytest.approx(100 * malus, rel=3e-3)


def test_dark_counts_and_accidentals():
    bench = load_bench("bell", state="HH", dark_counts=[1e5, 3e5])
    reading = count_once(bench, 1000)
    assert reading["counter_singles_2"] == pytest.approx(3e8, rel=1e-3)
    assert reading["counter_coincidences"] == pytest.approx(1e5 * 3e5 * 1e-9 * 1000, rel=0.03)


def test_paper_bench_invents_nothing():
    bench = load_bench("paper")
    bench.analyzers[0].set("A").wait(20)
    with pytest.raises(MeasurementError, match="has none for the plate angles"):
        count_once(bench)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("pair_rate", "pair_rte", r"simulation.pair_rte: unknown key \(did you mean pair_rate\?\)"),
        ("800_000", "-1", "simulation.pair_rate: should be greater than 0, not -1"),
        ("0.25", "1.5", "simulation.efficiency: must lie between 0 and 1"),
        ("0.25", '"high"', "simulation.efficiency: should be a valid number"),
        ('"phi+"', '"phi"', "simulation.state: unknown state 'phi'"),
        ("1e-9", "2", "counter.window: should be less than"),
        ('"bob"', '"alice"', r"analyzers\[1\].name: 'alice' is used twice"),
        ('"bob"', '"bob"\nhwp.sense = 2', r"analyzers\[2\].hwp.sense: should be 1 or -1"),
        ('name = "bob"', "", r"analyzers\[2\].name: this key is required"),
        ("[counter]", "[counter", r"line 9.*: \[counter$"),
        ('"bob"', '"Zo\u00eb"', r"analyzers\[2\].name: should be a letter and then"),
        ('"bob"', "\u201cbob\u201d", "use straight quotes"),
        ('"bob"', "bob", "put text in quotes"),
        ('"bob"', '"C:\\Users"', "backslashes in single quotes"),
        ("0.25", "0,25", "use a decimal point"),
        ("1e-9", "1 ns", "give no unit"),
        ("1e-9", '"1e-9"', "counter.window: should be a valid number without quotes"),
    ],
)
def test_a_mistake_is_reported_with_its_key(tmp_path, old, new, cause):
    path = tmp_path / "bench.toml"
    path.write_text(BELL.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"bench.toml: .*{cause}"):
        load_bench(path)


def test_a_file_pasted_from_a_web_page_and_saved_on_windows(tmp_path):
    path = tmp_path / "bench.toml"
    path.write_bytes(BELL.replace(" = ", "\u00a0=\u00a0").replace("\n", "\r\n").encode("utf-16"))
    assert load_bench(path).counter.window.get() == 1e-9


def test_an_unknown_name_lists_the_profiles():
    with pytest.raises(InputError, match="bell, cnot, fibre, ghz3"):
        load_bench("bel")
