"""A target state or process from a file."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats import parsing
from bluesky_tomo.formats.tables import measured, text_rows
from bluesky_tomo.optics.arrays import Complex


def read_state(path: Path) -> Complex:
    """A ket or a matrix: from a result's JSON, a NumPy file, a list, or rows of complex numbers."""
    data = parsing.read_bytes(path)
    try:
        if data.startswith(b"\x93NUMPY"):
            state = np.load(io.BytesIO(data), allow_pickle=False).astype(complex)
        elif "\0" in (text := parsing.decode(data).strip()):
            raise InputError("it is neither text nor a .npy file. Save the matrix as one of those")
        else:
            state = _from_text(text)
        if state.size == 0:
            raise InputError("it is empty")
    except (ValueError, TypeError, EOFError, MemoryError) as error:
        raise InputError(f"{path} holds no ket or matrix: {error}") from None
    is_one_operator = state.ndim == 3 and state.shape[1] == state.shape[2] > 1
    return state.ravel() if 1 in state.shape and not is_one_operator else state


def _from_text(text: str) -> Complex:
    if text.startswith("{"):
        parts: Any = parsing.parse_json(text)
        parts = parts.get("choi") or parts.get("rho", parts)
        if not isinstance(parts, dict) or "real" not in parts:
            raise InputError("it needs the keys 'real' and 'imag', at the top or under 'rho'")
        real = parsing.real_array("'real'", parts["real"])
        imag = parsing.real_array("'imag'", parts.get("imag", (0 * real).tolist()))
        if imag.shape != real.shape:
            raise InputError("'real' and 'imag' differ in shape")
        return real + 1j * imag
    if re.match(r"(?:np\.)?(?:array\()?\[", text):
        return parsing.complex_array("the state", parsing.literal(text))
    bare = re.sub(r"(?m)^[ \t]*+#.*|;[ \t]*+$", "", text)
    separator = next((each for each in ";\t," if each in bare), " ")
    rows = [
        [cell.rstrip(",;").replace(",", ".") for cell in cells if cell]
        for _, cells in measured(text_rows(text, separator))
    ]
    return parsing.complex_array("the state", rows)
