"""A stated dead time is allowed for in every experiment, and not only in tomography."""

import numpy as np
import pytest
from bluesky import RunEngine

from bluesky_tomo import MeasurementError, load_bench
from bluesky_tomo.documents.bell_tests import chsh_of, chsh_warnings_of
from bluesky_tomo.documents.calibrations import fits_of
from bluesky_tomo.documents.fringes import fringe_fit_of, fringe_warnings_of
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.plans import bell_test, calibrate, fringe
from bluesky_tomo.plans.rates import watch_rates

from support.running import documents_of

BENCH = """
[[analyzers]]
name = "alice"
[[analyzers]]
name = "bob"
[counter]
window = 1e-13
dead_time = {dead_time}
[simulation]
state = "{state}"
visibility = {visibility}
pair_rate = 4e6
efficiency = 0.5
seed = 1
"""


@pytest.fixture
def bench(tmp_path):
    """2 million photons per second reach a detector, so 40 ns blind it for up to 7% of the time."""

    def made(state, dead_time=40e-9, visibility=1):
        (tmp_path / "bench.toml").write_text(BENCH.format(**locals()))
        return load_bench(tmp_path / "bench.toml")

    return made


def run(plan, bench, **keywords):
    return Run.from_documents(documents_of(plan(bench.analyzers, bench.counter, **keywords)))


def test_a_calibration_finds_the_perfect_plates(bench):
    for fit in fits_of(run(calibrate, bench("HH"))).values():
        assert (abs(fit.values - [0, 0, 180, 90]) < 4 * fit.errors).all()
        assert fit.amplitude == pytest.approx(2e6, rel=1e-3)
        assert fit.reduced_chi_squared < 2


def test_a_calibration_with_a_saturated_detector_is_refused(bench):
    with pytest.raises(MeasurementError, match=r"blind for 2\d\.\d% .* Lower the count rate"):
        run(calibrate, bench("HH", dead_time=200e-9))


def test_a_fringe_has_the_visibility_of_its_state(bench):
    # Behind D, half of the pairs are DD, and the others go to D and A alike.
    stored = run(fringe, bench("DD", visibility=0.5))
    fit = fringe_fit_of(stored)
    assert fit.visibility.value == pytest.approx(2 / 3, abs=4 * fit.visibility.std)
    assert fit.mean_rate.value == pytest.approx(1e6 * 3 / 8, rel=3e-3)
    assert not fringe_warnings_of(stored)


def test_live_rates_give_the_visibility_of_the_state(bench):
    devices, shown = bench("HH", visibility=0.5), []
    RunEngine()(watch_rates(devices.analyzers, devices.counter, shown.append, basis="HV", num=1))
    assert shown[0].visibility.value == pytest.approx(0.5, abs=4 * shown[0].visibility.std)


def test_a_bell_test_gives_the_value_of_the_state(bench):
    total = chsh_of(run(bell_test, bench("HH", visibility=0.5)))["S"]
    assert total.value == pytest.approx(0.5 * np.sqrt(2), abs=4 * total.std)


@pytest.mark.parametrize(
    ("plan", "warnings_of"), [(fringe, fringe_warnings_of), (bell_test, chsh_warnings_of)]
)
def test_a_saturated_detector_gives_a_warning(bench, plan, warnings_of):
    stored = run(plan, bench("phi+", dead_time=200e-9))
    assert "dead_time" in [each.code for each in warnings_of(stored)]
