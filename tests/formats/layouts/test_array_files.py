"""Arrays, as NumPy, SciPy and h5py write them."""

import io
import pickle
import sys
from contextlib import suppress
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from bluesky_tomo import InputError, read_measurements
from bluesky_tomo.formats.layouts import array_files

from support.files import (
    PAULI,
    assert_lopsided,
    assert_states,
    codes,
    outcomes,
    probability,
    read,
    refusal,
    saved,
    state_counts,
)
from support.paper import KETS
from support.states import LOPSIDED

N = np.array(list(state_counts().values()))
MIRRORED = np.array(list(state_counts(LOPSIDED.conj()).values()))


def written(kind, **arrays):
    stream = io.BytesIO()
    if kind == "npy":
        np.save(stream, *arrays.values())
    elif kind == "npz":
        np.savez_compressed(stream, **arrays)
    elif kind == "mat":
        savemat(stream, arrays, do_compression=True)
    else:
        with h5py.File(stream, "w") as file:
            for name, each in arrays.items():
                file[f"entry/{name}"] = each
    return stream.getvalue()


@pytest.mark.parametrize("kind", ["npy", "npz", "mat", "HDF5"])
def test_an_array_needs_its_order(kind):
    message = refusal(written(kind, readings=N), "a.dat")
    assert kind in message
    assert message.endswith("bluesky-tomo analyze a.dat --scheme pauli")
    for array in (N, N.reshape(6, 6), np.asfortranarray(N.reshape(6, 6)), N[:, None] / 1.0):
        counts = read(written(kind, readings=array), "a.dat", scheme="pauli")
        assert counts.counts.ravel().tolist() == N.tolist()


@pytest.mark.parametrize("kind", ["npz", "mat", "HDF5"])
def test_arrays_are_chosen_by_name_and_labels_beside_them_are_used(kind):
    data = written(kind, on=N, off=MIRRORED, rho=LOPSIDED)
    assert "on (36)" in refusal(data)
    assert_lopsided(read(data, array="on", scheme="pauli"))
    times = 1 + np.arange(36) % 3
    data = written(
        kind, counts=(N * times)[::-1], times=times[::-1], labels=PAULI[::-1], rho=LOPSIDED
    )
    assert_lopsided(counts := read(data))
    assert codes(counts) == []


def test_structures_and_named_scalars():
    assert_lopsided(read(written("mat", run={"counts": state_counts()})))
    assert_lopsided(read(written("npz", **{f"N_{x}": n for x, n in state_counts().items()})))
    assert_lopsided(read(written("HDF5", **state_counts())))
    records = np.array(list(state_counts().items()), [("basis", "S2"), ("counts", int)])
    assert_lopsided(read(written("npy", table=records)))


def test_matlabs_hdf5_has_its_axes_reversed():
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["grid"] = N.reshape(6, 6).T
        file["grid"].attrs["MATLAB_class"] = np.bytes_("double")
    assert_lopsided(counts := read(Path("a.mat").read_bytes(), scheme="pauli"))
    assert codes(counts) == ["assumed_grid_order"]


@pytest.mark.parametrize("shape", [(72,), (2, 36), (2, 6, 6)])
def test_an_array_of_several_measurements(shape):
    path = saved(written("npy", both=np.reshape([N, MIRRORED], shape)))
    assert_states(read_measurements(path, scheme="pauli"), LOPSIDED, LOPSIDED.conj())


def test_an_array_with_a_column_for_each_measurement():
    path = saved(written("npy", both=np.transpose([N, MIRRORED])))
    assert "--split-by columns" in refusal(path.read_bytes(), scheme="pauli")
    found = read_measurements(path, scheme="pauli", split_by="columns")
    assert_states(found, LOPSIDED, LOPSIDED.conj())


def test_probabilities_of_several_states_with_their_bases_as_an_attribute():
    labels = [outcomes(a + b) for a in "DRH" for b in "DRH"]
    shares = [
        [[probability(x, rho) for x in row] for row in labels]
        for rho in (LOPSIDED, LOPSIDED.conj())
    ]
    with h5py.File("a.h5", "w") as file:
        file["first"] = file["second"] = np.array(shares)
        file["first"].attrs["order"] = [a + b for a in "XYZ" for b in "XYZ"]
    assert "--array" in refusal(Path("a.h5").read_bytes())
    assert "--rates coincidences" in str(read_measurements("a.h5", array="first")[0].warnings)
    options = {"rates": "coincidences", "time": 1e6}
    assert_states(read_measurements("a.h5", array="first", **options), LOPSIDED, LOPSIDED.conj())
    found = read_measurements(saved(written("npy", a=shares)), projectors="XYZxXYZ", **options)
    assert_states(found, LOPSIDED, LOPSIDED.conj())
    assert refusal(written("npy", a=np.linspace(0, 1, 216).reshape(27, 8))).endswith("ZXYxZXYxZXY")


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


def test_nothing_is_unpickled():
    objects = np.array([Touch()] * 36)
    for data in (written("npy", a=objects), written("npz", a=objects), pickle.dumps(Touch())):
        assert "pickle" in refusal(data, scheme="pauli")
    assert_lopsided(read(written("npz", a=objects, n=N), scheme="pauli"))
    assert not Path("ran").exists()


def test_no_other_file_is_opened():
    N.tofile("raw")
    saved(written("HDF5", n=N), "other.h5")
    with h5py.File("a.h5", "w") as file:
        file["link"] = h5py.ExternalLink("other.h5", "entry/n")
        file.create_dataset("outside", (36,), N.dtype, external=[("raw", 0, N.nbytes)])
    assert "another file" in refusal(Path("a.h5").read_bytes(), scheme="pauli")


def test_arrays_past_the_limits(monkeypatch):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("tags", (10**12,), int, chunks=(1000,))
        file["n"] = N
    assert_lopsided(read(Path("a.h5").read_bytes(), scheme="pauli"))
    assert "limit" in refusal(Path("a.h5").read_bytes(), array="tags")
    assert "limit" in refusal(
        written("npy", n=N).replace(b"(36,), }" + b" " * 9, b"(36000000000,), }")
    )
    monkeypatch.setattr(array_files, "MAX_BYTES", 2**20)
    assert "unpacked" in refusal(written("mat", n=np.zeros(2**18)))


@pytest.mark.parametrize("kind", ["npy", "npz", "mat", "HDF5"])
def test_a_file_that_is_cut_short(kind):
    assert "damaged" in refusal(written(kind, n=N)[:200], scheme="pauli")


def test_a_mat_file_with_a_damaged_type_or_size_is_read_or_refused():
    savemat(stream := io.BytesIO(), {"run": {"n": np.uint8([9, 5, 7, 30]), "labels": list("HVDR")}})
    data = stream.getvalue()
    assert read(data).labels == tuple("HVDR")
    for place, value in product(range(128, len(data), 4), (8, 14)):
        with suppress(InputError):
            assert read(data[:place] + bytes([value]) + data[place + 1 :]).counts.any()


def test_a_missing_library_is_named(monkeypatch):
    data = written("HDF5", n=N)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert 'pip install ".[files]"' in refusal(data)


def test_projectors_that_matlab_stacks_along_the_last_axis():
    counts = state_counts()
    kets = np.array([np.kron(KETS[a], KETS[b]) for a, b in counts])
    effects = np.einsum("si,sj->ijs", kets, kets.conj())
    savemat("a.mat", {"E": effects, "N": list(counts.values())})
    assert_lopsided(*read_measurements("a.mat", projectors="a.mat:E"))
