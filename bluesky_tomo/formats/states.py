"""A target state from a file."""

import json
from pathlib import Path

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.text import read_text
from bluesky_tomo.optics.arrays import Complex


def read_state(path: Path) -> Complex:
    """A ket or a matrix: from a result's JSON, a NumPy file, or rows of complex numbers."""
    try:
        if path.suffix.lower() == ".npy":
            return np.load(path, allow_pickle=False).astype(complex)
        text = read_text(path).strip()
        if text.startswith("["):
            return np.array(json.loads(text), dtype=complex)
        if text.startswith("{"):
            parts = json.loads(text)
            parts = parts.get("rho", parts)
            return np.array(parts["real"], float) + 1j * np.array(parts.get("imag", 0), float)
        lines = text.replace("i", "j").replace(",", " ").splitlines()
        return np.loadtxt(lines, dtype=complex)
    except (ValueError, KeyError, TypeError, OSError) as error:
        raise InputError(f"{path} holds no ket or density matrix: {error}") from None
