"""The time that a plan has used, counting and turning."""

import time
from collections import deque
from statistics import median

import numpy as np

from bluesky_tomo.documents.runs import Document
from bluesky_tomo.optics.arrays import Real
from bluesky_tomo.optics.routing import turn
from bluesky_tomo.plans.by_hand import Redo
from bluesky_tomo.plans.station import Plan, Station, Step

# Settling and readout, in seconds per setting, until the real overhead has been seen.
_OVERHEAD = 0.1
# A step that overruns by more than this, in seconds, was paused, and the pause is not charged.
_LONGEST_STEP = 120.0
_SHORTEST_STEP = 0.5


class Budget:
    """Measures through a station, and keeps the rows and the time.

    Moves are timed by the clock. Where counts take less than their exposure the clock means
    nothing, and `plate_speed` in degrees per second stands in for it.
    """

    def __init__(self, station: Station, limit: float, plate_speed: float) -> None:
        self._station, self._limit, self._plate_speed = station, limit, plate_speed
        self._slowness: deque[float] = deque([1.0], maxlen=15)
        self._clock_is_true = True
        self._visits: dict[int, tuple[Step, float]] = {}
        self._rows: dict[int, Document] = {}
        self.counting = self.moving = 0.0

    @property
    def rows(self) -> list[Document]:
        """The data of the events that were not withdrawn."""
        return list(self._rows.values())

    @property
    def left(self) -> float:
        """Seconds until the limit."""
        return self._limit - self.counting - self.moving

    def move_times(self, angles: Real) -> Real:
        """(S,): the seconds that each step to angles (S, n, 2) is expected to take."""
        return self._nominal(angles) * median(self._slowness)

    def measure(self, label: str, angles: Real, exposure: float) -> Plan[None]:
        """Count at one setting, and again at any whose count a person withdraws meanwhile."""
        waiting = [((label, len(self._rows), angles), self._station.hands.practical(exposure))]
        while waiting:
            try:
                row = yield from self._timed(*waiting[-1])
            except Redo as redo:
                del self._rows[redo.event]
                waiting.append(self._visits.pop(redo.event))
            else:
                event = self._station.events
                self._rows[event], self._visits[event] = row, waiting.pop()

    def _timed(self, step: Step, exposure: float) -> Plan[Document]:
        nominal, started = float(self._nominal(step[2][None])[0]), time.monotonic()
        row = yield from self._station.measure(*step, exposure)
        counted = row[self._station.layout.counter.time_field] if row else exposure
        overhead = time.monotonic() - started - counted
        self._clock_is_true &= overhead > -0.1 * counted
        # A very short count cannot show whether the clock is true, unless the step took long.
        clocked = (
            self._clock_is_true and overhead + counted > _SHORTEST_STEP and overhead < _LONGEST_STEP
        )
        if clocked:
            self._slowness.append(max(overhead, 0) / nominal)
        self.counting += counted
        self.moving += overhead if clocked else nominal * median(self._slowness)
        return row

    def _nominal(self, angles: Real) -> Real:
        stops = np.concatenate([np.nan_to_num(self._station.angles)[None], angles])
        stops = stops.reshape(len(stops), -1)
        return turn(stops[:-1], stops[1:]) / self._plate_speed + _OVERHEAD
