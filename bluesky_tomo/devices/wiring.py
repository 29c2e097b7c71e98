"""Which of a counter's channels holds what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from bluesky_tomo.devices.counter import Tally
from bluesky_tomo.errors import InputError, MeasurementError


@dataclass(frozen=True)
class Wiring:
    """Channel numbers or names, in the order of `Tally`'s attributes."""

    coincidences: Sequence[Any]
    singles: Sequence[Any] = ()
    monitor: Any = None

    @classmethod
    def take(cls, keys: dict[str, Any]) -> "Wiring":
        """From a counter's keys, out of which its three are removed."""
        return cls(*map(keys.pop, ("coincidences", "singles", "monitor")))

    @property
    def channels(self) -> list[Any]:
        """Each of them, once."""
        return list(dict.fromkeys([*self.coincidences, *self.singles, *self._monitors]))

    def keywords(self, n_qubits: int, detectors: int = 1, **others: Any) -> dict[str, Any]:
        """The keywords of a `CoincidenceCounter` that is wired like this."""
        if len(self.coincidences) != detectors**n_qubits:
            raise InputError(f"coincidences: needs {detectors**n_qubits} entries, one per outcome")
        if len(self.singles) not in (0, detectors * n_qubits):
            raise InputError(f"singles: needs {detectors * n_qubits} entries, one per detector")
        # One photon has nothing to coincide with: its counts are its singles.
        same = n_qubits == 1 and list(self.singles) == list(self.coincidences)
        named = [*self.coincidences, *([] if same else self.singles), *self._monitors]
        if twice := [each for each in named if named.count(each) > 1]:
            key = "monitor" if twice[0] == self.monitor else "coincidences"
            key = "singles" if twice[0] not in [*self.coincidences, self.monitor] else key
            raise InputError(f"{key}: {twice[0]!r} is used twice")
        sizes = {"n_qubits": n_qubits, "detectors": detectors}
        return others | sizes | {"singles": bool(self.singles), "monitor": bool(self._monitors)}

    def tally(self, counts: Mapping[Any, float], time: float, detectors: int) -> Tally:
        """One count, from each channel's value."""
        by_qubit = [
            self.singles[at : at + detectors] for at in range(0, len(self.singles), detectors)
        ]
        for coincidence, sources in zip(self.coincidences, product(*by_qubit), strict=False):
            for single in sources:
                if counts[coincidence] > counts[single]:
                    raise MeasurementError(
                        f"{counts[coincidence]:g} coincidences on channel {coincidence} but only "
                        f"{counts[single]:g} singles on channel {single}: the channels are mixed "
                        "up, or one overflowed"
                    )
        return Tally(
            time,
            [counts[each] for each in self.coincidences],
            [counts[each] for each in self.singles],
            None if self.monitor is None else counts[self.monitor],
        )

    @property
    def _monitors(self) -> list[Any]:
        return [] if self.monitor is None else [self.monitor]
