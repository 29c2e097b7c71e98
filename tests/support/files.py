"""Small files of counts for tests, and what they should give."""

import shlex
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from bluesky_tomo import InputError, analyze, read_counts

from support.paper import COUNTS, KETS, LABELS
from support.states import LOPSIDED

SHARED = Path(__file__).parents[3] / "shared" / "data"
PAULI = ["".join(pair) for pair in product("HVDARL", repeat=2)]
OPPOSITE = dict(zip("HVDARL", "VHADLR", strict=True))


def probability(label, rho=LOPSIDED):
    ket = np.kron(KETS[label[0]], KETS[label[1]])
    return float((ket.conj() @ rho @ ket).real)


def outcomes(label):
    """What TT, TR, RT and RR project on."""
    return [a + b for a, b in product(*((each, OPPOSITE[each]) for each in label))]


def paper_table(row="{0},{1}", header="projection,counts", count=str):
    """The paper's counts as text; `row` takes the label and the count."""
    lines = [row.format(label, count(n)) for label, n in zip(LABELS, COUNTS, strict=True)]
    return "\n".join([header, *lines] if header else lines) + "\n"


def saved(contents, name="counts.csv"):
    path = Path(name)
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return path


def read(contents, name="counts.csv", **options):
    return read_counts(saved(contents, name), **options)


def refusal(contents, name="counts.csv", **options):
    with pytest.raises(InputError) as caught:
        read(contents, name, **options)
    return str(caught.value)


def codes(counts):
    return [each.code for each in counts.warnings]


def assert_paper(counts):
    assert counts.labels == tuple(LABELS)
    assert counts.counts.ravel().tolist() == COUNTS


def fitted(counts, **options):
    return analyze(counts, errors="none", progress=False, **options).rho


def assert_lopsided(counts, **options):
    np.testing.assert_allclose(fitted(counts, **options), LOPSIDED, atol=5e-4)


def full_counts(detectors=2, **changes):
    """Random counts with every optional field."""
    from bluesky_tomo import Counts
    from bluesky_tomo.analysis.counts import Caveat

    rng, size, columns = np.random.default_rng(5), 18, detectors**2
    fields = {
        "projectors": rng.normal(size=(size, 2, 2, 2)) @ [1, 1j],
        "counts": rng.poisson(900, (size, columns)),
        "times": rng.uniform(1, 3, size).round(3),
        "singles": rng.poisson(1e5, (size, 2, detectors)),
        "intensity": rng.uniform(0.5, 1.5, size),
        "intensity_std": rng.uniform(0, 0.01, size),
        "window": rng.uniform(1e-9, 3e-9, columns),
        "efficiency": rng.uniform(0.5, 1, columns),
        "pulse_rate": 8e7,
        "crosstalk": np.eye(2) + rng.uniform(0, 0.05, (2, 2, 2)),
        "handedness": "H+iV",
        "metadata": {"source": "old.csv", "sample": "=1,=2;@x"},
        "warnings": [Caveat("assumed_column", "A guess.")],
        "suggested_options": {"accidentals": True},
    }
    return Counts(**fields | changes)


def state_counts(rho=LOPSIDED, labels=PAULI, pairs=1e7):
    """Whole counts by label, with no noise."""
    return {label: round(pairs * probability(label, rho)) for label in labels}


def lines(template, header="", counts=None):
    """A line for each projection; the template takes `label` and `n`."""
    rows = [template.format(label=x, n=n) for x, n in (counts or state_counts()).items()]
    return "\n".join([header, *rows] if header else rows) + "\n"


def way_on(message):
    """The arguments of the command that a refusal ends with."""
    program, *arguments = shlex.split(message.splitlines()[-1])
    assert program == "bluesky-tomo"
    return arguments


def assert_states(found, *states):
    assert len(found) == len(states)
    for counts, rho in zip(found, states, strict=True):
        np.testing.assert_allclose(fitted(counts), rho, atol=5e-4)
