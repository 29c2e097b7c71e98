"""What stands behind `emulated_library`: a tagger's inputs, as lines of JSON."""

import json
import time
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from bluesky_tomo.analysis.histograms import Binning
from bluesky_tomo.sim.optical_table import Light
from bluesky_tomo.sim.wire import Wire


class TimeTaggerEmulator(Wire):
    """Detectors on some inputs. The fault "overflow" loses half of a count's tags.

    A count that follows no `sync` sees the light of the count before, as old tags would.
    """

    def __init__(self, light: Light, inputs: Sequence[int], monitor: int | None) -> None:
        super().__init__("overflow")
        self._light, self._inputs, self._monitor = light, list(inputs), monitor
        self._angles = light.angles()
        self._gate: dict[str, Any] | None = None
        self._closes = 0.0
        self._histograms: list[Any] = []

    @property
    def counting(self) -> bool:
        """Whether a gate is open."""
        return self._gate is not None

    def tick(self) -> bool:
        """See `Wire`."""
        *lines, self.received = self.received.split(b"\n")
        for request in map(json.loads, lines):
            self._gate = request if request["do"] == "count" else None
            if self._gate is not None:
                self._closes = time.monotonic() + request["seconds"] * self._light.time_scale
            elif request["do"] == "sync":
                self._angles = self._light.angles()
                self._answer(request)
            elif request["do"] == "histogram":
                page = self._histograms[request["number"]][slice(*request["bins"])]
                self._answer(request, counts=page.astype(int).tolist())
        if self._gate is not None and time.monotonic() >= self._closes:
            gate, self._gate = self._gate, None
            overflow = self.faults.strikes("overflow")
            counts = [int(each / (1 + overflow)) for each in self._count(gate)]
            self._answer(gate, counts=counts, overflow=overflow)
        return self.counting

    def _count(self, gate: dict[str, Any]) -> list[float]:
        n = len(self._light.source.efficiency)
        changes = {"window": gate["gap"] * n ** (1 / (n - 1)) if n > 1 else 0.0}
        if n == 2:
            added = [dict(gate["delays"]).get(each, 0.0) for each in self._inputs]
            changes["timing"] = self._light.source.timing.delayed(added)
        for *_, width, bins in gate["correlations"][:1]:
            changes["binning"] = Binning(width, bins)
        clicks = self._light.count(self._angles, gate["seconds"], changes)
        outcomes = list(product(*np.reshape(self._inputs, (n, -1)).tolist()))
        if clicks.histograms is not None:
            by_channels = dict(zip(outcomes, clicks.histograms, strict=True))
            by_channels |= {key[::-1]: np.roll(each[::-1], 1) for key, each in by_channels.items()}
            self._histograms = [
                by_channels[start, stop] for stop, start, *_ in gate["correlations"]
            ]
        groups = [*outcomes, *([each] for each in [*self._inputs, self._monitor])]
        values = [*clicks.coincidences, *clicks.singles, clicks.monitor]
        known = dict(zip(map(frozenset, groups), values, strict=True))
        return [known.get(frozenset(group), 0) for group in gate["groups"]]

    def _answer(self, request: dict[str, Any], **contents: Any) -> None:
        self.send(json.dumps({"id": request["id"], **contents}).encode() + b"\n")
