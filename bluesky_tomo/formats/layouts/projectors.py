"""What --projectors gives: labels, or kets or plate angles in a file or an array."""

import os
import re
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.layouts import array_files
from bluesky_tomo.formats.layouts.candidates import as_array
from bluesky_tomo.formats.layouts.source import Source
from bluesky_tomo.formats.options import ReadOptions
from bluesky_tomo.formats.parsing import (
    complex_array,
    is_basis,
    is_label,
    is_number,
    literal,
    read_bytes,
    shown,
)
from bluesky_tomo.formats.tables import (
    Columns,
    Heading,
    Order,
    Table,
    find_separator,
    find_table,
    measured,
    plate_readings,
    text_rows,
)
from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.states import MAX_QUBITS

# Room for amplitudes that were typed with two decimals.
_ROUNDING = 0.02
_HEADINGS = (
    "Head each qubit's H and V amplitudes alpha_1, beta_1 and so on. Angles need a text file like "
    "this, with (rad) after each heading if they are in radians, and --geometry for the analyzers:"
    "\n    hwp1,qwp1\n    0,0\n    22.5,45"
)


def read_order(given: Any) -> Order:
    """From text, labels or kets, or from a file, or from one file for each qubit."""
    try:
        if isinstance(given, str | os.PathLike):
            text = os.fspath(given)
            given = [text] if _split_name(text) else text.split(",")
            if not all(map(_split_name, given)):
                return Order.from_text(text)
        if isinstance(given, list | tuple) and all(isinstance(x, str | os.PathLike) for x in given):
            files = [_split_name(os.fspath(each)) for each in given]
            if not files or not all(files):
                return Order.from_labels(list(map(str, given)))
            return reduce(Order.times, (_from_file(*each) for each in files if each))
        return Order(kets=_kets(complex_array("it", np.asarray(given, object).tolist())))
    except InputError as error:
        raise InputError(f"--projectors: {error}") from None


def _split_name(text: str) -> tuple[Path, str | None] | None:
    """A file, and the name of an array in it from such as kets.npz:alice."""
    for path, name in ((text, None), text.rpartition(":")[::2]):
        # Unlike Path.is_file, this takes a long list for what it is.
        if os.path.isfile(os.path.expanduser(path)):  # noqa: PTH111, PTH113
            return Path(path).expanduser(), name
    return None


def _from_file(path: Path, name: str | None) -> Order:
    source = Source(path, read_bytes(path))
    if not array_files.recognise(source):
        return _from_text((source.text or "").strip())
    values: Any = array_files.arrays_in(source)
    for key in (name or next(iter(values), "") * (len(values) == 1)).strip("/").split("/"):
        if not isinstance(values, dict) or key not in values:
            listed = ", ".join(values) if isinstance(values, dict) else "none"
            raise InputError(f"name the array, as in {path}:NAME; there are {listed}")
        values = values[key]
    if isinstance(values, list) and all(isinstance(each, str) for each in values):
        return Order.from_labels(values)
    if (array := as_array(values)) is None:
        raise InputError(f"{path} holds neither kets nor labels")
    return Order(kets=_kets(array.astype(complex)))


def _from_text(text: str) -> Order:
    if re.match(r"(?:np\.)?(?:array\()?\[", text):
        rows = literal(text)
        if isinstance(rows, list) and all(isinstance(each, str) for each in rows):
            return Order.from_labels(rows)
        return Order(kets=_kets(complex_array("the list", rows)))
    separator = find_separator(text)
    rows = [[cell for cell in cells if cell] for _, cells in measured(text_rows(text, separator))]
    headings = [Heading(cell) for cell in (rows or [[]])[0]]
    if any(each.role in ("hwp", "qwp") for each in headings):
        return _from_angles(find_table(text_rows(text, separator), separator))
    if any(each.role in ("alpha", "beta") for each in headings):
        places = [place for place, each in enumerate(headings) if each.role in ("alpha", "beta")]
        places.sort(key=lambda place: (headings[place].owner or 0, headings[place].role))
        rows = [[row[place] for place in places if place < len(row)] for row in rows[1:]]
    elif all(is_label(cell) or is_basis(cell) for row in rows[-1:] for cell in row):
        rows = rows[any(each.role == "label" for each in headings) :]
        by_qubit = len(rows) > 1 and all(len(cell) == 1 for row in rows for cell in row)
        return Order.from_labels(
            list(map("".join, rows)) if by_qubit else [x for row in rows for x in row]
        )
    elif len(rows) > 1 and not any(map(is_number, rows[0])):
        raise InputError(f"the headings {shown(', '.join(rows[0]))} are not known. {_HEADINGS}")
    rows = [[cell.replace(",", ".") for cell in row] for row in rows]
    array = complex_array("the file", rows)
    has_pairs = any(each.role == "alpha" for each in headings) and array.ndim == 2
    return Order(kets=_kets(array, by_qubit=has_pairs))


def _from_angles(table: Table) -> Order:
    options = ReadOptions()
    if not (columns := Columns(table, options).angles()):
        raise InputError(f"each half-wave plate needs a quarter-wave plate. {_HEADINGS}")
    readings = plate_readings(table, columns, options)
    return Order(kets=readings.astype(complex), are_angles=True)


def _kets(array: Complex, by_qubit: bool = False) -> Complex:
    """(settings, n, 2), from each qubit's amplitudes, or from joint kets or projectors."""
    if array.ndim == 2 and len(array) == 2 < array.shape[1] and array.shape[1] != 4:
        array = array.T
    if array.ndim == 3 and array.shape[0] == array.shape[1] < array.shape[2]:
        # MATLAB stacks matrices along the last axis.
        array = np.moveaxis(array, 2, 0)
    if (
        array.ndim not in (2, 3)
        or array.size == 0
        or array[0].size % 2
        or not np.isfinite(array).all()
    ):
        raise InputError(
            f"kets need a row of finite amplitudes for each setting: not {array.shape}"
        )
    flat = array.reshape(len(array), -1)
    pairs = flat.reshape(len(array), -1, 2)
    # Kets that are not of unit length are typed as [1, -1]; no analyzer has only real ones.
    is_unit = _is_one(np.linalg.norm(pairs, axis=2)) or _is_one(np.linalg.norm(flat, axis=1))
    if not (by_qubit or is_unit or array.imag.any() or np.isin(array.real, (-1, 0, 1)).all()):
        fault = "these numbers are neither unit kets nor projectors, and may be plate angles"
        raise InputError(f"{fault}. {_HEADINGS}")
    are_pairs = by_qubit or flat.shape[1] == 2 or _is_one(np.linalg.norm(pairs, axis=2))
    if are_pairs and pairs.shape[1] <= MAX_QUBITS:
        return pairs
    size = array.shape[-1]
    if (
        size & (size - 1) == 0
        and 1 < size <= 2**MAX_QUBITS
        and _is_one(np.linalg.norm(flat, axis=1))
    ):
        if array.ndim == 2:
            return _factors(array)
        if array.shape[1] == size and _is_one(np.trace(array, axis1=1, axis2=2).real):
            strongest = np.einsum("sii->si", array).real.argmax(axis=1)
            columns = array[np.arange(len(array)), :, strongest]
            return _factors(columns / np.linalg.norm(columns, axis=1, keepdims=True))
    raise InputError(
        f"the {' x '.join(map(str, array.shape))} numbers are neither unit kets nor projectors on "
        "them. Give each qubit's H and V amplitudes under the headings alpha_1, beta_1, ..."
    )


def _factors(kets: Complex) -> Complex:
    """Each qubit's ket in product states (settings, 2^n)."""
    factors = []
    for qubit in range(kets.shape[1].bit_length() - 1):
        matrices = kets.reshape(len(kets), 2**qubit, 2, -1).swapaxes(1, 2).reshape(len(kets), 2, -1)
        vectors, strengths, _ = np.linalg.svd(matrices, full_matrices=False)
        if not _is_one(strengths[:, 0]) or (strengths[:, 1:] > _ROUNDING).any():
            row = strengths[:, 0].argmin() + 1
            raise InputError(
                f"projector {row} is entangled, which separate analyzers cannot measure"
            )
        factors.append(vectors[:, :, 0])
    return np.stack(factors, axis=1)


def _is_one(values: Any) -> bool:
    return bool((abs(values - 1) < _ROUNDING).all())
