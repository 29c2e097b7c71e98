"""Figures from James, Kwiat, Munro and White (2001), and optics written from its equations."""

import numpy as np

# Table 1 and the counts of Section III: label, (h1, q1, h2, q2), coincidences.
TABLE = [
    ("HH", (45, 0, 45, 0), 34749),
    ("HV", (45, 0, 0, 0), 324),
    ("VV", (0, 0, 0, 0), 35805),
    ("VH", (0, 0, 45, 0), 444),
    ("RH", (22.5, 0, 45, 0), 16324),
    ("RV", (22.5, 0, 0, 0), 17521),
    ("DV", (22.5, 45, 0, 0), 13441),
    ("DH", (22.5, 45, 45, 0), 16901),
    ("DR", (22.5, 45, 22.5, 0), 17932),
    ("DD", (22.5, 45, 22.5, 45), 32028),
    ("RD", (22.5, 0, 22.5, 45), 15132),
    ("HD", (45, 0, 22.5, 45), 17238),
    ("VD", (0, 0, 22.5, 45), 13171),
    ("VL", (0, 0, 22.5, 90), 17170),
    ("HL", (45, 0, 22.5, 90), 16722),
    ("RL", (22.5, 0, 22.5, 90), 33586),
]
LABELS = [label for label, _, _ in TABLE]
ANGLES = np.array([angles for _, angles, _ in TABLE], dtype=float).reshape(16, 2, 2)
COUNTS = [count for _, _, count in TABLE]

KETS = {
    "H": np.array([1, 0]),
    "V": np.array([0, 1]),
    "D": np.array([1, 1]) / 2**0.5,
    "A": np.array([1, -1]) / 2**0.5,
    "R": np.array([1, -1j]) / 2**0.5,
    "L": np.array([1, 1j]) / 2**0.5,
}


def qwp_matrix(degrees):
    cos, sin = np.cos(np.radians(2 * degrees)), np.sin(np.radians(2 * degrees))
    return np.array([[1j - cos, sin], [sin, 1j + cos]]) / 2**0.5


def hwp_matrix(degrees):
    cos, sin = np.cos(np.radians(2 * degrees)), np.sin(np.radians(2 * degrees))
    return np.array([[cos, -sin], [-sin, -cos]])
