"""The choices that shape an analysis."""

from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, from_parts, read_only, to_parts

Method: TypeAlias = Literal["mle", "james", "linear"]
Errors: TypeAlias = Literal["bootstrap", "propagate", "none"]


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
        for name in ("accidentals", "drift", "fit_efficiency", "widen"):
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

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for JSON."""
        data = {each.name: getattr(self, each.name) for each in fields(self)}
        if isinstance(self.target, np.ndarray):
            data["target"] = to_parts(self.target)
        # Text, because catalogs and JavaScript round integers above 2^53.
        return data | {"seed": None if self.seed is None else str(self.seed)}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        seed = data.get("seed")
        return cls.from_keywords(**data | {"seed": None if seed is None else int(seed)})
