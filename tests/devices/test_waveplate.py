import time

import bluesky.plan_stubs as bps
import numpy as np
import pytest
from bluesky.plans import scan
from ophyd import SoftPositioner
from ophyd.sim import SynAxis
from ophyd.status import Status

from bluesky_tomo import InputError, MeasurementError, load_bench
from bluesky_tomo.devices import Analyzer, Waveplate
from bluesky_tomo.sim.rotator import SimulatedRotator

from support.paper import KETS
from support.running import documents_of
from support.servers import wait_until
from support.states import overlap


class BareMotor:
    """A Movable and nothing more."""

    name = "bare"

    def __init__(self):
        self.visited = []

    def set(self, reading):
        self.visited.append(reading)
        status = Status()
        status.set_finished()
        return status


def slow_motor():
    return SimulatedRotator("motor", 10.0, 0.0, 1.0, np.random.default_rng(0))


def test_offset_and_sense_map_the_motor():
    motor = SynAxis(name="motor")
    plate = Waveplate(motor, name="plate", retardance=180, offset=12.5, sense=-1)
    plate.move(30)
    assert (motor.position, plate.position, plate.egu) == (-17.5, 30, "deg")
    before = time.time()
    reading = plate.read()["plate"]
    assert (reading["value"], reading["timestamp"] >= before) == (30, True)
    assert plate.read_configuration()["plate_offset"]["value"] == 12.5


def test_is_a_motor_to_bluesky():
    plate = Waveplate(SynAxis(name="motor"), name="plate", retardance=90)
    events = [doc for name, doc in documents_of(scan([], plate, 0, 360, 5)) if name == "event"]
    assert [each["data"]["plate"] for each in events] == [0, 90, 180, 270, 360]


def test_takes_the_nearest_half_turn_within_the_limits():
    motor = SoftPositioner(name="motor", init_pos=170.0, limits=(0, 200))
    plate = Waveplate(motor, name="plate", retardance=180)
    plate.move(10)
    assert (motor.position, plate.position) == (190, 10)
    plate.move(30)
    assert motor.position == 30
    narrow = Waveplate(motor, name="narrow", retardance=180, travel=(0, 50))
    with pytest.raises(InputError, match="narrow: no reading from 0 to 50 gives 90"):
        narrow.set(90)


def test_approaches_from_one_side():
    motor = BareMotor()
    plate = Waveplate(motor, name="plate", retardance=180, backlash=2)
    for angle in (20, 45, 10):
        plate.move(angle)
    assert motor.visited == [18, 20, 45, 8, 10]


def test_a_motor_stopped_from_outside_fails_the_move():
    motor = slow_motor()
    status = Waveplate(motor, name="plate", retardance=180).set(80)
    wait_until(lambda: motor.position > 0)
    motor.stop()
    with pytest.raises(MeasurementError, match=r"plate: its motor stopped at .* of 80"):
        status.wait(20)


def test_a_move_that_takes_too_long_is_stopped():
    motor = slow_motor()
    with pytest.raises(MeasurementError, match=r"did not finish within 0\.2 s"):
        Waveplate(motor, name="plate", retardance=180, timeout=0.2).move(80)
    assert motor.position == motor.position < 80


def test_reports_progress():
    seen = []
    status = Waveplate(slow_motor(), name="plate", retardance=180).set(5)
    status.watch(lambda current=None, **_: seen.append(current))
    status.wait(20)
    assert any(0 < each < 5 for each in seen if each is not None)


def test_analyzer_moves_to_named_and_arbitrary_states(engine):
    analyzer = load_bench("bell").analyzers[0]
    engine(bps.mv(analyzer, "L"))
    assert (analyzer.hwp.position, analyzer.qwp.position) == (22.5, 90)
    assert overlap(analyzer.state, KETS["L"]) == pytest.approx(1)
    analyzer.set([0.6, 0.48 + 0.64j]).wait(20)
    assert overlap(analyzer.state, [0.6, 0.48 + 0.64j]) == pytest.approx(1)


def test_analyzer_records_its_plates():
    plates = [Waveplate(BareMotor(), name=name, retardance=91) for name in ("h", "q")]
    analyzer = Analyzer(*plates, name="arm", port="H")
    configuration = {key: each["value"] for key, each in analyzer.read_configuration().items()}
    assert (configuration["arm_port"], configuration["q_retardance"]) == ("H", 91)
    assert configuration.keys() == analyzer.describe_configuration().keys()
