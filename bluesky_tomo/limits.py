"""Checks of a measurement's size. The limits lie far above real use, and catch typing slips."""

import math
from numbers import Integral, Real
from typing import Any

from bluesky_tomo.errors import InputError

SHORTEST_EXPOSURE, LONGEST_TIME = 1e-9, 1e6
MOST_REPEATS = 100_000
# A run's events are all kept in memory while it is analysed.
MOST_EVENTS = 1_000_000
MOST_RUNS = 1_000_000


def positive(name: str, value: Any, most: float = math.inf, unit: str = "") -> float:
    """An argument, if it is a finite number above zero and within its limit."""
    number: Any = value
    if not isinstance(value, Real) or not 0 < number < 1e300:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    if number > most:
        raise InputError(f"{name} must be at most {most:,.0f}{unit}, not {number:,}")
    return float(value)


def positive_integer(name: str, value: Any, most: int) -> int:
    """An argument, if it is 1, 2, 3, ... and within its limit."""
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {value!r}")
    if int(value) > most:
        raise InputError(f"{name} must be at most {most:,}, not {int(value):,}")
    return int(value)


def checked_exposure(value: Any, name: str = "exposure") -> float:
    """Seconds for one count."""
    if (seconds := positive(name, value, LONGEST_TIME, " seconds")) < SHORTEST_EXPOSURE:
        raise InputError(f"{name} must be at least {SHORTEST_EXPOSURE:g} seconds, not {value!r}")
    return seconds
