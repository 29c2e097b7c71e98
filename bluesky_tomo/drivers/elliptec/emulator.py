"""A bus of Elliptec rotation mounts."""

import re
import time
from dataclasses import dataclass

from bluesky_tomo.sim.optical_table import Mount
from bluesky_tomo.sim.wire import Wire

# Each model's type number, and its pulses per turn.
_MODELS = {"ELL14": (0x0E, 143360), "ELL18": (0x12, 262144)}
_DATA_LENGTHS = {"ma": 8, "mr": 8, "sj": 8, "ho": 1}
_MECHANICAL_TIMEOUT, _TOO_SOON = 0.5, 0.05


@dataclass
class Electronics:
    """One mount's electronics."""

    mount: Mount
    serial_number: str
    model: str
    error: int = 0
    moving_since: float | None = None

    def __post_init__(self) -> None:
        self.type, self.pulses = _MODELS[self.model]
        # A mount that starts out homed is as the driver leaves one.
        self.jog_step = self.pulses // 8 + self.mount.homed

    @property
    def position(self) -> str:
        """The reply that gives it."""
        return f"PO{round(self.mount.reading * self.pulses / 360) & 0xFFFFFFFF:08X}"

    def lose_power(self) -> None:
        """Forget the zero, and all that was not saved."""
        self.mount.lose_power()
        self.jog_step = self.pulses // 8


class ElliptecEmulator(Wire):
    """Mounts by their address. A mount that is moving hears nothing.

    Faults: "busy" refuses a move, "time_out" and "sensor" end one with that status,
    "initialisation" is given as the status, "inexact" ends a move 0.06 degrees off, "hasty" sends a
    move to zero if it comes too soon after another message, "lost_completion" does not announce a
    move's end, "foreign" sends another address's position and a button message first, and
    "wrong_digit" changes a reply's data.
    """

    def __init__(self) -> None:
        moves = ("busy", "time_out", "sensor", "inexact", "hasty")
        super().__init__(*moves, "initialisation", "lost_completion", "foreign", "wrong_digit")
        self.devices: dict[str, Electronics] = {}
        self._last_spoke = 0.0

    def tick(self) -> bool:
        """See `Wire`."""
        while command := re.search(rb"([0-9A-F])([a-z][a-z0-9])", self.received):
            address, name = command[1].decode(), command[2].decode()
            end = command.end() + _DATA_LENGTHS.get(name, 0)
            if len(self.received) < end:
                break
            data, self.received = self.received[command.end() : end], self.received[end:]
            if address in self.devices and (reply := self._obey(self.devices[address], name, data)):
                self._reply(address, reply)
        for address, device in self.devices.items():
            if device.moving_since is None:
                continue
            if not device.mount.moving:
                device.moving_since = None
                device.error = 2 * self.faults.strikes("time_out") or 10 * self.faults.strikes(
                    "sensor"
                )
                if device.error:
                    self._reply(address, f"GS{device.error:02X}")
                elif not self.faults.strikes("lost_completion"):
                    self._reply(address, device.position)
            elif (
                device.mount.jammed and time.monotonic() > device.moving_since + _MECHANICAL_TIMEOUT
            ):
                device.mount.stop()
                device.moving_since, device.error = None, 2
                self._reply(address, "GS02")
        return any(each.moving_since is not None for each in self.devices.values())

    def _obey(self, device: Electronics, name: str, data: bytes) -> str | None:
        if device.moving_since is not None:
            return None
        if not re.fullmatch(rb"[0-9A-F]*", data):
            return "GS03"
        pulses = int.from_bytes(bytes.fromhex(data.decode().zfill(8)), "big", signed=True)
        if name in ("ma", "mr", "ho"):
            if self.faults.strikes("busy"):
                return "GS09"
            origin = device.mount.reading if name == "mr" else 0
            miss = 0.06 * self.faults.strikes("inexact")
            if name == "ho":
                device.mount.home(miss)
            elif time.monotonic() < self._last_spoke + _TOO_SOON and self.faults.strikes("hasty"):
                device.mount.move(0)
            else:
                device.mount.move(origin + pulses * 360 / device.pulses + miss)
            device.moving_since = time.monotonic()
            return None
        if name == "sj":
            device.jog_step = pulses
        if name == "gs" and self.faults.strikes("initialisation"):
            return "GS07"
        if name == "gs":
            error, device.error = device.error, 0
            return f"GS{error:02X}"
        return {
            "in": f"IN{device.type:02X}{device.serial_number}202015010168{device.pulses:08X}",
            "gp": device.position,
            "gj": f"GJ{device.jog_step:08X}",
            "sj": "GS00",
        }.get(name, "GS03")

    def _reply(self, address: str, reply: str) -> None:
        if self.faults.strikes("foreign"):
            self.send(
                f"{(int(address, 16) + 1) % 16:X}PO00004000\r\n{address}BO00002000\r\n".encode()
            )
        if len(reply) > 4 and self.faults.strikes("wrong_digit"):
            reply = f"{reply[:-4]}{int(reply[-4], 16) ^ 1:X}{reply[-3:]}"
        self._last_spoke = time.monotonic()
        self.send(f"{address}{reply}\r\n".encode())
