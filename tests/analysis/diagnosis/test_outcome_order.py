"""Simulated counts whose columns of outcomes are mixed up."""

from functools import reduce
from itertools import product

import numpy as np
import pytest

from bluesky_tomo import analyze, read_counts

PORTS = {
    "H": np.eye(2),
    "D": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "R": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
}


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ([0, 2, 1, 3], "opposite"),
        ([0, 3, 1, 2], "mixed up"),
        ([0, 4, 2, 6, 1, 5, 3, 7], "opposite"),
    ],
)
def test_the_option_that_is_named_restores_the_counts(tmp_path, columns, words):
    rng, n_qubits = np.random.default_rng(3), len(columns).bit_length() - 1
    ket = rng.normal(size=(len(columns), 2)) @ [1, 1j]
    lines, true = ["basis," + ",".join(map("".join, product("TR", repeat=n_qubits)))], []
    for label in product(PORTS, repeat=n_qubits):
        amplitudes = reduce(np.kron, [PORTS[each] for each in label]).conj() @ ket
        true.append(rng.poisson(1000 * abs(amplitudes) ** 2 + 20))
        lines.append(",".join(["".join(label), *map(str, true[-1][columns])]))
    (path := tmp_path / "counts.csv").write_text("\n".join(lines))
    result = analyze(read_counts(path), resamples=20, seed=1)
    message = next(each.message for each in result.warnings if each.code == "poor_fit")
    assert words in message
    option = message.partition("--counts-column ")[2].split()[0]
    assert np.array_equal(read_counts(path, counts_column=option).counts, true)
