"""Parsed values as arrays, with messages that name what is wrong."""

from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.numerals import to_complex
from bluesky_tomo.formats.text import plain, shown
from bluesky_tomo.optics.arrays import Complex, Real


def complex_array(name: str, value: Any) -> Complex:
    """Nested lists of numbers, which may be written as text."""

    def converted(each: Any) -> Any:
        if isinstance(each, list):
            return [converted(inner) for inner in each]
        number = to_complex(plain(each)) if isinstance(each, str) else each
        if isinstance(number, bool) or not isinstance(number, int | float | complex):
            raise InputError(f"{name} must hold numbers, not {shown(each)}")
        return number

    numbers = converted(value)
    try:
        array = np.array(numbers, complex)
    except (ValueError, OverflowError):
        sizes = (
            [np.size(np.array(row, object)) for row in numbers] if isinstance(numbers, list) else []
        )
        odd = next((row for row, size in enumerate(sizes) if size != sizes[0]), None)
        if odd is None:
            raise InputError(f"{name} is no array of finite numbers") from None
        raise InputError(
            f"row {odd + 1} of {name} has {sizes[odd]} numbers, but row 1 has {sizes[0]}"
        ) from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite numbers")
    return array


def real_array(name: str, value: Any) -> Real:
    """Nested lists of real numbers."""
    array = complex_array(name, value)
    if array.imag.any():
        raise InputError(f"{name} must hold real numbers")
    return array.real


def whole_number(name: str, value: Any, most: int) -> int:
    """A number from 1 to `most`."""
    number = real_array(name, value)
    if number.ndim or float(number) not in range(1, most + 1):
        raise InputError(f"{name} must be a whole number from 1 to {most}, not {shown(value)}")
    return int(number)
