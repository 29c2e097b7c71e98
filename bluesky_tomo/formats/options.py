"""What a user can say about a file of counts."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bluesky_tomo.analysis import Counts
from bluesky_tomo.analysis.bounding import assume_unpolarized
from bluesky_tomo.analysis.counts import GATE
from bluesky_tomo.analysis.delays import find_peak, gated
from bluesky_tomo.analysis.histograms import range_of, seconds_of
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import for_shell
from bluesky_tomo.formats.parsing import labels_of
from bluesky_tomo.optics import Geometry
from bluesky_tomo.optics.schemes import SCHEME_NAMES
from bluesky_tomo.optics.states import Handedness

ColumnName: TypeAlias = str | int
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
CHOICES = {
    "handedness": ("H-iV", "H+iV"),
    "scheme": SCHEME_NAMES,
    "separator": tuple(SEPARATORS),
    "decimal": ("point", "comma"),
    "grid_rows": ("first", "second"),
    "rates": ("coincidences", "all"),
    "singles_order": ("by-port", "by-qubit"),
}
APPARATUS = ("window", "pulse_rate", "efficiency", "crosstalk", "dead_time")
GATING = ("gate", "background", "side_peaks")
OF_ANY_COUNTS = ("handedness", "sample", "unpolarized", *APPARATUS, *GATING)
"""The options that say nothing of a file, and so suit a stored run too."""
FOR_TAGS = ("channels", "bin_width", "delay_range")
FOR_PROCESSES = ("process", "preparer_geometry")
COLUMNS = (
    *("label_columns", "angle_columns", "counts_column", "rate_column"),
    *("time_column", "singles_columns", "intensity_column"),
)
SPLITS = ("none", "blocks", "rows", "columns")
_ALIASES = {sign: name for name, sign in SEPARATORS.items()}, {".": "point", ",": "comma"}
# Longer than any coincidence window: such a figure is in nanoseconds.
LONGEST_WINDOW = 0.1


class Refusal(InputError):
    """A source that is not understood, to which the reader adds the way on.

    That is a command with this `option` added, which is right under the `condition`; or, if there
    is no option, the table to make.
    """

    def __init__(self, message: str, option: str = "", condition: str = "For example") -> None:
        super().__init__(message)
        self.option, self.condition = option, condition


@dataclass(frozen=True, eq=False)
class ReadOptions:
    """The keyword arguments of `read_counts`, which describes them."""

    handedness: Handedness | None = None
    sample: str | None = None
    window: float | None = None
    pulse_rate: float | None = None
    efficiency: ArrayLike | None = None
    crosstalk: ArrayLike | None = None
    time: float | None = None
    scheme: str | None = None
    geometry: str | Geometry | Sequence[str | Geometry] | None = None
    grid_rows: str | None = None
    sheet: str | int | None = None
    separator: str | None = None
    decimal: str | None = None
    label_columns: ColumnName | Sequence[ColumnName] | None = None
    angle_columns: ColumnName | Sequence[ColumnName] | None = None
    counts_column: ColumnName | Sequence[ColumnName] | None = None
    rate_column: ColumnName | Sequence[ColumnName] | None = None
    time_column: ColumnName | None = None
    singles_columns: ColumnName | Sequence[ColumnName] | None = None
    intensity_column: ColumnName | None = None
    conf: str | os.PathLike[str] | None = None
    singles_order: str | None = None
    rates: str | None = None
    array: str | None = None
    projectors: Any = None
    split_by: ColumnName | Sequence[ColumnName] | None = None
    measurement: str | int | None = None
    dead_time: ArrayLike | None = None
    gate: Any = None
    background: Any = None
    side_peaks: bool | None = None
    unpolarized: bool | None = None
    delay_unit: str | float | None = None
    channels: str | Sequence[int] | None = None
    bin_width: str | float | None = None
    delay_range: Any = None
    process: bool | None = None
    preparer_geometry: str | Geometry | Sequence[str | Geometry] | None = None

    def __post_init__(self) -> None:
        for name, parse in _PARSERS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, parse(flag(name), value))
        for name, aliases in zip(("separator", "decimal"), _ALIASES, strict=True):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, aliases.get(value, value))
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        for name in ("window", "pulse_rate", "time"):
            value = getattr(self, name)
            if value is None or (name == "window" and isinstance(value, Real) and value == 0):
                continue
            if not isinstance(value, Real) or not 0 < float(value) < np.inf:
                raise InputError(f"{name} must be a positive number, not {value!r}")
        if self.window is not None and self.window >= LONGEST_WINDOW:
            raise InputError(
                f"the window is in seconds: for {self.window:g} ns, give {self.window:g}e-9"
            )
        for one, other in (
            ("counts_column", "rate_column"),
            ("time", "time_column"),
            ("scheme", "projectors"),
        ):
            if len(self.given(one, other)) == 2:
                raise InputError(f"give {flag(one)} or {flag(other)}, not both")

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Self:
        """Options from a user's keywords, refusing those that are not options."""
        known = [each.name for each in fields(cls)]
        for name in keywords.keys() - known:
            raise InputError(f"unknown reading option {name!r}: use {', '.join(known)}")
        return cls(**keywords)

    def given(self, *names: str) -> list[str]:
        """Those of these options, or of all, that were given."""
        names = names or tuple(each.name for each in fields(self))
        return [name for name in names if getattr(self, name) is not None]


def _gate(name: str, given: Any) -> Any:
    return given if isinstance(given, str) and given == "peak" else range_of(name, given)


def _background(name: str, given: Any) -> Any:
    is_flat = isinstance(given, str) and given == "flat"
    return is_flat or (given or None if isinstance(given, bool) else range_of(name, given))


def _switch(name: str, given: Any) -> bool | None:
    if not isinstance(given, bool):
        raise InputError(f"{name} must be True or False, not {given!r}")
    return given or None


def _step(name: str, given: Any) -> float:
    """A time, or just a unit such as "ps"."""
    seconds = seconds_of(name, f"1{given}" if given in ("s", "ms", "us", "ns", "ps") else given)
    if not 0 < seconds <= 1:
        raise InputError(f"{name} must be above 0 and at most 1 second, not {given!r}")
    return seconds


def _channels(name: str, given: Any) -> tuple[int, ...]:
    parts = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    words = [word.strip() for each in parts for word in str(each).split(",")]
    numbers = tuple(int(each) for each in words if re.fullmatch(r"-?[0-9]{1,4}", each))
    if len(words) not in (2, 4) or len(set(numbers)) < len(words):
        raise InputError(
            f"{name} takes two different numbers, or four for 1T,1R,2T,2R: not {given!r}"
        )
    return numbers


_PARSERS = {"gate": _gate, "background": _background, "delay_range": range_of}
_PARSERS |= {"side_peaks": _switch, "unpolarized": _switch, "channels": _channels}
_PARSERS |= {"delay_unit": _step, "bin_width": _step, "process": _switch}


def flag(option: str) -> str:
    """An option as it is typed on the command line."""
    return "--" + option.replace("_", "-")


def option_text(option: str, value: object) -> str:
    """An option with its value, as it is typed on the command line."""
    if value is True:
        return flag(option)
    parts = value if isinstance(value, list | tuple) else [value]
    text = ",".join(f"{each:g}" if isinstance(each, float) else str(each) for each in parts)
    return f"{flag(option)}{'=' if text.startswith('-') else ' '}{for_shell(text)}"


def with_apparatus(counts: Counts, options: ReadOptions) -> Counts:
    """The counts with what the options say of the apparatus, such as the efficiencies."""
    changes = {name: getattr(options, name) for name in options.given(*APPARATUS)}
    if options.efficiency is not None:
        efficiency, outcomes = _array("efficiency", options.efficiency), counts.counts.shape[1]
        if outcomes == 1 and efficiency.shape == (len(counts),):
            changes["efficiency"] = efficiency[:, None]
        elif outcomes == 1 or efficiency.shape not in {(outcomes,), counts.counts.shape}:
            per = f"setting ({len(counts)})" if outcomes == 1 else f"outcome ({outcomes})"
            raise InputError(f"efficiency needs one number for each {per}, not {efficiency.size}")
    if options.crosstalk is not None:
        changes["crosstalk"] = _crosstalk(_array("crosstalk", options.crosstalk), counts.n_photons)
    if options.sample is not None:
        changes["metadata"] = {**counts.metadata, "sample": str(options.sample)}
    return replace(counts, **changes) if changes else counts


def with_gate(counts: Counts, options: ReadOptions, always: bool = False) -> Counts:
    """Gated if the options ask for it. A file's histograms are `always` gated."""
    if counts.histograms is None:
        for name in options.given(*GATING):
            raise InputError(f"{flag(name)} needs histograms of delays, and these counts have none")
    elif always or options.given(*GATING):
        gate = options.gate or counts.metadata.get(GATE)
        if options.window and options.gate:
            raise InputError("give --gate or --window, not both")
        if options.window:
            top = find_peak(counts.histograms, counts.pulse_rate).delay
            gate = top - options.window / 2, top + options.window / 2
        counts = gated(
            counts,
            None if isinstance(gate, str) else gate,
            accidentals=options.background or False,
            side_peaks=bool(options.side_peaks),
        )
    return assume_unpolarized(counts) if options.unpolarized else counts


def with_handedness(counts: Counts, handedness: Handedness | None) -> Counts:
    """The counts if R means this ket. Kets that a file spelt out are only renamed."""
    if handedness is None or handedness == counts.handedness:
        return counts
    if counts.metadata.get("projectors") == "kets":
        labels = labels_of(counts.kets, handedness)
        return replace(counts, handedness=handedness, labels=labels)
    return counts.with_handedness(handedness)


def _array(name: str, values: ArrayLike) -> Any:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be real numbers, in rows of equal length") from None


def _crosstalk(given: Any, n_qubits: int) -> Any:
    if given.ndim > 1:
        return np.broadcast_to(given, (n_qubits, 2, 2)) if given.shape == (2, 2) else given
    if given.size not in (1, n_qubits) or not ((given >= 0) & (given < 0.5)).all():
        raise InputError(
            "crosstalk is the share of light that leaves by the wrong port, below 0.5: "
            f"one number, one for each of the {n_qubits} qubit(s), or a matrix"
        )
    leaks = np.broadcast_to(given, (n_qubits,))[:, None, None]
    return (1 - leaks) * np.eye(2) + leaks * (1 - np.eye(2))
