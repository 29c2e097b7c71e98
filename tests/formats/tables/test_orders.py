"""Counts whose settings are given apart from them."""

from itertools import product

import numpy as np
import pytest

from bluesky_tomo.optics import make_scheme
from bluesky_tomo.optics.schemes import SCHEME_NAMES

from support.files import KETS, assert_lopsided, codes, outcomes, read, refusal, saved, state_counts
from support.states import LOPSIDED

N = state_counts()
RNG = np.random.default_rng(3)
FIRST, SECOND = (RNG.normal(size=(size, 2, 2)) @ [1, 1j] for size in (4, 8))
FIRST, SECOND = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (FIRST, SECOND))
PAIRS = np.array(list(product(FIRST, SECOND)))
JOINT = np.array([np.kron(*each) for each in PAIRS])
GRID = (1e7 * np.einsum("si,ij,sj->s", JOINT.conj(), LOPSIDED, JOINT).real).round().reshape(4, 8)


def text(rows):
    return "\n".join(",".join(map(str, np.atleast_1d(row).tolist())) for row in rows)


def npy(name, array):
    np.save(name, array)
    return name


def test_labels_in_any_order():
    labels = [a + b for a in "RHDV" for b in "LVHA"]
    values = text(N[x] for x in labels)
    file = saved("basis\n" + "\n".join(labels), "order.txt")
    for order in (",".join(labels), "RHDVxLVHA", "rhdvxlvha", labels, file):
        assert_lopsided(counts := read(values, projectors=order))
        assert codes(counts) == []
    assert "gives 9 settings, but there are 16" in refusal(values, projectors="HVDxHVD")


@pytest.mark.parametrize("scheme", SCHEME_NAMES)
def test_every_scheme_that_can_be_measured_can_be_read(scheme):
    assert_lopsided(read(text(N[x] for x in make_scheme(scheme, 2).labels), scheme=scheme))


def test_one_qubits_states_serve_for_all():
    assert_lopsided(counts := read(text(N.values()), projectors="H,V,D,A,R,L"))
    assert codes(counts) == ["assumed_split"]


@pytest.mark.parametrize("shape", [(9, 4), (36,)])
def test_bases_with_their_outcomes(shape):
    values = text(
        np.reshape([[N[x] for x in outcomes(a + b)] for a in "HDR" for b in "HDR"], shape)
    )
    assert_lopsided(read(values, projectors="ZXYxZXY"))
    if len(shape) == 2:
        assert refusal(values).endswith("--projectors ZXYxZXY")
        assert codes(read(values, scheme="pauli")) == ["assumed_split"]


@pytest.mark.parametrize(
    "projectors",
    [
        lambda: PAIRS,
        lambda: f"{npy('a.npy', FIRST)},{npy('b.npy', SECOND)}",
        lambda: [saved(text(FIRST), "a.csv"), saved("alpha,beta\n" + text(2 * SECOND), "b.csv")],
        lambda: saved(text(PAIRS.reshape(32, 4)), "a.csv"),
        lambda: saved(
            "alpha_2,beta_2,alpha_1,beta_1\n" + text(PAIRS[:, ::-1].reshape(32, 4)), "a.csv"
        ),
        lambda: npy("a.npy", JOINT),
        lambda: npy("a.npy", np.einsum("si,sj->sij", JOINT, JOINT.conj())),
        lambda: np.savez("a.npz", alice=FIRST, bob=SECOND) or "a.npz:alice,a.npz:bob",
    ],
)
def test_a_grid_of_other_projectors(projectors):
    assert "--projectors FILE" in refusal(text(GRID))
    assert_lopsided(read(text(GRID), projectors=projectors()))
    assert_lopsided(read(text(GRID.T), projectors=projectors(), grid_rows="second"))


@pytest.mark.parametrize(
    ("projectors", "expected"),
    [
        ("kets.csv", "neither a projection nor a file"),
        ("HH,H", "equal length"),
        ("x".join(["HVDARL"] * 30), "limit"),
        (np.tile([1, 0, 0, 1], (32, 1)) / 2**0.5, "entangled"),
        (np.full((32, 4), 3), "neither unit kets"),
        ([KETS["H"], [1]], "--projectors"),
        (3, "--projectors"),
    ],
)
def test_faulty_projectors(projectors, expected):
    assert expected in refusal(text(GRID), projectors=projectors)


def test_projectors_do_not_silently_lose_to_labels():
    assert "no labels" in refusal(text(N.items()), projectors="HVDARLxHVDARL")


@pytest.mark.parametrize(("unit", "factor"), [("", 1), (" (rad)", np.pi / 180)])
def test_plate_angles_as_projectors(unit, factor):
    # Table I of James et al.
    angles = {"H": (45, 0), "V": (0, 0), "D": (22.5, 45), "R": (22.5, 0)}
    rows = text(factor * np.array(list(angles.values()))[:, ::-1])
    listed = text(N[a + b] for a in angles for b in angles)
    saved(rows, "a.csv")
    with pytest.raises(ValueError, match=r"may be plate angles(.|\n)*hwp1,qwp1"):
        read(listed, projectors="a.csv,a.csv")
    saved(f"qwp{unit},hwp{unit}\n{rows}", "a.csv")
    counts = read(listed, projectors="a.csv,a.csv")
    assert_lopsided(counts)
    assert codes(counts) == ["assumed_geometry"]


@pytest.mark.parametrize(
    ("labels", "option"),
    [
        (make_scheme("james16", 2).labels, "--scheme james16"),
        ([a + b for a in "HVDR" for b in "HVDR"], "--scheme stokes"),
        (list(N), "--scheme pauli"),
        ([x for a in "HDR" for b in "HDR" for x in outcomes(a + b)], "--projectors ZXYxZXY"),
    ],
)
def test_the_order_that_is_offered_fits_the_counts(labels, option):
    bell = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
    counts = state_counts(0.7 * bell + 0.3 * LOPSIDED)
    assert refusal(text(counts[each] for each in labels)).endswith(option)


def test_a_density_matrix_is_no_grid_of_counts():
    assert "density matrix" in refusal(text(LOPSIDED.round(4)))
