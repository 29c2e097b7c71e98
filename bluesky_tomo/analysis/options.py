"""The choices that shape an analysis."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, from_parts, read_only, to_parts

Method: TypeAlias = Literal["mle", "james", "linear"]
Errors: TypeAlias = Literal["bootstrap", "propagate", "none"]

TOLERANCES = {
    "zero": 0.25,
    "retardance": 2.0,
    "brightness": 0.01,
    "coupling": 0.005,
    "efficiency": 0.03,
}
"""The RMS errors of an ordinary bench: degrees for the plates, and fractions for the rest."""
_LARGEST_TOLERANCES = {
    "zero": 10.0,
    "retardance": 30.0,
    "brightness": 0.3,
    "coupling": 0.3,
    "efficiency": 0.5,
}
MOST_RESAMPLES = 1_000_000


@dataclass(frozen=True, eq=False)
class Options:
    """The keyword arguments of `analyze`, which describes them."""

    method: Method = "mle"
    errors: Errors = "bootstrap"
    target: str | Complex | None = None
    resamples: int | None = None
    angle_error: float = 0.0
    seed: int | None = None
    accidentals: bool = False
    drift: bool = False
    fit_efficiency: bool = False
    widen: bool = False
    tolerances: Mapping[str, float] | Literal["none"] | None = None
    fit_plates: bool = False
    exclude: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, choices in (("method", get_args(Method)), ("errors", get_args(Errors))):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {choices}, not {getattr(self, name)!r}")
        for name, least in (("resamples", 2), ("seed", 0)):
            value = getattr(self, name)
            if value is None:
                continue
            if not isinstance(value, Integral) or int(value) < least:
                raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
            object.__setattr__(self, name, int(value))
        if (self.resamples or 0) > MOST_RESAMPLES:
            raise InputError(f"resamples is limited to {MOST_RESAMPLES:,}, not {self.resamples:,}")
        object.__setattr__(self, "tolerances", checked_tolerances(self.tolerances))
        object.__setattr__(self, "exclude", _setting_names(self.exclude))
        for name in ("accidentals", "drift", "fit_efficiency", "widen", "fit_plates"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if not isinstance(self.angle_error, Real) or not 0 <= self.angle_error < np.inf:
            raise InputError(f"angle_error must be 0 degrees or more, not {self.angle_error!r}")
        object.__setattr__(self, "angle_error", float(self.angle_error))
        if (target := self.target) is not None and not isinstance(target, str):
            try:
                numbers = from_parts(target) if isinstance(target, dict) else target
                object.__setattr__(self, "target", read_only(np.array(numbers, dtype=complex)))
            except (TypeError, ValueError, KeyError):
                raise InputError("target must be a name, a ket or a density matrix") from None

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Self:
        """Options from a user's keywords, refusing those that are not options."""
        known = [each.name for each in fields(cls)]
        for name in keywords.keys() - known:
            raise InputError(f"unknown analysis option {name!r}: use {', '.join(known)}")
        return cls(**keywords)

    def tolerance(self, source: str) -> float:
        """The RMS error that is assumed of one of `TOLERANCES`, until the data say otherwise."""
        given = self.tolerances if isinstance(self.tolerances, Mapping) else {}
        if source == "coupling" and "brightness" in given:
            return given.get(source, given["brightness"] / 2)
        return given.get(source, TOLERANCES[source])

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for JSON."""
        data = {each.name: getattr(self, each.name) for each in fields(self)}
        if isinstance(self.target, np.ndarray):
            data["target"] = to_parts(self.target)
        data["exclude"] = list(self.exclude)
        # Text, because catalogs and JavaScript round integers above 2^53.
        return data | {"seed": None if self.seed is None else str(self.seed)}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        values = dict(data)
        if values.get("seed") is not None:
            values["seed"] = int(values["seed"])
        return cls.from_keywords(**values)


def checked_tolerances(given: Any) -> dict[str, float] | Literal["none"] | None:
    """Tolerances from a mapping, from "none", or from text such as "zero=0.1,brightness=2%"."""
    if given is None:
        return None
    if given is False or (isinstance(given, str) and given.strip().lower() == "none"):
        return "none"
    if isinstance(given, str):
        given = dict(map(_named_number, given.split(",")))
    if not isinstance(given, Mapping):
        raise InputError(f'tolerances must be "none", or sizes by name, not {given!r}')
    for name, size in given.items():
        if name not in TOLERANCES:
            raise InputError(f"tolerances: {name!r} is none of {', '.join(TOLERANCES)}")
        largest = _LARGEST_TOLERANCES[name]
        if isinstance(size, bool) or not isinstance(size, Real) or not 0 <= float(size) <= largest:
            unit = "degrees" if largest > 1 else "as a fraction (1% is 0.01)"
            raise InputError(
                f"tolerances: {name} must be from 0 to {largest:g} {unit}, not {size!r}"
            )
    return {name: float(given[name]) for name in TOLERANCES if name in given} or None


def _named_number(text: str) -> tuple[str, float]:
    name, _, number = (each.strip() for each in text.partition("="))
    percent = number.endswith("%") and name not in ("zero", "retardance")
    try:
        return name, float(number[:-1]) / 100 if percent else float(number)
    except ValueError:
        raise InputError(
            f"tolerances: cannot read {text.strip()!r}. Write such as "
            "zero=0.25,retardance=2,brightness=0.01, or none"
        ) from None


def _setting_names(given: Any) -> tuple[str, ...]:
    names = [given] if isinstance(given, str | Integral) else given
    if names is None:
        return ()
    if isinstance(names, Iterable):
        names = list(names)
        if all(isinstance(each, str | Integral) for each in names):
            return tuple(part.strip() for each in names for part in str(each).split(","))
    raise InputError(f"exclude must be a list of labels or setting numbers, not {given!r}")
