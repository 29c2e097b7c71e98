"""EPICS motor and scaler records, with the fields that usual clients look for."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any

from caproto import ChannelDouble, ChannelEnum, ChannelShort, ChannelString

from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.drivers.epics.channel_access import EMULATOR_MARK
from bluesky_tomo.sim.optical_table import Faults, Light, Mount

_TICK = 0.02
_CLOCK = 1e7
_Action = Callable[[Any], Awaitable[None]]


class _Acting:
    """A field whose put completes only when its action has."""

    action: _Action | None = None

    async def write_from_dbr(self, *arguments: Any, **keywords: Any) -> None:
        await super().write_from_dbr(*arguments, **keywords)  # type: ignore[misc]
        if self.action is not None:
            await self.action(self.value)  # type: ignore[attr-defined]


class _Double(_Acting, ChannelDouble): ...


class _Short(_Acting, ChannelShort): ...


class _Menu(_Acting, ChannelEnum): ...


def _field(value: Any) -> Any:
    """A tuple is a menu, set to its first choice."""
    if isinstance(value, tuple):
        return _Menu(value=value[0], enum_strings=value)
    if isinstance(value, str):
        return ChannelString(value=value)
    return _Short(value=value) if isinstance(value, int) else _Double(value=value, precision=4)


class Record:
    """Fields by name. The fault "lost_completion" never completes a put."""

    def __init__(self, values: dict[str, Any], actions: dict[str, _Action], *faults: str) -> None:
        self.faults = Faults("lost_completion", *faults)
        self.fields = {
            name: _field(each) for name, each in (values | {"DESC": EMULATOR_MARK}).items()
        }
        for name, action in actions.items():
            self.fields[name].action = action

    async def boot(self) -> None:
        """Begin afresh, on the event loop of an IOC that is starting."""

    async def update(self) -> None:
        """Bring the fields up to date."""

    async def post(self, **values: Any) -> None:
        """Change fields, in order, and tell their subscribers."""
        for name, value in values.items():
            if self.fields[name].value != value:
                await self.fields[name].write(value)

    async def _complete(self) -> None:
        if self.faults.strikes("lost_completion"):
            await asyncio.Event().wait()


class MotorRecord(Record):
    """A motor record over a mount. The fault "slip" ends a move with that status bit."""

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
            "SPMG": ("Stop", "Pause", "Move", "Go"),
        }
        actions = {"VAL": self._move, "STOP": self._stop, "HOMF": self._home, "HOMR": self._home}
        super().__init__(values, dict(actions), "slip")
        self.fields["SPMG"] = _Menu(value="Go", enum_strings=values["SPMG"])
        self.mount, self._slipped = mount, False

    async def boot(self) -> None:
        """See `Record`."""
        self._updating = asyncio.Lock()

    async def update(self) -> None:
        """See `Record`."""
        async with self._updating:
            moving = self.mount.moving
            bits = (0x400 if moving else 0x2) | 0x40 * self._slipped | 0x4000 * self.mount.homed
            await self.post(RBV=self.mount.reading, MSTA=float(bits), MOVN=int(moving))
            await self.post(DMOV=int(not moving))

    async def _move(self, goal: float) -> None:
        fields = self.fields
        allowed = fields["LLM"].value <= goal <= fields["HLM"].value
        await self.post(LVIO=int(not allowed), TDIR=int(goal > self.mount.reading))
        if fields["SET"].value == "Set":
            await self.post(OFF=goal - self.mount.reading)
        elif allowed and fields["SPMG"].value in ("Move", "Go"):
            self._slipped = self._slipped or self.faults.strikes("slip")
            await self._follow(lambda: self.mount.move(goal))

    async def _home(self, wanted: int) -> None:
        if wanted:
            self._slipped = False
            await self._follow(self.mount.home)
            await self.post(HOMF=0, HOMR=0, VAL=self.mount.reading)

    async def _stop(self, wanted: int) -> None:
        if wanted:
            self.mount.stop()
            await self.post(STOP=0, VAL=self.mount.reading)
            await self.update()

    async def _follow(self, start: Callable[[], None]) -> None:
        async with self._updating:
            start()
            await self.post(DMOV=0)
        await self.update()
        while not self.fields["DMOV"].value:
            await asyncio.sleep(_TICK)
        await self._complete()


class ScalerRecord(Record):
    """A scaler record behind the light. Faults: "overflow" fills a channel, "silent" never ends."""

    def __init__(self, light: Light, wiring: Wiring) -> None:
        values: dict[str, Any] = {
            **dict.fromkeys(("VAL", "T", "DLY", "DLY1", "RATE", "RAT1"), 0.0),
            **{"TP": 1.0, "TP1": 1.0, "FREQ": _CLOCK, "EGU": "counts"},
            "CNT": ("Done", "Count"),
            "CONT": ("OneShot", "AutoCount"),
        }
        for n in range(1, max(32, *wiring.channels) + 1):
            name = "clock" if n == 1 else f"channel{n}" if n in wiring.channels else ""
            values |= {f"S{n}": 0.0, f"PR{n}": 0.0, f"NM{n}": name, f"G{n}": ("N", "Y")}
        super().__init__(values, {"CNT": self._switch}, "overflow", "silent")
        self._light, self._wiring = light, wiring
        self._gate: asyncio.Task[None] | None = None

    async def boot(self) -> None:
        """See `Record`."""
        self._stopped = asyncio.Event()
        await self.post(CNT="Done")

    @property
    def counting(self) -> bool:
        """Whether a gate is open."""
        return self._gate is not None and not self._gate.done()

    async def _switch(self, choice: str) -> None:
        if choice == "Done":
            self._stopped.set()
        elif not self.counting:
            self._stopped.clear()
            self._gate = asyncio.create_task(self._count(self.fields["TP"].value))
        if self._gate is not None:
            await asyncio.shield(self._gate)
        if choice == "Count":
            await self._complete()

    async def _count(self, seconds: float) -> None:
        angles, opened, scale = self._light.angles(), time.monotonic(), self._light.time_scale
        try:
            async with asyncio.timeout(None if self.faults.strikes("silent") else seconds * scale):
                await self._stopped.wait()
            seconds = min(seconds, (time.monotonic() - opened) / (scale or 1))
        except TimeoutError:
            pass
        counts = {1: round(seconds * _CLOCK)} | self._light.channels(self._wiring, angles, seconds)
        wrapped = {f"S{channel}": float(value % 2**32) for channel, value in counts.items()}
        if self.faults.strikes("overflow"):
            wrapped[f"S{self._wiring.channels[-1]}"] = 2.0**32 - 1
        await self.post(**wrapped, T=wrapped["S1"] / _CLOCK, CNT="Done")
