"""The entries of the Quantum-Tomography package's files."""

from collections.abc import Iterable
from typing import Any

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.parsing import plain, real_array, shown

_SYNONYMS = {
    "ndetectorsperqubit": "ndetectors",
    "getbellsettings": "bellstate",
    "startingmatrix": "rhostart",
    "intensities": "intensity",
    "relativeefficiency": "efficiency",
    "coincidencewindow": "window",
}
_SWITCH = {"yes": True, "y": True, "true": True, "t": True, "1": True, "1.0": True}
_SWITCH |= {"no": False, "n": False, "false": False, "f": False, "0": False, "0.0": False}
_WHY_UNUSED = {
    "method": "the estimator is chosen with --method",
    "doerrorestimation": "the number of resamples is chosen with --resamples",
    "dodriftcorrection": "the intensities do not vary; with two detectors a qubit see --drift",
    "efficiency": "it has no effect with one detector a qubit",
    "bellstate": "the CHSH value is given for two qubits only",
    "beta": "the likelihood is not hedged",
    **dict.fromkeys(
        ("rhostart", "usederivative", "ftol", "xtol", "gtol", "maxfev"),
        "it tunes that package's optimiser",
    ),
}


class Settings:
    """A file's entries, whatever their case and dialect. Those never taken are reported."""

    def __init__(self, entries: Iterable[tuple[str, Any]] = ()) -> None:
        self._entries: dict[str, tuple[str, Any]] = {}
        for name, value in entries:
            if _key(name) in self._entries and self._entries[_key(name)][1] != value:
                raise InputError(f"{name} is set twice, to different values: keep one")
            self._entries[_key(name)] = name, value

    def __contains__(self, name: str) -> bool:
        return _key(name) in self._entries

    def __len__(self) -> int:
        return len(self._entries)

    def update(self, other: "Settings") -> None:
        """Let another file's entries override these."""
        self._entries |= other._entries

    def peek(self, name: str) -> Any:
        """An entry's value, or None."""
        return self._entries.get(_key(name), (name, None))[1]

    def take(self, name: str) -> Any:
        """An entry's value, or None. It then counts as acted on."""
        return self._entries.pop(_key(name), (name, None))[1]

    def switch(self, name: str) -> bool:
        """Take an entry that is on or off."""
        value = self.take(name)
        if (word := plain(str(value or 0)).strip().lower()) not in _SWITCH:
            raise InputError(f"{name} must be yes or no, not {shown(value)}")
        return _SWITCH[word]

    def unused(self) -> list[Caveat]:
        """A warning of the entries that ask for something and were not taken."""
        listed = [
            f"{name}{'' if isinstance(value, list | dict) else f' = {shown(value)[1:-1]}'} "
            f"({_WHY_UNUSED.get(key, 'unknown')})"
            for key, (name, value) in self._entries.items()
            if value and _SWITCH.get(str(value).lower(), True)
        ]
        if not listed:
            return []
        listed = [each.replace(".0 (", " (") for each in listed[:20]]
        return [Caveat("ignored_setting", f"Settings not acted on: {'; '.join(listed)}.")]


def whole_number(name: str, value: Any, most: int) -> int:
    """A number from 1 to `most`."""
    number = real_array(name, value)
    if number.ndim or float(number) not in range(1, most + 1):
        raise InputError(f"{name} must be a whole number from 1 to {most}, not {shown(value)}")
    return int(number)


def _key(name: str) -> str:
    key = name.lower().replace("_", "")
    return _SYNONYMS.get(key, key)
