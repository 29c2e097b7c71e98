import numpy as np
import pytest
from scipy.optimize import minimize

from bluesky_tomo import InputError, MeasurementError, load_bench
from bluesky_tomo.analysis.experiments.fringe import Fringe, fit_fringe
from bluesky_tomo.callbacks import ExperimentFigure, ExperimentLog
from bluesky_tomo.documents.fringes import fringe_fit_of
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.optics import Geometry
from bluesky_tomo.plans import fringe

from support.running import cli, cli_json, documents_of

ANGLES = np.arange(18) * 10.0


def curve(mean, visibility, phase):
    return mean * (1 + visibility * np.cos(2 * np.radians(ANGLES - phase)))


def fitted(bench, *callbacks, **keywords):
    plan = fringe(bench.analyzers, bench.counter, **keywords)
    return fringe_fit_of(Run.from_documents(documents_of(plan, *callbacks)))


def test_the_fit_is_the_poisson_maximum():
    counts = np.random.default_rng(1).poisson(curve(30, 0.8, 50)).astype(float)
    best = minimize(lambda x: (curve(*x) - counts * np.log(curve(*x))).sum(), [30, 0.8, 50],
                    method="Nelder-Mead").x  # fmt: skip
    fit = fit_fringe(Fringe(ANGLES, counts, np.full(18, 2.0)))
    found = [2 * fit.mean_rate.value, fit.visibility.value, fit.phase.value]
    assert found == pytest.approx(best, rel=1e-3)


def test_the_errors_match_the_scatter():
    draws = np.random.default_rng(2).poisson(curve(200, 0.9, 100), (100, 18))
    fits = [fit_fringe(Fringe(ANGLES, each.astype(float), np.ones(18))) for each in draws]
    for name, truth in (("visibility", 0.9), ("phase", 100)):
        pulls = [(getattr(each, name).value - truth) / getattr(each, name).std for each in fits]
        assert 0.75 < np.sqrt(np.mean(np.square(pulls))) < 1.2


def test_no_fringe_has_no_phase_and_no_light_no_fit():
    fit = fit_fringe(Fringe(ANGLES, np.full(18, 100.0), np.ones(18), np.full(18, 100.0)))
    assert (fit.phase.value, fit.net_visibility.value) == (None, None)
    assert fit.visibility.std == pytest.approx(np.sqrt(2 / 1800), rel=1e-3)
    with pytest.raises(MeasurementError, match="no counts"):
        fit_fringe(Fringe(ANGLES, np.zeros(18), np.ones(18)))


@pytest.mark.parametrize(
    ("state", "keywords", "phase"),
    [("phi+", {}, 45), ("phi-", {"turned": "alice"}, 135), ("psi-", {"fixed": 20}, 110)],
)
def test_a_werner_states_fringe(state, keywords, phase):
    fit = fitted(load_bench("werner", state=state), points=8, **keywords)
    assert fit.visibility.value == pytest.approx(0.8, abs=0.01)
    assert fit.phase.value == pytest.approx(phase, abs=0.5)


def test_another_geometry_and_one_photon(tmp_path):
    (path := tmp_path / "b.toml").write_text(
        '[[analyzers]]\nname = "a"\norder = "hwp-qwp"\nport = "H"\nzero = "horizontal"\n'
        "[simulation]\nstate = [0.5, 0.8660254]\nseed = 1\n",
        "utf-8",
    )
    bench = load_bench(path)
    assert bench.analyzers[0].geometry != Geometry()
    assert fitted(bench, points=7).phase.value == pytest.approx(30, abs=0.3)


def test_accidentals_and_a_monitored_drift_are_allowed_for():
    bench = load_bench("bell", dark_counts=2e6, drift=0.03, monitor_rate=1e7)
    printed, figure = [], ExperimentFigure()
    fit = fitted(bench, ExperimentLog(out=printed.append), figure)
    assert fit.visibility.value < 0.9
    assert fit.net_visibility.value == pytest.approx(1, abs=0.015)
    assert "without accidentals" in printed[0]
    assert len(figure.figure.axes) == 2


@pytest.mark.parametrize(
    "keywords", [{"fixed": "X"}, {"fixed": "HV"}, {"turned": "eve"}, {"points": 3}]
)
def test_bad_arguments(keywords):
    with pytest.raises(InputError, match=str(*keywords.values())):
        fitted(load_bench("bell"), **keywords)


def test_the_command_and_showing_it_again(capsys, tmp_path):
    (found,) = cli_json(capsys, "fringe", "--bench", "werner", "--fixed", "H", "--plot", "f.png")
    assert found["phase"]["value"] == pytest.approx(90, abs=0.5)
    assert (tmp_path / "f.png").stat().st_size > 10_000
    assert cli_json(capsys, "show", found["uid"]) == [found]
    assert "bob turned, alice at H" in cli(capsys, "show", found["uid"])[1]
