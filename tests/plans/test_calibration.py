import numpy as np
import pytest
from bluesky.simulators import summarize_plan

from bluesky_tomo import InputError, MeasurementError, analyze, load_bench
from bluesky_tomo.bench import calibrate_bench
from bluesky_tomo.callbacks import ExperimentFigure, ExperimentLog
from bluesky_tomo.documents.calibrations import geometries_of
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.plans import calibrate

from support.counting import codes, werner
from support.running import cli_json, documents_of, lopsided_bench, scan_counts
from support.states import LOPSIDED, trace_distance

pytestmark = pytest.mark.slow

# Those of sim_profiles/misaligned.toml: hwp and qwp offsets, then retardances.
HIDDEN = np.array([[1.8, -2.4, 176.5, 94.2], [-1.1, 2.7, 182.6, 85.4]])


def plate_values(bench):
    plates = [(each.hwp.plate, each.qwp.plate) for each in bench.analyzers]
    return np.array([[h.offset, q.offset, h.retardance, q.retardance] for h, q in plates])


def test_calibration_cures_the_misaligned_bench(capsys, tmp_path):
    scan = ("scan", "--bench", "misaligned", "--scheme", "pauli", "--exposure", "10")
    (before,) = cli_json(capsys, *scan)
    (fitted,) = cli_json(capsys, "calibrate", "--bench", "misaligned", "--plot", "fit.svg")
    (after,) = cli_json(capsys, *scan)
    assert [each["code"] for each in before["warnings"]] == ["poor_fit"]
    assert "residual" in (tmp_path / "fit.svg").read_text(encoding="utf-8")
    again = [
        cli_json(capsys, "analyze", before["raw_uid"], "--calibration", source)[0]
        for source in (fitted["file"], fitted["uid"])
    ]
    for result in (after, *again):
        rho = np.array(result["rho"]["real"]) + 1j * np.array(result["rho"]["imag"])
        assert (result["warnings"], trace_distance(rho, werner(0.97)) < 0.01) == ([], True)
        assert fitted["uid"][:8] in result["corrections"]["calibration"]


@pytest.mark.parametrize("light", ["H", "D", 20.0])
def test_the_hidden_values_come_out_within_their_errors(light):
    bench, lines, figure = load_bench("misaligned"), [], ExperimentFigure()
    documents = documents_of(
        calibrate_bench(bench, light=light), ExperimentLog(out=lines.append), figure
    )
    errors = np.sqrt([np.diagonal(each.geometry.covariance) for each in bench.analyzers])
    assert (abs(plate_values(bench) - HIDDEN) < 3.5 * errors).all()
    assert errors[:, :2].max() < 0.04
    assert np.array_equal(plate_values(load_bench("misaligned")), plate_values(bench))
    assert geometries_of(Run.from_documents(documents))["bob"] == bench.analyzers[1].geometry
    assert "qwp retardance  85." in lines[0]
    assert len(figure.figure.axes) == 4


def test_any_geometry_and_a_counter_without_singles(engine, tmp_path):
    text = load_bench("misaligned").path.read_text(encoding="utf-8")
    other = 'name = "bob"\norder = "hwp-qwp"\nport = "H"\nzero = "horizontal"'
    other += "\nqwp = { sense = -1, offset = 100 }"
    (tmp_path / "bench.toml").write_text(text.replace('name = "bob"', other), encoding="utf-8")
    bench = lopsided_bench(tmp_path / "bench.toml")
    bench.counter._singles_fields, bench.counter._fields = (
        [],
        ["counter_coincidences", "counter_time"],
    )
    engine(calibrate_bench(bench, exposure=20))
    assert plate_values(bench)[1] == pytest.approx([-1.1, 102.7, 182.6, 85.4], abs=0.15)
    assert bench.calibration_file == tmp_path / "bench.calibration.toml"
    assert (
        trace_distance(analyze(scan_counts(bench, exposure=50), errors="none").rho, LOPSIDED) < 0.01
    )


def test_its_uncertainty_reaches_the_error_bars(engine):
    pulls = []
    for seed in range(8):
        bench = lopsided_bench("misaligned", seed=seed)
        engine(calibrate_bench(bench, exposure=0.05))
        bench.calibration_file.unlink()
        result = analyze(scan_counts(bench, exposure=1e4), resamples=100)
        pulls.append((result.rho - LOPSIDED).real / result.real_std)
        assert result.real_std.min() > 1e-4
        assert "poor_fit" not in codes(result)
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.4


@pytest.mark.parametrize(
    ("simulation", "arguments", "cause"),
    [
        ({}, {"exposure": 1e-3}, "count for longer"),
        ({"drift": -0.01}, {}, "miss the best fit"),
        ({"offset_errors": [[0, 0], [0, 25]]}, {}, "bob is refused.* max_shift"),
        ({"retardance_errors": [[0, 0], [0, 40]]}, {}, "is it the right plate"),
    ],
)
def test_a_bad_fit_is_refused_and_the_old_calibration_stays(engine, simulation, arguments, cause):
    engine(calibrate_bench(load_bench("misaligned")))
    bench = load_bench("misaligned", **simulation)
    saved, in_use = bench.calibration_file.read_bytes(), plate_values(bench)
    with pytest.raises(MeasurementError, match=cause):
        engine(calibrate_bench(bench, **arguments))
    assert bench.calibration_file.read_bytes() == saved
    assert np.array_equal(plate_values(bench), in_use)


def test_forgetting_the_polarizers_is_noticed(engine):
    bench = load_bench("misaligned")
    with pytest.raises(MeasurementError, match="is linearly polarized light entering"):
        engine(calibrate(bench.analyzers, bench.counter))


def test_one_analyzer_at_a_time_keeps_the_others_entry(engine):
    for name in ("alice", "bob"):
        engine(calibrate_bench(load_bench("misaligned"), only=[name]))
    assert plate_values(load_bench("misaligned")) == pytest.approx(HIDDEN, abs=0.3)


def test_a_calibration_for_other_optics_is_not_used(engine, tmp_path):
    path = tmp_path / "bench.toml"
    text = load_bench("single_qubit").path.read_text(encoding="utf-8")
    path.write_text(text, encoding="utf-8")
    engine(calibrate_bench(load_bench(path)))
    path.write_text(text.replace('"alice"', '"alice"\nport = "H"'), encoding="utf-8")
    with pytest.raises(InputError, match="calibrate again"):
        load_bench(path)


def test_a_dry_run_changes_nothing(capsys):
    bench = load_bench("misaligned")
    summarize_plan(calibrate_bench(bench))
    assert capsys.readouterr().out.count("Read [") == 48
    assert not bench.calibration_file.exists()
