"""EPICS motor and scaler records, with the fields that usual clients look for."""

import asyncio
import time
from contextlib import nullcontext
from contextvars import ContextVar
from typing import Any

from caproto import CAStatus, ChannelDouble, ChannelEnum, ChannelShort, ChannelString

from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.drivers.epics.channel_access import EMULATOR_MARK
from bluesky_tomo.sim.optical_table import Faults, Light, Mount

_TICK = 0.005
_CLOCK = 1e7
_NO_ALARM, _COMM, _INVALID = 0, 9, 3
# Whether the write in hand asked to be told when it is done (a put-notify).
WITH_COMPLETION = ContextVar("with_completion", default=False)


class _Acting:
    """A field that tells its record when a client writes it."""

    record: "Record"
    field_name: str

    async def write_from_dbr(self, *arguments: Any, **keywords: Any) -> Any:
        record = self.record
        if record["DISP"] and self.field_name != "DISP":
            return CAStatus.ECA_PUTFAIL
        completing = WITH_COMPLETION.get()
        # A record takes one write with a completion at a time. Others overtake them.
        async with record.completing if completing else nullcontext():
            await super().write_from_dbr(*arguments, **keywords)  # type: ignore[misc]
            if self.field_name in record.processed_by and not record.disabled:
                await record.process(self.field_name)
                if completing:
                    await record.completion()
        return None


class _String(_Acting, ChannelString): ...


class _Double(_Acting, ChannelDouble): ...


class _Short(_Acting, ChannelShort): ...


class _Menu(_Acting, ChannelEnum): ...


def _field(value: Any) -> Any:
    """A tuple is a menu, set to its first choice."""
    if isinstance(value, tuple):
        return _Menu(value=value[0], enum_strings=value)
    if isinstance(value, str):
        return _String(value=value)
    return _Short(value=value) if isinstance(value, int) else _Double(value=value, precision=4)


class Record:
    """Fields by name. The fault "lost_completion" never completes a write.

    Attributes
    ----------
    processed_by
        The fields whose writing makes it act.
    """

    processed_by: tuple[str, ...] = ()

    def __init__(self, values: dict[str, Any], *faults: str) -> None:
        self.faults = Faults("lost_completion", *faults)
        common = {"DESC": EMULATOR_MARK, "DISP": 0, "DISA": 0, "DISV": 1, "SEVR": 0, "STAT": 0}
        self.fields = {name: _field(each) for name, each in (values | common).items()}
        for name, field in self.fields.items():
            field.record, field.field_name = self, name

    def __getitem__(self, name: str) -> Any:
        return self.fields[name].value

    @property
    def disabled(self) -> bool:
        """Whether it keeps what is written, and neither acts on it nor updates."""
        return self["DISA"] == self["DISV"]

    @property
    def busy(self) -> bool:
        """Whether a write's completion must wait."""
        raise NotImplementedError

    async def boot(self) -> None:
        """Begin afresh, on the event loop of an IOC that is starting."""
        self.completing = asyncio.Lock()

    async def process(self, field: str) -> None:
        """Begin what a write asks for."""
        raise NotImplementedError

    async def update(self) -> None:
        """Bring the fields up to date."""
        raise NotImplementedError

    async def completion(self) -> None:
        """Return when the record is done."""
        lost = self.faults.strikes("lost_completion")
        while lost or self.busy:
            await asyncio.sleep(_TICK)

    async def post(self, **values: Any) -> None:
        """Change fields, in order, and tell their subscribers."""
        for name, value in values.items():
            if self[name] != value:
                await self.fields[name].write(value)


class MotorRecord(Record):
    """A motor record over a mount.

    Faults: "slip" ends a move with that status bit, and "no_controller" raises the alarm of a
    controller that does not answer.
    """

    processed_by = ("VAL", "STOP", "HOMF", "HOMR", "SPMG")

    def __init__(self, mount: Mount, speed: float) -> None:
        values = {
            **dict.fromkeys(("VAL", "RBV", "OFF", "MSTA", "VMAX"), 0.0),
            **dict.fromkeys(("MOVN", "HLS", "LLS", "TDIR", "LVIO", "STOP", "HOMF", "HOMR"), 0),
            **{"LLM": -360.0, "HLM": 360.0, "DLLM": -360.0, "DHLM": 360.0},
            **{"DMOV": 1, "PREC": 4, "EGU": "deg", "VELO": float(speed), "ACCL": 0.1, "RDBD": 1e-3},
            **{"MRES": 1e-4, "ERES": 1e-4, "SREV": 200, "UREV": 0.02, "OUT": "", "RTYP": "motor"},
            "DIR": ("Pos", "Neg"),
            "FOFF": ("Variable", "Frozen"),
            "SET": ("Use", "Set"),
            "OMSL": ("supervisory", "closed_loop"),
            "SPMG": ("Stop", "Pause", "Move", "Go"),
        }
        super().__init__(values, "slip", "no_controller")
        self.mount, self._slipped, self._homing, self._homed = mount, False, False, False

    @property
    def busy(self) -> bool:
        """See `Record`."""
        return not self["DMOV"]

    async def boot(self) -> None:
        """See `Record`."""
        await super().boot()
        self._updating = asyncio.Lock()
        await self.post(SPMG="Go")

    async def update(self) -> None:
        """See `Record`."""
        if self.disabled:
            return
        async with self._updating:
            mount, lost = self.mount, self.faults.due("no_controller")
            await self.post(STAT=_COMM if lost else _NO_ALARM, SEVR=_INVALID if lost else _NO_ALARM)
            moving = mount.moving
            # The bit of an earlier homing stays set during the next.
            self._homed = mount.homed or (mount.homing and self._homed)
            bits = (0x400 if moving else 0x2) | 0x40 * self._slipped | 0x4000 * self._homed
            await self.post(RBV=mount.reading, MSTA=float(bits), MOVN=int(moving))
            if self._homing and not moving:
                self._homing = False
                await self.post(HOMF=0, HOMR=0, VAL=mount.reading)
            await self.post(DMOV=int(not moving))
        if not self._homing and self._wants_homing():
            await self.process("HOMR")

    async def process(self, field: str) -> None:
        """See `Record`."""
        async with self._updating:
            if self["STOP"] or self["SPMG"] in ("Stop", "Pause"):
                self.mount.stop()
                await self.post(STOP=0, VAL=self.mount.reading)
            elif self._wants_homing():
                self._slipped, self._homing = False, True
                self.mount.home()
                await self.post(DMOV=0)
            elif field == "VAL" and self["OMSL"] == "supervisory":
                await self._move(self["VAL"])
        await self.update()

    def _wants_homing(self) -> bool:
        # Toward a limit switch that is pressed, the request waits.
        asked = (self["HOMF"] and not self["HLS"]) or (self["HOMR"] and not self["LLS"])
        return bool(asked) and self["SPMG"] in ("Move", "Go")

    async def _move(self, goal: float) -> None:
        allowed = self["LLM"] <= goal <= self["HLM"] or self["LLM"] == self["HLM"] == 0
        await self.post(LVIO=int(not allowed), TDIR=int(goal > self.mount.reading))
        if self["SET"] == "Set":
            await self.post(OFF=goal - self.mount.reading)
        elif allowed:
            self._slipped = self._slipped or self.faults.strikes("slip")
            self.mount.move(goal)
            await self.post(DMOV=0)
        else:
            await self.post(VAL=self.mount.reading)


class ScalerRecord(Record):
    """A scaler record behind the light. Faults: "overflow" fills a channel, "silent" never ends."""

    processed_by = ("CNT", "CONT")

    def __init__(self, light: Light, wiring: Wiring) -> None:
        values: dict[str, Any] = {
            **dict.fromkeys(("VAL", "T", "DLY", "DLY1", "RATE", "RAT1"), 0.0),
            **{"TP": 1.0, "TP1": 1.0, "FREQ": _CLOCK, "EGU": "counts"},
            "NCH": max(32, *wiring.channels),
            "CNT": ("Done", "Count"),
            "CONT": ("OneShot", "AutoCount"),
        }
        # The record has 64 channels, however few the hardware has.
        for n in range(1, 65):
            name = "clock" if n == 1 else f"channel{n}" if n in wiring.channels else ""
            values |= {f"S{n}": 0.0, f"PR{n}": 0.0, f"NM{n}": name, f"G{n}": ("N", "Y")}
        super().__init__(values, "overflow", "silent")
        self._light, self._wiring = light, wiring
        self._gate: asyncio.Task[None] | None = None
        self._auto_count_ends = 0.0

    @property
    def counting(self) -> bool:
        """Whether a gate that a client asked for is open."""
        return self._gate is not None and not self._gate.done()

    @property
    def busy(self) -> bool:
        """See `Record`. An auto-count runs to its end even if it is switched off."""
        return self.counting or time.monotonic() < self._auto_count_ends

    async def boot(self) -> None:
        """See `Record`."""
        await super().boot()
        self._stopped = asyncio.Event()
        await self.post(CNT="Done")

    async def update(self) -> None:
        """See `Record`."""
        if self["CONT"] == "AutoCount" and not self.busy and not self.disabled:
            self._auto_count_ends = time.monotonic() + self["TP1"]
            await self.post(**{f"S{channel}": 0.0 for channel in self._wiring.channels}, T=0.0)

    async def process(self, field: str) -> None:
        """See `Record`."""
        if self["CNT"] == "Count" and not self.counting:
            self._stopped.clear()
            self._auto_count_ends, self._gate = 0.0, asyncio.create_task(self._count(self["TP"]))
        elif self["CNT"] == "Done" and self._gate is not None and self.counting:
            self._stopped.set()
            await self._gate

    async def _count(self, seconds: float) -> None:
        angles, opened, scale = self._light.angles(), time.monotonic(), self._light.time_scale
        try:
            async with asyncio.timeout(None if self.faults.strikes("silent") else seconds * scale):
                await self._stopped.wait()
            seconds = min(seconds, (time.monotonic() - opened) / (scale or 1))
        except TimeoutError:
            pass
        counts = {1: round(seconds * _CLOCK)} | self._light.channels(self._wiring, angles, seconds)
        wrapped = {f"S{n}": float(each % 2**32) for n, each in counts.items() if n <= self["NCH"]}
        if self.faults.strikes("overflow"):
            wrapped[f"S{self._wiring.channels[-1]}"] = 2.0**32 - 1
        await self.post(**wrapped, T=wrapped["S1"] / _CLOCK, CNT="Done")
