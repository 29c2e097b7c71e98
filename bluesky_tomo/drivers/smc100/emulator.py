"""A chain of Newport SMC100 controllers, as their manual describes them."""

import re
import time
from dataclasses import dataclass

from bluesky_tomo.sim.optical_table import Mount
from bluesky_tomo.sim.wire import Wire

_FOLLOWING_ERROR, _HOMING_TIME_OUT = 0x20, 0x40
_PATIENCE, _RESTART, _TRAVEL = 0.3, 0.2, 165
# The letter with which each kind of state refuses a command.
_KINDS = {"0A": "H", "0B": "H", "1E": "L", "28": "M", "32": "K", "33": "K", "3D": "J"}


@dataclass
class Controller:
    """One controller's state machine. `state` is the code that TS gives."""

    mount: Mount
    stage: str
    errors: int = 0
    refusal: str = "@"
    since: float = 0.0
    silent_until: float = 0.0

    def __post_init__(self) -> None:
        self.state = "32" if self.mount.homed else "0A"

    def lose_power(self) -> None:
        """Stop, and forget the zero."""
        self.mount.lose_power()
        self.state, self.errors, self.refusal = "0A", 0, "@"

    def update(self) -> None:
        """Follow the mount."""
        if self.state not in ("1E", "28"):
            return
        homing = self.state == "1E"
        if not self.mount.moving:
            self.state = ("32" if self.mount.homed else "0B") if homing else "33"
        elif self.mount.jammed and time.monotonic() > self.since + _PATIENCE:
            self.mount.stop()
            self.state, self.errors = (
                ("0B", _HOMING_TIME_OUT) if homing else ("3D", _FOLLOWING_ERROR)
            )

    def obey(self, name: str, value: str) -> str | None:
        """The answer, if the command has one."""
        self.update()
        match name, kind := _KINDS[self.state]:
            case "TS", _:
                errors, self.errors = self.errors, 0
                return f"{errors:04X}{self.state}"
            case "TE", _:
                refusal, self.refusal = self.refusal, "@"
                return refusal
            case "VE", _:
                return " SMC_CC - Controller-driver version 3.1.2"
            case "ID" | "SL" | "SR", _ if value == "?":
                return {"ID": self.stage, "SL": f"{-_TRAVEL}", "SR": f"{_TRAVEL}"}[name]
            case "TP", "J" | "K" | "L" | "M":
                return f"{self.mount.reading:.5f}".rstrip("0").rstrip(".")
            case "OR", "H":
                self.mount.home()
                self.state, self.since = "1E", time.monotonic()
            case "PA" | "PR", "K":
                self._move(value, self.mount.reading if name == "PR" else 0)
            case "ST", "J" | "K" | "L" | "M":
                self.mount.stop()
            case "RS", "J" | "K":
                self.lose_power()
                self.silent_until = time.monotonic() + _RESTART
            case "TP" | "OR" | "PA" | "PR" | "ST" | "RS", _:
                self.refusal = kind
            case _:
                self.refusal = "A"
        return None

    def _move(self, value: str, origin: float) -> None:
        if not re.fullmatch(r"[-+]?[\d.]+", value) or value.count(".") > 1 or value == ".":
            self.refusal = "C"
        elif abs(goal := origin + float(value)) > _TRAVEL:
            self.refusal = "G"
        else:
            self.mount.move(goal)
            self.state, self.since = "28", time.monotonic()


class Smc100Emulator(Wire):
    """Controllers by their address. The fault "foreign" sends another's position first."""

    def __init__(self) -> None:
        super().__init__("foreign")
        self.devices: dict[int, Controller] = {}

    def tick(self) -> bool:
        """See `Wire`."""
        *lines, self.received = self.received.split(b"\r\n")
        for line in lines:
            text = line.decode("latin-1").replace(" ", "").upper()
            command = re.fullmatch(r"([0-9]{1,2})([A-Z]{2})(.*)", text)
            device = self.devices.get(int(command[1])) if command else None
            if command is None or device is None or time.monotonic() < device.silent_until:
                continue
            if (answer := device.obey(command[2], command[3])) is not None:
                if self.faults.strikes("foreign"):
                    self.send(f"2{command[1]}TP77.7\r\n".encode())
                self.send(f"{command[1]}{command[2]}{answer}\r\n".encode())
        return False
