"""The choices that shape an analysis."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, dagger, from_parts, read_only, to_parts
from bluesky_tomo.optics.channels import choi_state, gate_advice, named_gate
from bluesky_tomo.optics.foreign import plain_state
from bluesky_tomo.optics.states import density_matrix, named_ket, qubits_of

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
class Reference:
    """What the empty bench does to light.

    Attributes
    ----------
    unitary
        Its nearest unitary, in the paper's handedness.
    error
        That one's RMS error, as half an angle on the Poincare sphere, in radians.
    fidelity
        How well the unitary describes the bench.
    source
        The run or the file that it comes from.
    plates
        The calibration that it was analysed with, as `plates_of` names it.
    """

    unitary: Complex
    error: float
    fidelity: float
    source: str
    plates: str

    @staticmethod
    def plates_of(corrections: Mapping[str, str]) -> str:
        """Which plates a result with these corrections took the bench to have."""
        otherwise = "fitted plates" if "fitted_plates" in corrections else "no plate calibration"
        return corrections.get("calibration", otherwise)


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
    qubits: tuple[int, ...] | None = None
    frame: Complex | None = None
    incomplete: bool = False
    lossy: bool = False
    reference: Reference | None = None
    intensities: bool = False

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
        for name in (each.name for each in fields(self) if each.type is bool):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if not isinstance(self.angle_error, Real) or not 0 <= self.angle_error < np.inf:
            raise InputError(f"angle_error must be 0 degrees or more, not {self.angle_error!r}")
        object.__setattr__(self, "angle_error", float(self.angle_error))
        for name, check in _CHECKS.items():
            try:
                if getattr(self, name) is not None:
                    object.__setattr__(self, name, check(getattr(self, name)))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Self:
        """Options from a user's keywords, refusing those that are not options."""
        known = [each.name for each in fields(cls)]
        for name in keywords.keys() - known:
            close = get_close_matches(name.lower(), known, 1)
            advice = f"did you mean {close[0]}?" if close else f"use {', '.join(known)}"
            advice = "pass assume_unpolarized(counts)" if name == "unpolarized" else advice
            raise InputError(f"unknown analysis option {name!r}: {advice}")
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
        data |= {key: to_parts(each) for key, each in data.items() if isinstance(each, np.ndarray)}
        data |= {key: list(each) for key, each in data.items() if isinstance(each, tuple)}
        if self.reference is not None:
            data["reference"] = vars(self.reference) | {"unitary": to_parts(self.reference.unitary)}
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


def _target(given: Any) -> str | Complex:
    """It may be a state or a process, since the counts are not known yet."""
    if isinstance(given, str):
        try:
            if named_gate(given, 1) is None:
                named_ket(given, None)
        except InputError as error:
            advice = gate_advice(given)
            hint = f". For a process: {advice}" if advice.endswith("?") else ""
            raise InputError(f"{error}{hint}") from None
        return given
    array = _numbers(plain_state(given), "it must be a name, a ket or a density matrix")
    if array.ndim == 3 or _is_unitary(array):
        choi_state(array, qubits_of(array[0]))
        return array
    try:
        density_matrix(array, qubits_of(array))
    except InputError as error:
        if array.ndim != 2 or array.shape[0] != array.shape[1]:
            raise
        raise InputError(
            f"{error}. If it is meant as a process, it is not unitary: give a lossy Jones matrix "
            "as a list of one Kraus operator"
        ) from None
    return array


def _is_unitary(array: Complex) -> bool:
    """Up to a factor, and to the rounding of typed numbers."""
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not np.isfinite(array).all():
        return False
    strengths = np.linalg.svd(array, compute_uv=False)
    return bool(array.size and strengths[-1] > 0.99 * strengths[0])


def _reference(given: Any) -> Reference:
    if isinstance(given, Reference):
        return given
    if hasattr(given, "as_reference"):
        return given.as_reference()
    wanted = "it must be the result of a process tomography of the empty bench"
    if not isinstance(given, dict) or given.keys() != {each.name for each in fields(Reference)}:
        raise InputError(wanted)
    return replace(Reference(**given), unitary=_numbers(given["unitary"], wanted))


def _frame(given: Any) -> Complex:
    if hasattr(given, "compensation") and (given := given.compensation) is None:
        raise InputError("that result has no compensation: analyse its counts with a target")
    wanted = "it must be a result, a compensation, or one 2 x 2 unitary per qubit"
    array = _numbers(getattr(given, "frame", given), wanted)
    if (
        array.shape[1:] != (2, 2)
        or not abs(array @ dagger(array) - np.eye(2)).max(initial=0) < 1e-3
    ):
        raise InputError(wanted)
    if abs(array @ dagger(array) - np.eye(2)).max(initial=0) < 1e-12:
        return array
    # They may have been typed with a few decimals.
    left, _, right = np.linalg.svd(array)
    return read_only(left @ right)


def _numbers(given: Any, refusal: str) -> Complex:
    try:
        return read_only(np.array(from_parts(given) if isinstance(given, dict) else given, complex))
    except (TypeError, ValueError, KeyError):
        raise InputError(refusal) from None


def _qubits(given: Any) -> tuple[int, ...]:
    listed = list(given) if isinstance(given, Iterable) else [given]
    whole = all(isinstance(each, Integral) and not isinstance(each, bool) for each in listed)
    if not listed or not whole or min(listed) < 0 or len(set(listed)) < len(listed):
        raise InputError(f"give different whole numbers from 0, such as [0, 2], not {given!r}")
    return tuple(map(int, listed))


_CHECKS = {"target": _target, "frame": _frame, "qubits": _qubits, "reference": _reference}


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
