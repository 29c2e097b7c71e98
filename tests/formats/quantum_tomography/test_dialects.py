"""The Quantum-Tomography package's files, written here from its description of them."""

import json
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest

from bluesky_tomo import read_counts

from support.files import PAULI, assert_lopsided, codes, outcomes, probability, read, refusal, saved
from support.paper import KETS

SETTINGS = [each for each in PAULI if set(each) <= set("HDR")]
EFFICIENCY, WINDOW = np.array([1, 0.9, 0.7, 0.6]), np.array([1, 2, 3, 4])
BLOCKS = np.array([[[0.9, 0.02], [0.1, 0.8]], [[0.7, 0.05], [0.0, 0.6]]])
CROSSTALK = np.kron(*BLOCKS)


def one_detector():
    kets = (np.concatenate([KETS[a], KETS[b]]).astype(complex) for a, b in PAULI)
    return [[1, 0, 0, 1e7 * probability(a), *ket] for a, ket in zip(PAULI, kets, strict=True)]


def two_detectors():
    """(label, time, intensity, singles by qubit and port, coincidences) for each setting."""
    for row, label in enumerate(SETTINGS):
        time, level = 1 + row % 2, 1 + row / 10
        singles = (
            1e7 * time * np.array([[0.2 + row / 20, 0.8 - row / 20], [1 + row % 3, 3 - row % 3]])
        )
        shares = CROSSTALK @ list(map(probability, outcomes(label))) / CROSSTALK.sum(axis=1)
        accidentals = np.kron(*singles) * WINDOW * 1e-9 / time
        yield label, time, level, singles, 1e7 * time * level * EFFICIENCY * shares + accidentals


def written(rows, number=lambda z: repr(complex(z)), between=","):
    return "[" + between.join(f"[{','.join(map(number, row))}]" for row in rows) + "]"


def two_detector_files(by_qubit=False):
    rows = [
        [time, *(singles if by_qubit else singles.T).ravel(), *counts, *KETS[a], *KETS[b]]
        for (a, b), time, _, singles, counts in two_detectors()
    ]
    conf = (
        f"conf['NQubits'] = 2\nconf['NDetectors'] = 2\nconf['Crosstalk'] = {CROSSTALK.tolist()}\n"
        f"conf['Efficiency'] = {EFFICIENCY.tolist()}\nconf['Window'] = {WINDOW.tolist()}\n"
        "conf['DoAccidentalCorrection'] = 'yes'\n"
    )
    return conf, f"tomo_input = {written(rows)}\nintensity = {[x[2] for x in two_detectors()]}\n"


def web_number(z):
    z = complex(z)
    return f"{'-' * (z.imag < 0)}i{abs(z.imag)}" if z.imag else str(z.real)


def matlab_number(z):
    return f"{z.real}{z.imag:+}i"


ROWS = one_detector()
MATRIX = "\n".join(",".join(map(matlab_number, row)) for row in ROWS)
DIALECTS = {
    "eval": "import numpy as np\n# old\nconf[ 'NQubits'] = 2\n\ntomo_input = np.array(\n"
    + written(ROWS, between=",\n")
    + ", dtype=complex)\n",
    "web": f"conf.nqubits=2;conf.rhostart=];\nconf.method=MLE;\n"
    f"tomo_input={written(ROWS, web_number)};",
    "matlab": "conf.NQubits = 2; % two\ntomo_input = ["
    + MATRIX.replace(",", " ").replace("\n", ";\n")
    + "];",
    "bare matrix": MATRIX,
    "bare matrix with decimal commas": MATRIX.replace(",", ";").replace(".", ","),
    "bare list": written(ROWS),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_state(dialect):
    counts = read(DIALECTS[dialect], "eval.txt")
    assert_lopsided(counts)
    assert codes(counts) == []


def test_handedness_renames_explicit_kets_but_does_not_change_them():
    counts = read(DIALECTS["eval"], handedness="H+iV")
    assert_lopsided(counts)
    assert counts.labels[PAULI.index("HR")] == "HL"


@pytest.mark.parametrize("by_qubit", [False, True])
def test_efficiency_crosstalk_window_and_intensity_are_honoured(by_qubit):
    counts = read("".join(two_detector_files(by_qubit)))
    assert_lopsided(counts)
    assert codes(counts) == ["assumed_singles_order"]
    assert f"order {'1T, 1R' if by_qubit else '1T, 2T'}" in counts.warnings[0].message


def test_the_order_of_singles_can_be_given():
    counts = read("".join(two_detector_files()), singles_order="by-qubit")
    assert counts.singles[0].tolist() == [[2e6, 1e7], [8e6, 3e7]]
    assert codes(counts) == []


@pytest.mark.parametrize(
    ("conf", "data"), [("a_conf.txt", "a_data.txt"), ("CONF_2.TXT", "data_2.txt")]
)
def test_conf_and_data_find_each_other(conf, data):
    saved("conf['NQubits'] = 1", "conf.txt")
    for name, text in zip((conf, data), two_detector_files(), strict=True):
        saved(text, name)
    for name in (conf, data):
        counts = read_counts(name)
        assert counts.efficiency[0].tolist() == EFFICIENCY.tolist()
        assert counts.metadata["source"] == f"{data} with {conf}"
        assert counts.metadata["sha256"] == sha256(Path(data).read_bytes()).hexdigest()


def test_a_missing_or_wrong_configuration():
    conf, data = two_detector_files()
    assert codes(read(data, "data.txt")) == ["no_configuration"]
    assert_lopsided(read(data, "data.txt", conf=saved(conf, "bench.txt")))
    assert "Give the data file" in refusal(conf, "bench.txt")
    saved("conf['NQubits'] = 1", "conf.txt")
    assert "NQubits is 1" in refusal(data, "data.txt")
    assert "--conf is for" in refusal("H,1\nV,2\n", conf=saved("conf.Window = 1", "w.txt"))


@pytest.mark.parametrize(
    "setting",
    ["Method='HMLE'", "Beta=0.5", "Efficiency=[1,2]", "Colour=red", "DoAccidentalCorrection=1"],
)
def test_a_setting_that_is_not_acted_on_is_reported(setting):
    counts = read(f"conf.NQubits=2\nconf.{setting}\ntomo_input={written(ROWS)}")
    assert codes(counts) == ["ignored_setting"]
    assert setting.partition("=")[0].replace("DoAccidentalC", "c") in counts.warnings[0].message
    assert not counts.suggested_options


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("conf['Beta'] = open('ran', 'w')", "nothing is calculated or executed"),
        ("open('ran', 'w')", "line 1: expected an assignment"),
        ("conf['Window'] = 1/2", "line 1"),
        ("intensity = [1, 2]", "intensity needs 36 number(s)"),
        ("conf['Crosstalk'] = [[1, 0], [1]]", "row 2 of Crosstalk has 1 numbers"),
        ("conf['DoAccidentalCorrection'] = 'perhaps'", "yes or no"),
        ("tomo_input = [[1, 0, 5, 1, 0]]", "set twice"),
    ],
)
def test_faults_are_named_and_nothing_is_executed(line, expected):
    assert expected in refusal(f"{line}\ntomo_input = {written(ROWS)}")
    assert not Path("ran").exists()


def test_times_that_are_left_out_or_repeated_as_intensities():
    assert_lopsided(read(f"conf.NQubits=2;tomo_input={written([0, *x[1:]] for x in ROWS)}"))
    times = [1 + row % 3 for row in range(36)]
    rows = [[time, 0, 0, time * x[3], *x[4:]] for time, x in zip(times, ROWS, strict=True)]
    counts = read(f"conf.NQubits=2;tomo_input={written(rows)};intensity={times}")
    assert_lopsided(counts)
    assert "once, not twice" in counts.warnings[0].message


def test_negative_counts_are_explained():
    assert "raw counts" in refusal("tomo_input = [[1, 0, -5, 1, 0]]")


def json_data():
    data = [
        {
            "basis": list(name),
            "integration_time": time,
            "relative_intensity": level,
            "counts": [singles[0, outcome // 2], singles[1, outcome % 2], counts[outcome]],
            "detectors_used": [2 * (outcome // 2), 1 + 2 * (outcome % 2)],
        }
        for label, time, level, singles, counts in two_detectors()
        for outcome, name in enumerate(outcomes(label))
    ]
    matrices = np.ones((2, 4, 4))
    matrices[:, [0, 0, 2, 2], [1, 3, 1, 3]] = EFFICIENCY, WINDOW
    return {
        "n_qubits": 2,
        "n_detectors_per_qubit": 2,
        "measurement_states": {name: [str(3 * z) for z in ket] for name, ket in KETS.items()},
        "relative_efficiency": matrices[0].tolist(),
        "coincidence_window": matrices[1].tolist(),
        "crosstalk": BLOCKS.tolist(),
        "data": data[::-1],
    }


def test_json_with_toml():
    saved("do_accidental_correction = true\nmethod = 'MLE'\nftol = 1e-8", "conf.toml")
    counts = read(json.dumps(json_data()), "bell.json")
    assert counts.counts.shape == (9, 4)
    assert_lopsided(counts)
    assert codes(counts) == ["ignored_setting"]


def test_json_whose_settings_are_not_whole():
    data = json_data()
    del data["data"][0]
    assert "all 4 outcomes" in refusal(json.dumps(data))
    del data["crosstalk"]
    counts = read(json.dumps(data))
    assert counts.counts.shape == (35, 1)
    assert counts.efficiency[:3, 0].tolist() == [0.7, 0.9, 1]


def test_json_says_what_its_r_is():
    states = {"R": [1, "1j"], "H": [1, 0]}
    data = [{"basis": [name], "counts": [5]} for name in states]
    counts = read(json.dumps({"n_qubits": 1, "measurement_states": states, "data": data}))
    assert (counts.handedness, counts.labels) == ("H+iV", ("R", "H"))
    np.testing.assert_allclose(counts.projectors[0, 0], KETS["L"])


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"basis": ["H", "X"]}, "'X' is not among"),
        ({"counts": [1, 2]}, "needs 3 numbers"),
        ({"counts": [1, 2, None]}, "must hold numbers"),
        ({"integration_time": 0}, "positive"),
        ({"detectors_used": [0, 9]}, "from 0 to 3"),
    ],
)
def test_a_faulty_json_entry_is_named(change, expected):
    data = json_data()
    data["data"][2] |= change
    message = refusal(json.dumps(data))
    assert "entry 3" in message
    assert expected in message
