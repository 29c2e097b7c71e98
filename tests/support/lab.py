"""Devices as a laboratory might have them, with optics that owe nothing to the package."""

import asyncio
import time

from ophyd import Component, Device, Signal, SoftPositioner
from ophyd.status import DeviceStatus
from ophyd_async.core import AsyncStatus, StandardReadable, soft_signal_rw

from bluesky_tomo.devices import CoincidenceCounter, Rotator, RotatorState, Tally

from support.jones import transmission

KET = [0.8, 0.36 + 0.48j]
RATE = 1e8
# Where the mounts really are, by plate, and what the optics really is.
readings, optics, mounting = {}, {}, {}


def photons(seconds):
    angles = []
    for plate in ("hwp", "qwp"):
        offset, sense = mounting.get(plate, (0, 1))
        angles.append(sense * (readings[plate]() - offset))
    return round(RATE * seconds * transmission(KET, *angles, **optics)) + 1


def positioner(name):
    motor = SoftPositioner(name=name, init_pos=0.0)
    readings[name.split("_")[1]] = lambda: motor.position
    return motor


class AsyncMotor(StandardReadable):
    """Takes ten steps, `pause` seconds apart."""

    def __init__(self, name, pause=0.0):
        with self.add_children_as_readables():
            self.user_readback = soft_signal_rw(float)
        self.low_limit_travel = soft_signal_rw(float, -1.0)
        self.high_limit_travel = soft_signal_rw(float, 200.0)
        self.goal, self.stopped, self._reading, self._pause = None, False, 0.0, pause
        readings[name.split("_")[1]] = lambda: self._reading
        super().__init__(name=name)

    @AsyncStatus.wrap
    async def set(self, goal):
        self.goal, self.stopped = goal, False
        for left in range(10, 0, -1):
            if not self.stopped:
                self._reading += (goal - self._reading) / left
                await self.user_readback.set(self._reading)
                await asyncio.sleep(self._pause)

    async def stop(self, success=True):
        self.stopped = True


class Stage(Rotator):
    """Arrives at once."""

    def __init__(self, *, name):
        super().__init__(name=name)
        self._reading, self._homed = 0.0, False
        readings[name.split("_")[1]] = lambda: self._reading

    def poll(self):
        return RotatorState(self._reading, homed=self._homed)

    def start_move(self, reading):
        self._reading = reading

    def start_homing(self):
        self._reading, self._homed = 0.0, True

    def halt(self):
        pass


class Scaler(Device):
    clicks = Component(Signal, value=0)
    elapsed = Component(Signal, value=0.0)
    preset = Component(Signal, value=0.25, kind="config")

    def trigger(self):
        self.elapsed.put(0.9 * self.preset.get())
        self.clicks.put(photons(self.elapsed.get()))
        status = DeviceStatus(self)
        status.set_finished()
        return status


class AsyncScaler(StandardReadable):
    def __init__(self, name):
        with self.add_children_as_readables():
            self.clicks = soft_signal_rw(float)
        self.preset = soft_signal_rw(float)
        super().__init__(name=name)

    @AsyncStatus.wrap
    async def trigger(self):
        await asyncio.sleep(0.001)
        await self.clicks.set(photons(await self.preset.get_value()))


class FreeRunning:
    """Readable, and nothing more."""

    parent = None

    def __init__(self, name, frozen=False):
        self.name, self._frozen = name, frozen

    def read(self):
        return {"clicks": {"value": photons(0.01), "timestamp": 0 if self._frozen else time.time()}}

    def describe(self):
        return {"clicks": {"source": "lab", "dtype": "number", "shape": []}}


class Counter(CoincidenceCounter):
    def __init__(self, *, label, **keywords):
        super().__init__(**keywords)
        self._label = label

    def connect(self):
        return self._label

    def acquire(self, exposure, cancelled):
        clicks = photons(exposure)
        return Tally(exposure, [clicks], [clicks])


existing = Scaler(name="existing")
