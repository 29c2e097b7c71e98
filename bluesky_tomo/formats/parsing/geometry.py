"""The analyzers' geometry as text, such as "order=hwp-qwp,port=H,qwp1_retardance=94"."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics import Geometry

_PLATES = ("hwp", "qwp")
_OF_ANALYZER = ("order", "port", "zero")
_OF_PLATE = ("sense", "offset", "retardance")
_ENTRY = re.compile(r"(?:(hwp|qwp)_?(\d)?[_.])?([a-z]+?)_?(\d)?=(.+)", re.ASCII)


def parse_geometry(
    text: str, n_qubits: int, usual: Sequence[Geometry] = (), name: str = "paper"
) -> list[Geometry]:
    """One geometry for each analyzer. An entry for one analyzer or plate overrides one for all.

    The text says what differs from the `usual` ones, which are called `name`.
    """
    words = re.split(r"[,;\s]+", re.sub(r" ?= ?", "=", text))
    entries: dict[tuple[int, str, str], Any] = {}
    for word in (each for each in words if each not in ("", name)):
        where, value = _entry(word, name)
        if where[0] > n_qubits:
            raise InputError(f"geometry: {word!r} is for analyzer {where[0]} of only {n_qubits}")
        if entries.setdefault(where, value) != value:
            raise InputError(f"geometry: {word.partition('=')[0]} is given twice")
    analyzers = list(usual) or [Geometry()] * n_qubits
    for (number, plate, key), value in sorted(entries.items()):
        for qubit in [number - 1] if number else range(n_qubits):
            changes = {key: value}
            if key in _OF_PLATE:
                changes = {
                    each: replace(getattr(analyzers[qubit], each), **changes)
                    for each in ([plate] if plate else _PLATES)
                }
            analyzers[qubit] = replace(analyzers[qubit], **changes)
    return analyzers


def geometry_text(
    analyzers: Sequence[Geometry], usual: Sequence[Geometry] = (), name: str = "paper"
) -> str:
    """The inverse of `parse_geometry`."""
    words = []
    for plate, key in [
        *(("", key) for key in _OF_ANALYZER),
        *((plate, key) for key in _OF_PLATE for plate in _PLATES),
    ]:
        values, defaults = (
            [getattr(getattr(each, plate) if plate else each, key) for each in geometry]
            for geometry in (analyzers, usual or [Geometry()] * len(analyzers))
        )
        differing = [(at + 1, x) for at, x in enumerate(values) if x != defaults[at]]
        shared = differing and len(set(values)) == 1
        for number, value in [("", values[0])] if shared else differing:
            words.append(f"{plate}{number}_{key}={value:g}" if plate else f"{key}{number}={value}")
    return ",".join(words).replace("hwp_sense=-1,qwp_sense=-1", "sense=-1") or name


def _entry(word: str, usual: str) -> tuple[tuple[int, str, str], Any]:
    """((analyzer, plate, key), value), with 0 for all analyzers and "" for both plates."""
    if found := _ENTRY.fullmatch(word):
        plate, key, value = found[1] or "", found[3], found[5]
        number = found[2] or found[4]
        where = int(number or 0), plate, key
        if number == "0":
            raise InputError(f"geometry: in {word!r}, the analyzers are numbered from 1")
        if key in _OF_ANALYZER and not plate:
            return where, value.upper() if key == "port" else value.lower()
        if key == "sense" and value in ("1", "+1", "-1"):
            return where, int(value)
        if key in ("offset", "retardance") and plate:
            if not re.fullmatch(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?", value, re.ASCII):
                raise InputError(f"geometry: {word!r} must give a number of degrees")
            if key == "retardance" and abs(float(value)) < 7:
                raise InputError(
                    f"geometry: {word!r} must be in degrees, not in waves or radians. A perfect "
                    "quarter-wave plate has 90"
                )
            return where, float(value)
    raise InputError(
        f"geometry is {usual!r}, or what differs from it, such as 'zero=horizontal,port=H,"
        f"order=hwp-qwp,sense=-1,hwp1_offset=2.5,qwp_retardance=94'; not {word!r}"
    )
