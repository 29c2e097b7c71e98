"""Readables that a plan fills in itself."""

import time
from typing import Any

from bluesky_tomo.documents.runs import Document


class Record:
    """Values of the plan's own, such as a setting's label."""

    parent = None

    def __init__(self, name: str, values: Document) -> None:
        self.name, self.values = name, values

    def read(self) -> dict[str, Any]:
        """The values."""
        now = time.time()
        return {key: {"value": value, "timestamp": now} for key, value in self.values.items()}

    def describe(self) -> dict[str, Any]:
        """Their data keys."""
        types = {str: "string", int: "integer", float: "number"}
        return {
            key: {"source": "plan", "dtype": types[type(value)], "shape": []}
            for key, value in self.values.items()
        }


class Snapshot:
    """Stands for a device in an event, with the readings that the plan took and checked.

    After a pause a RunEngine repeats messages without showing the plan the answers. Reading the
    device itself could then pair a count with the angle of a plate that was turned in the pause.
    """

    parent = None

    def __init__(self, device: Any) -> None:
        self.device, self.name = device, device.name
        self.readings: dict[str, Any] = {}
        self.hints = getattr(device, "hints", {})
        self.describe = device.describe
        self.read_configuration = getattr(device, "read_configuration", dict)
        self.describe_configuration = getattr(device, "describe_configuration", dict)

    def read(self) -> dict[str, Any]:
        """The readings."""
        return self.readings
