"""A bus of Elliptec ELL14 mounts."""

import re
import time
from dataclasses import dataclass

from bluesky_tomo.sim.optical_table import Mount
from bluesky_tomo.sim.wire import Wire

_PULSES_PER_TURN = 143360
_DATA_LENGTHS = {"ma": 8, "mr": 8, "sj": 8, "ho": 1}
_MECHANICAL_TIMEOUT = 0.5


@dataclass
class Ell14:
    """One mount's electronics."""

    mount: Mount
    serial_number: str
    jog_step: int = _PULSES_PER_TURN // 8
    error: int = 0
    moving_since: float | None = None

    def __post_init__(self) -> None:
        # A mount that starts out homed is as the driver leaves one.
        self.jog_step += self.mount.homed

    @property
    def position(self) -> str:
        """The reply that gives it."""
        return f"PO{round(self.mount.reading * _PULSES_PER_TURN / 360) & 0xFFFFFFFF:08X}"

    def lose_power(self) -> None:
        """Forget the zero, and all that was not saved."""
        self.mount.lose_power()
        self.jog_step = Ell14.jog_step


class ElliptecEmulator(Wire):
    """Mounts by their address.

    Faults: "busy" refuses a move, "initialising" is given as the status, "lost_completion" does
    not announce a move's end, "foreign" sends another address's position and a button message
    first, and "wrong_digit" changes a reply's data.
    """

    def __init__(self) -> None:
        super().__init__("busy", "initialising", "lost_completion", "foreign", "wrong_digit")
        self.devices: dict[str, Ell14] = {}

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
                if not self.faults.strikes("lost_completion"):
                    self._reply(address, device.position)
            elif (
                device.mount.jammed and time.monotonic() > device.moving_since + _MECHANICAL_TIMEOUT
            ):
                device.mount.stop()
                device.moving_since, device.error = None, 2
                self._reply(address, "GS02")
        return any(each.moving_since is not None for each in self.devices.values())

    def _obey(self, device: Ell14, name: str, data: bytes) -> str | None:
        if device.moving_since is not None:
            return "GS09"
        if not re.fullmatch(rb"[0-9A-F]*", data):
            return "GS03"
        pulses = int.from_bytes(bytes.fromhex(data.decode().zfill(8)), "big", signed=True)
        if name in ("ma", "mr", "ho"):
            if self.faults.strikes("busy"):
                return "GS09"
            origin = device.mount.reading if name == "mr" else 0
            if name == "ho":
                device.mount.home()
            else:
                device.mount.move(origin + pulses * 360 / _PULSES_PER_TURN)
            device.moving_since = time.monotonic()
            return None
        if name == "sj":
            device.jog_step = pulses
        if name == "gs" and self.faults.strikes("initialising"):
            return "GS07"
        if name == "gs":
            error, device.error = device.error, 0
            return f"GS{error:02X}"
        return {
            "in": f"IN0E{device.serial_number}202015010168{_PULSES_PER_TURN:08X}",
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
        self.send(f"{address}{reply}\r\n".encode())
