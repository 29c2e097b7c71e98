"""The step that all plans share: turn the plates, count, check, and record one event."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import bluesky.plan_stubs as bps
import bluesky.preprocessors as bpp
import numpy as np
from bluesky.protocols import Triggerable
from bluesky.utils import FailedStatus, Msg, separate_devices, short_uid

from bluesky_tomo.documents.layout import LABEL_FIELD, SETTING_FIELD, Layout
from bluesky_tomo.documents.runs import RETRACTED, Document
from bluesky_tomo.documents.scans import WITHDRAWAL_FORMAT
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.optics import arrays
from bluesky_tomo.optics.routing import plain_angles, quick_route
from bluesky_tomo.plans.by_hand import Hands, Redo
from bluesky_tomo.plans.protocols import AnalyzerDevice, CounterDevice, Plan
from bluesky_tomo.plans.readables import Record, Snapshot
from bluesky_tomo.plans.streams import emit

_Value = TypeVar("_Value")
# A label, a setting's number and its plate angles (n, 2).
Step: TypeAlias = tuple[str, int, arrays.Real]
_ATTEMPTS = 3


class Station:
    """The devices of one run, and where its plates were last seen.

    Any preparers come before the analyzers, in all angles and kets.
    """

    def __init__(
        self,
        analyzers: Sequence[Any],
        counter: Any,
        detectors: Sequence[Any] = (),
        monitor: Any = None,
        preparers: Sequence[Any] = (),
    ) -> None:
        counted = [counter] if monitor is None else [counter, monitor]
        _check_devices(analyzers, counter, [*counted, *detectors])
        _check_preparers(preparers, analyzers)
        self._arms, self._counter = [*preparers, *analyzers], counter
        self._extra = [each for each in separate_devices(detectors) if each not in counted]
        self._detectors = [*counted, *self._extra]
        self._arm_snapshots = [Snapshot(each) for each in self._arms]
        self._count_snapshots = [Snapshot(each) for each in counted]
        self._record = Record("tomography", {LABEL_FIELD: "", SETTING_FIELD: 0})
        self.layout = Layout(
            tuple(each.layout for each in analyzers),
            counter.layout,
            getattr(counter, "tolerances", None),
            tuple(each.layout for each in preparers),
        )
        if monitor is not None:
            field = (getattr(monitor, "hints", {}).get("fields") or [monitor.name])[0]
            monitored = replace(counter.layout, monitor_field=field, monitor_kind="level")
            self.layout = replace(self.layout, counter=monitored)
        self.angles: arrays.Real = np.full((len(self._arms), 2), np.nan)
        """(n, 2): the last readbacks, or NaN before the first."""
        self._exposure: float | None = None
        self.hands = Hands(self._arms, counter)
        self._retraction = Record(RETRACTED, {})
        self.events = 0
        """How many the present run has recorded, with those that were withdrawn."""
        self._standing: dict[int, str] = {}

    def run(
        self, body: Plan[_Value], metadata: Document, md: Document | None
    ) -> Plan[tuple[str, _Value]]:
        """Stage the devices and run `body` inside a run. Returns the run's uid and its value."""
        if md and "tomo" in md:
            raise InputError("md may not have the key 'tomo', under which the run describes itself")
        metadata = {
            "detectors": [each.name for each in self._detectors],
            "motors": [plate.name for each in self._arms for plate in (each.hwp, each.qwp)],
            "hints": {"dimensions": [([SETTING_FIELD], "primary")]},
            **metadata,
            **(md or {}),
        }
        if bench := getattr(self._counter, "bench", None):
            metadata["tomo"] = metadata["tomo"] | {"bench": bench}
        if self.hands.operator is not None:
            metadata["tomo"] = metadata["tomo"] | {"format": WITHDRAWAL_FORMAT}
        self.events, self._standing = 0, {}
        values, errors = [], []

        def keeping_value() -> Plan[None]:
            try:
                values.append((yield from body))
            except FailedStatus as failure:
                errors.append(MeasurementError(str(failure.__cause__ or failure)))
                raise errors[0] from failure

        staged = [*self._arms, *self._detectors]
        try:
            uid = yield from bpp.stage_wrapper(
                bpp.run_wrapper(keeping_value(), md=metadata), staged
            )
        except FailedStatus:
            # Devices on one cable or IOC fail one after another, while the run is being closed.
            if not errors:
                raise
            raise errors[0] from errors[0].__cause__
        return uid, values[0]

    def locate(self) -> Plan[arrays.Real]:
        """Read where the plates are. A run's body starts with this."""
        self.hands.forget()
        yield from bps.checkpoint()
        yield from _trigger(self._arms)
        if row := (yield from _take(self._arm_snapshots)):
            self.angles = self.layout.angles(row)
        return self.angles

    def route(self, kets: arrays.Complex) -> tuple[list[int], arrays.Real]:
        """An order of settings (S, n, 2) that saves turning from here, and their angles."""
        if not self.hands.plates.any():
            return quick_route(kets, self.layout.geometry, self.angles)
        angles = plain_angles(kets, self.layout.geometry)
        return self.hands.route(angles), angles

    def sweep(
        self, steps: Sequence[Step], exposure: float, confirm: bool = True
    ) -> Plan[list[Document]]:
        """Measure a whole run's steps. Returns their events' data, in the order of the steps.

        Where a person takes part, they can withdraw an event and take its step again. `confirm`
        gives them the chance to do that after the last.
        """
        rows: list[Document] = [{}] * len(steps)
        waiting, step_of_event = deque(range(len(steps))), dict[int, int]()
        while waiting or confirm:
            try:
                if not waiting:
                    yield from self._withdrawing(self.hands.confirm(self._standing))
                    break
                place = f"Setting {waiting[0] + 1} of {len(steps)}"
                rows[waiting[0]] = yield from self.measure(*steps[waiting[0]], exposure, place)
                step_of_event[self.events] = waiting.popleft()
            except Redo as redo:
                waiting.appendleft(step_of_event.pop(redo.event))
        self.hands.review([setting for _, setting, _ in steps])
        return rows

    def measure(
        self, label: str, setting: int, angles: arrays.Real, exposure: float, place: str = "Setting"
    ) -> Plan[Document]:
        """`count`, and record the event. Returns its data, or nothing in a dry run.

        Raises
        ------
        Redo
            A person has withdrawn an earlier event instead, whose step must be taken again.
        """
        row = yield from self._withdrawing(self.count(label, angles, exposure, place))
        self._record.values = {LABEL_FIELD: label, SETTING_FIELD: int(setting)}
        yield from self._save()
        self.events += 1
        self._standing[self.events] = label
        return row and row | self._record.values

    def count_here(self, exposure: float) -> Plan[Document]:
        """Count with the plates wherever they are."""
        yield from bps.checkpoint()
        yield from bps.abs_set(self._counter.exposure, exposure, wait=True)
        yield from _trigger(self._detectors)
        return (yield from _take(self._count_snapshots))

    def count(
        self, label: str, angles: arrays.Real, exposure: float, place: str = ""
    ) -> Plan[Document]:
        """Count at plate angles (n, 2). `place` is for `Hands.ask`.

        The readbacks are checked after the count. If a plate was moved meanwhile, as it may be
        during a pause, the count is thrown away and taken again. So is one that a pause cut short
        where the RunEngine may not rewind.
        """
        for _ in range(_ATTEMPTS):
            yield from bps.checkpoint()
            misplaced, by_hand = self._misplaced(angles), self.hands.plates
            yield from self._move(angles, misplaced & ~by_hand, exposure)
            if self.hands.operator is not None:
                yield from self.hands.ask(place, label, angles, misplaced, exposure, self._standing)
                # These are in place now, so this only tells their waveplates the angle.
                yield from self._move(angles, by_hand, exposure)
            yield from _trigger(self._detectors)
            yield from _trigger(self._arms)
            yield from bps.checkpoint()
            row = yield from _take(self._arm_snapshots)
            self.angles = self.layout.angles(row) if row else angles
            if not self._misplaced(angles).any():
                row |= yield from _take(self._count_snapshots)
                if math.isnan(row.get(self.layout.counter.time_field, 0)):
                    continue
                return row
        if not self._misplaced(angles).any():
            raise MeasurementError(f"{self._counter.name} did not finish a count for {label}")
        qubit, plate = np.argwhere(self._misplaced(angles))[0]
        analyzer = self._arms[qubit]
        raise MeasurementError(
            f"{(analyzer.hwp, analyzer.qwp)[plate].name} does not stay in place for {label}: it is "
            f"at {self.angles[qubit, plate]:.3f} deg, not {angles[qubit, plate]:.3f}"
        )

    def _withdrawing(self, step: Plan[_Value]) -> Plan[_Value]:
        """Record it if the person answers by withdrawing an event."""
        try:
            return (yield from step)
        except Redo as redo:
            del self._standing[redo.event]
            yield from emit(RETRACTED, [{"event": redo.event}], self._retraction)
            raise

    def _misplaced(self, angles: arrays.Real) -> Any:
        tolerances = np.array([each.tolerances for each in self._arms])
        return ~(abs((self.angles - angles + 90) % 180 - 90) <= tolerances)

    def _move(self, angles: arrays.Real, which: Any, exposure: float) -> Plan[None]:
        group = short_uid("move")
        for qubit, plate in np.argwhere(which):
            analyzer = self._arms[qubit]
            yield from bps.abs_set(
                (analyzer.hwp, analyzer.qwp)[plate], float(angles[qubit, plate]), group=group
            )
        if exposure != self._exposure:
            yield from bps.abs_set(self._counter.exposure, float(exposure), group=group)
            self._exposure = exposure
        yield from bps.wait(group)

    def _save(self) -> Plan[None]:
        yield from bps.create("primary")
        for each in (self._record, *self._arm_snapshots, *self._count_snapshots, *self._extra):
            yield from bps.read(each)
        yield from bps.save()
        yield from bps.checkpoint()


def _trigger(devices: Sequence[Any]) -> Plan[None]:
    group = short_uid("trigger")
    for device in devices:
        if isinstance(device, Triggerable):
            yield from bps.trigger(device, group=group)
    yield from bps.wait(group)


def _take(snapshots: Sequence[Snapshot]) -> Plan[Document]:
    """Read the snapshots' devices. Returns the values, or nothing in a dry run."""
    row: Document = {}
    for snapshot in snapshots:
        # A pause loses the answer to the message that it interrupts; a dry run answers none.
        for _ in range(_ATTEMPTS):
            if (readings := (yield Msg("read", snapshot.device))) is not None:
                snapshot.readings = readings
                row |= {key: reading["value"] for key, reading in readings.items()}
                break
    return row


def _check_preparers(preparers: Sequence[Any], analyzers: Sequence[Any]) -> None:
    if not isinstance(preparers, Sequence) or len(preparers) not in (0, len(analyzers)):
        raise InputError("preparers must be a list with one preparer for each analyzer")
    for preparer in preparers:
        if not (isinstance(preparer, AnalyzerDevice) and getattr(preparer, "is_preparer", False)):
            raise InputError(f"{getattr(preparer, 'name', preparer)!r} is not a preparer")
    if len({each.name for each in (*preparers, *analyzers)}) < len(preparers) + len(analyzers):
        raise InputError("the same preparer is given twice, or has the name of an analyzer")


def _check_devices(analyzers: Sequence[Any], counter: Any, others: Sequence[Any]) -> None:
    if isinstance(analyzers, str) or not isinstance(analyzers, Sequence) or not analyzers:
        raise InputError("analyzers must be a list with one analyzer per qubit")
    for analyzer in analyzers:
        if not isinstance(analyzer, AnalyzerDevice):
            raise InputError(f"{getattr(analyzer, 'name', analyzer)!r} is not an analyzer")
        if getattr(analyzer, "is_preparer", False):
            raise InputError(f"{analyzer.name!r} is a preparer, not an analyzer")
    if len({each.name for each in analyzers}) < len(analyzers):
        raise InputError("the same analyzer is given twice")
    if not isinstance(counter, CounterDevice):
        raise InputError(f"{getattr(counter, 'name', counter)!r} is not a coincidence counter")
    for device in others:
        if not hasattr(device, "read"):
            raise InputError(f"{device!r} is not a readable device")
    counted = getattr(counter, "n_qubits", len(analyzers))
    if counted != len(analyzers):
        raise InputError(
            f"{counter.name} counts {counted} qubit(s), but {len(analyzers)} analyzer(s) are given"
        )
