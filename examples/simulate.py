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


def write_plate(name, degrees, noise, photons):
    """The same for a quarter-wave plate, whose fast axis counts from the vertical toward D."""
    fast = np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
    plate = np.outer(fast, fast) - 1j * (np.eye(2) - np.outer(fast, fast))
    rng = np.random.default_rng(1)
    about = f"a quarter-wave plate at {degrees} degrees, which depolarizes {noise:.0%} of the light"
    lines = [f"# Simulated: {about}.", "input,projection,counts"]
    for sent, seen in product(KETS, repeat=2):
        chance = (1 - noise) * abs(np.vdot(KETS[seen], plate @ KETS[sent])) ** 2 + noise / 2
        lines.append(f"{sent},{seen},{rng.poisson(photons * chance)}")
    Path(__file__).with_name(name).write_text("\n".join(lines) + "\n", encoding="utf-8")


write_plate("process.csv", 30, 0.03, 10_000)
write("counts.csv", "HH + exp(0.3i) VV", [1, 0, 0, np.exp(0.3j)], 0.04, 4000)
write("ghz.csv", "HHH + VVV", [1, 0, 0, 0, 0, 0, 0, 1], 0.1, 2000)
write("six.csv", "HH + VV", [1, 0, 0, 1], 0.04, 4000, ["HH", "HV", "DD", "DA", "RR", "RL"])
