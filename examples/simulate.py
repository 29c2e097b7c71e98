"""Write the simulated tables of this folder again. It needs only NumPy."""

from functools import reduce
from itertools import product
from pathlib import Path

import numpy as np

S = 0.5**0.5
KETS = {"H": [1, 0], "V": [0, 1], "D": [S, S], "A": [S, -S], "R": [S, -1j * S], "L": [S, 1j * S]}


def write(name, about, ket, noise, pairs, labels=None):
    """Poisson counts of a ket with a share of white noise, through perfect plates."""
    ket, rng = np.array(ket) / np.linalg.norm(ket), np.random.default_rng(1)
    labels = labels or map("".join, product(KETS, repeat=len(ket).bit_length() - 1))
    lines = [f"# Simulated: {about}, with {noise:.0%} of white noise.", "projection,counts"]
    for label in labels:
        passed = reduce(np.kron, [KETS[letter] for letter in label])
        chance = (1 - noise) * abs(np.vdot(passed, ket)) ** 2 + noise / len(ket)
        lines.append(f"{label},{rng.poisson(pairs * chance)}")
    Path(__file__).with_name(name).write_text("\n".join(lines) + "\n", encoding="utf-8")


write("counts.csv", "HH + exp(0.3i) VV", [1, 0, 0, np.exp(0.3j)], 0.04, 4000)
write("ghz.csv", "HHH + VVV", [1, 0, 0, 0, 0, 0, 0, 1], 0.1, 2000)
write("six.csv", "HH + VV", [1, 0, 0, 1], 0.04, 4000, ["HH", "HV", "DD", "DA", "RR", "RL"])
