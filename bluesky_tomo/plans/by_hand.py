"""What a plan does when a person turns some of the plates, or types the counts.

Such a device has an attribute `operator`, the `drivers.manual.operator.Operator` that they share.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import bluesky.plan_stubs as bps
import numpy as np
from bluesky.utils import RequestStop

from bluesky_tomo.optics.arrays import Real
from bluesky_tomo.plans.protocols import Plan

_POLL_INTERVAL = 0.02
# Reaching for a mount and reading its dial takes about as long as turning it this many degrees.
_REACH = 180.0
_MOST_SETTINGS_TO_ORDER, _STARTS = 5000, 6


class Redo(Exception):
    """The person withdraws an event, given by its number in the run."""

    def __init__(self, event: int) -> None:
        self.event = event


class _Left(RequestStop):
    """Ends the run as aborted, without the traceback that a RunEngine logs for `RequestAbort`."""

    exit_status = "abort"


class Hands:
    """A station's manual devices, which may be none.

    Attributes
    ----------
    plates
        (n, 2): whether each plate is turned by hand.
    types_counts
        Whether the counts are typed.
    """

    def __init__(self, analyzers: Sequence[Any], counter: Any) -> None:
        self._plates = [plate for each in analyzers for plate in (each.hwp, each.qwp)]
        devices = [*(getattr(plate, "motor", None) for plate in self._plates), counter]
        operators = [getattr(each, "operator", None) for each in devices]
        *by_hand, self.types_counts = (hasattr(each, "ask_for_setting") for each in operators)
        self.plates, self._counter = np.reshape(by_hand, (-1, 2)), counter
        self.operator: Any = next((o for o in operators if hasattr(o, "ask_for_setting")), None)

    def forget(self) -> None:
        """Take no dial to be where it was left."""
        if self.operator is not None:
            self.operator.pause()

    def practical(self, exposure: float) -> float:
        """The nearest counting time that can be kept: whole seconds, if a person times it."""
        return float(max(1, round(exposure))) if self.types_counts else exposure

    def route(self, angles: Real) -> list[int]:
        """An order of the settings (S, n, 2) that touches few plates, and turns them little."""
        stops = angles.reshape(len(angles), -1)
        if len(stops) > _MOST_SETTINGS_TO_ORDER:
            return list(range(len(stops)))

        def nearest_first(start: int) -> tuple[float, list[int]]:
            path, effort, taken = [start], 0.0, np.zeros(len(stops))
            while len(path) < len(stops):
                taken[path[-1]] = np.inf
                turns = abs((stops - stops[path[-1]] + 90) % 180 - 90)
                efforts = ((turns + _REACH * (turns > 1e-6)) @ self.plates.ravel()) + taken
                path.append(int((efforts + 0.01 * turns.max(axis=1)).argmin()))
                effort += efforts[path[-1]]
            return effort, path

        return min(map(nearest_first, range(min(len(stops), _STARTS))))[1]

    def ask(
        self,
        place: str,
        label: str,
        angles: Real,
        misplaced: Any,
        exposure: float,
        earlier: Mapping[int, str],
    ) -> Plan[None]:
        """Have the dials set and the counts typed, in one question.

        Raises
        ------
        Redo
            The person withdraws one of the `earlier` events (labels by number) instead.
        """
        chosen = [(self._plates[i], angles.flat[i], i) for i in np.flatnonzero(self.plates)]
        goals = {plate.motor: plate.reading_for(float(angle)) for plate, angle, _ in chosen}
        moved = [plate.motor for plate, _, index in chosen if misplaced.flat[index]]
        if moved or self.types_counts or any(np.isnan(each.position) for each in goals):
            counter = self._counter if self.types_counts else None
            yield from self._wait(
                lambda: self.operator.ask_for_setting(
                    place, label, goals, counter, exposure, earlier
                )
            )

    def confirm(self, earlier: Mapping[int, str]) -> Plan[None]:
        """Give a last chance to withdraw an event, as in `ask`."""
        if self.operator is not None:
            yield from self._wait(lambda: self.operator.ask_to_finish(earlier))

    def review(self, settings: list[int]) -> None:
        """After a run that took these settings in turn: warn if its input may not have."""
        if self.types_counts:
            self.operator.review_input(reordered=settings != sorted(settings))

    def _wait(self, question: Any) -> Plan[None]:
        """Poll, so that Ctrl-C finds a checkpoint at once and no progress bar hides the prompt."""
        operator = self.operator
        while True:
            operator.status = None
            yield from bps.checkpoint()
            yield from bps.abs_set(operator, question)
            if operator.status is None:
                return  # A dry run.
            while not operator.status.done:
                yield from bps.checkpoint()
                yield from bps.sleep(_POLL_INTERVAL)
            if (answer := operator.answer) == "done":
                return
            if isinstance(answer, Exception):
                raise answer
            if answer == "leave":
                raise _Left
            # After a slip or a pause, the dials may be anywhere.
            self.forget()
            if answer is not None:
                raise Redo(answer)
