"""Arrays in the files of NumPy, MATLAB and HDF5. Nothing is unpickled."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.layouts.named_values import chosen_tables
from bluesky_tomo.formats.layouts.source import ZIP, Source, as_damage, extra, packed_names
from bluesky_tomo.formats.options import ReadOptions
from bluesky_tomo.formats.parsing import MAX_BYTES, MAX_NESTING, Unread
from bluesky_tomo.formats.tables import Table

MAX_NUMBERS = 2**24
_NPY, _NPZ = "a NumPy array (.npy)", "a NumPy archive (.npz)"
_MAT, _HDF5 = "a MATLAB file (.mat)", "an HDF5 file"
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_MAT_FLAGS, _MAT_ARRAY, _MAT_COMPRESSED = 6, 14, 15
_MAT_TYPES = {*range(1, 8), 9, *range(12, 19)}
_MAT_SPARSE, _MAT_COMPLEX = 5, 0x800
_PICKLED = Unread("it holds pickled objects, which are never loaded")
_TOO_LARGE = Unread(f"it is over the limit of {MAX_NUMBERS:,} numbers")


def recognise(source: Source) -> str | None:
    """By the first bytes."""
    data = source.data
    if data.startswith(b"\x93NUMPY"):
        return _NPY
    if data.startswith(ZIP):
        names = packed_names(source)
        return _NPZ if names and all(each.endswith(".npy") for each in names) else None
    # MATLAB's version 7.3 is HDF5 after a heading of its own.
    if any(data.startswith(_HDF5_MARK, start) for start in (0, 512, 1024, 2048)):
        return _HDF5
    return _MAT if data.startswith(b"MATLAB 5.0 MAT-file") else None


def read(source: Source, options: ReadOptions) -> list[Table]:
    """The array that holds the counts, with the labels and times beside it."""
    return chosen_tables(arrays_in(source), options)


def arrays_in(source: Source) -> dict[str, Any]:
    """The file's arrays by name, in a dictionary for each group or structure."""
    kind = recognise(source) or _NPY
    load = {_NPY: _npy, _NPZ: _npz, _MAT: _mat, _HDF5: _hdf5}[kind]
    with as_damage(kind.split(maxsplit=1)[1]), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return load(source.data)


def _npy(data: bytes) -> dict[str, Any]:
    return {"": _numpy_array(io.BytesIO(data))}


def _npz(data: bytes) -> dict[str, Any]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {
            name.removesuffix(".npy"): _numpy_array(io.BytesIO(archive.read(name)))
            for name in archive.namelist()
        }


def _numpy_array(file: io.BytesIO) -> Any:
    form = np.lib.format
    first = form.read_magic(file)[0] == 1
    shape, _, dtype = (form.read_array_header_1_0 if first else form.read_array_header_2_0)(file)
    if dtype.hasobject or _is_too_large(shape, dtype):
        return _PICKLED if dtype.hasobject else _TOO_LARGE
    file.seek(0)
    return _plain(np.load(file, allow_pickle=False), 0)


def _mat(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    _check_elements(memoryview(data)[128:], "<" if data[126:128] == b"IM" else ">", MAX_BYTES)
    values = loadmat(io.BytesIO(data), simplify_cells=True)
    return _plain({name: each for name, each in values.items() if not name.startswith("__")}, 0)


def _check_elements(data: memoryview, order: str, left: int, depth: int = 0) -> int:
    """Check what SciPy takes on trust, and return how many more bytes may be unpacked.

    An element of a .mat file is a type, a size and its bytes, which may be more elements. SciPy
    unpacks any amount, and an unknown type or a missing part crashes it.
    """
    start, kinds = 0, []
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:
            # Up to four bytes are packed in with their type and size.
            kind, size = kind & 0xFFFF, 0
        inside = data[start + 8 : start + 8 + size]
        if kind not in _MAT_TYPES or len(inside) < size or depth > 2 * MAX_NESTING:
            raise ValueError("an element is of no known type, or is cut short")
        if kind == _MAT_COMPRESSED:
            inside = memoryview(zlib.decompressobj().decompress(inside, left + 1))
            if (left := left - len(inside)) < 0:
                raise InputError(f"unpacked, it is over the limit of {MAX_BYTES // 2**20} MiB")
        if kind in (_MAT_ARRAY, _MAT_COMPRESSED):
            left = _check_elements(inside, order, left, depth + 1)
        start += 8 + size + (-size % 8) * (kind != _MAT_COMPRESSED)
        kinds.append(kind)
    if kinds[:1] == [_MAT_FLAGS] and depth:
        flags = struct.unpack_from(f"{order}I", data, 8)[0]
        # After its flags, shape and name, an array of text or numbers has its parts.
        parts = (3 if flags & 0xFF == _MAT_SPARSE else 1) + bool(flags & _MAT_COMPLEX)
        if flags & 0xFF in range(4, 16) and (
            len(kinds) != 3 + parts or {_MAT_ARRAY, _MAT_COMPRESSED} & set(kinds)
        ):
            raise ValueError("an array lacks a part")
    return left


def _hdf5(data: bytes) -> dict[str, Any]:
    h5py = extra("h5py")
    values: dict[str, Any] = {}
    left = MAX_BYTES

    def visit(path: str, item: Any) -> None:
        nonlocal left
        *groups, name = path.split("/")
        if not isinstance(item, h5py.Dataset) or len(groups) > MAX_NESTING or path.startswith("#"):
            return
        if item.external or item.is_virtual:
            value: Any = Unread("its numbers are kept in another file")
        elif item.shape is None or _is_too_large(item.shape, item.dtype) or item.nbytes > left:
            value = _TOO_LARGE
        else:
            left -= item.nbytes
            array = np.asarray(item[()])
            # MATLAB stores its arrays with the axes reversed, and its text as numbers.
            matlab = item.attrs.get("MATLAB_class")
            value = None if matlab == b"char" else _plain(array.T if matlab else array, len(groups))
        group = values
        for each in groups:
            group = group.setdefault(each, {})
        group[name] = value
        # The labels may be an attribute of the counts.
        for key in item.attrs:
            if 1 < math.prod(item.attrs.get_id(key).shape or ()) <= MAX_NUMBERS:
                texts = _plain(np.asarray(item.attrs[key]), len(groups))
                if isinstance(texts, list) and str(group.get(key)) != str(texts):
                    group[f"{name}.{key}" if key in group else key] = texts

    with h5py.File(io.BytesIO(data), "r") as file:
        # This follows no link to another file.
        file.visititems(visit)
    return values


def _is_too_large(shape: tuple[int, ...], dtype: Any) -> bool:
    return math.prod(shape) > MAX_NUMBERS or math.prod(shape) * dtype.itemsize > MAX_BYTES


def _plain(value: Any, depth: int) -> Any:
    """With structures as dictionaries, and only numbers left in arrays."""
    if depth > MAX_NESTING:
        raise InputError(f"its values are nested deeper than the limit of {MAX_NESTING}")
    if isinstance(value, np.ndarray):
        if value.size > MAX_NUMBERS:
            return _TOO_LARGE
        if value.dtype.names == ("real", "imag"):
            return value["real"] + 1j * value["imag"]
        if value.dtype.names:
            value = {name: value[name] for name in value.dtype.names}
        elif value.dtype.kind in "iufc":
            return value
        else:
            value = value.squeeze().tolist()
    if isinstance(value, dict):
        return {name: _plain(each, depth + 1) for name, each in value.items()}
    if isinstance(value, list):
        return [_plain(each, depth + 1) for each in value]
    if isinstance(value, bytes | str):
        return (value.decode(errors="replace") if isinstance(value, bytes) else value).strip()
    return value if isinstance(value, int | float | complex) else None
