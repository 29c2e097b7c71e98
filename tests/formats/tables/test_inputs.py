"""Tables of a process. The light is sent forward through each plate, without the package."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from bluesky_tomo import InputError, analyze, read_counts, read_measurements
from bluesky_tomo.formats import write_counts

from support.channels import applied, choi_of, process_counts, random_kraus
from support.files import OPPOSITE, SHARED, codes, read, refusal, saved, way_on
from support.jones import retarder
from support.paper import KETS
from support.running import cli, cli_json

KRAUS = random_kraus(np.random.default_rng(3), 1)
GATE = random_kraus(np.random.default_rng(4), 2)
PAIRS = list(product("HVDARL", repeat=2))
PLATES = [(0, 0), (45, 0), (22.5, 0), (-22.5, 0), (22.5, 45), (-22.5, 45), (0, 45), (0, -45)]
BENCH = "order=hwp-qwp,port=H,zero=horizontal"


def count(sent, seen, kraus=KRAUS):
    sent, seen = (ket_of(each) if isinstance(each, str) else each for each in (sent, seen))
    return round(1e7 * (seen.conj() @ applied(kraus, np.outer(sent, sent.conj())) @ seen).real)


def ket_of(label):
    return np.array(KETS[label]) if len(label) == 1 else np.kron(KETS[label[0]], KETS[label[1]])


def prepared(hwp, qwp, first="qwp", quarter=90):
    """H, through both plates. Angles count from the horizontal."""
    plates = retarder(hwp, 180), retarder(qwp, quarter)
    return (plates[0] @ plates[1] if first == "qwp" else plates[1] @ plates[0])[:, 0]


def passed(hwp, qwp):
    """What passes a half-wave plate, a quarter-wave plate, and a polarizer for H."""
    return (retarder(qwp, 90) @ retarder(hwp, 180))[0].conj()


def letter(ket):
    return max("HVDARL", key=lambda x: abs(np.vdot(KETS[x], ket)))


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]).strip() + "\n"


def by_labels(header="input,projection,counts", kraus=KRAUS):
    return table(header, ([a, b, count(a, b, kraus)] for a, b in PAIRS))


def by_angles(header="prep_hwp,prep_qwp,hwp,qwp,counts", **preparer):
    settings = product(PLATES, repeat=2)
    rows = ([*a, *b, count(prepared(*a, **preparer), passed(*b))] for a, b in settings)
    return table(header, rows)


def miss(counts, kraus=KRAUS):
    assert counts.n_inputs
    return abs(analyze(counts, errors="none", progress=False).choi - choi_of(kraus)).max()


@pytest.mark.parametrize(
    "heading", ["input", "in", "Prepared state", "sent", "pol_in", "psi_in", "polarizer"]
)
def test_a_column_of_inputs_makes_a_process(heading):
    counts = read(by_labels(f"{heading},projection,counts"))
    assert miss(counts) < 1e-3
    assert not counts.warnings


def test_the_input_need_not_come_first():
    rows = ([b, count(a, b), a] for a, b in PAIRS)
    assert miss(read(table("out,counts,in", rows))) < 1e-3


def test_the_other_r_conjugates_inputs_and_projections():
    assert miss(read(by_labels(kraus=KRAUS.conj()), handedness="H+iV")) < 1e-3


def test_an_input_is_left_blank_while_it_stays():
    rows = ([a * (b == "H"), b, count(a, b)] for a, b in PAIRS)
    assert miss(read(table("input,projection,counts", rows))) < 1e-3


@pytest.mark.parametrize("header", ["input,basis,n", "input 2,input 1,Alice,Bob,n"])
def test_two_qubits_keep_their_order(header):
    labels = ["".join(each) for each in product("HVDR", repeat=2)]
    rows = (
        [*([a, b] if "basis" in header else [a[1], a[0], *b]), count(a, b, GATE)]
        for a, b in product(labels, repeat=2)
    )
    assert miss(read(table(header, rows)), GATE) < 2e-3


@pytest.mark.parametrize(
    ("ports", "assumed"),
    [
        ("counts,counts_orthogonal", True),
        ("transmitted,reflected", False),
        ("counts_T,counts_R", False),
    ],
)
def test_both_ports_are_used(ports, assumed):
    first, second = ports.split(",")
    rows = ([a, b, count(a, OPPOSITE[b]), count(a, b)] for a, b in product("HVDR", "HDR"))
    counts = read(table(f"input,projection,{second},{first}", rows))
    assert miss(counts) < 1e-3
    assert codes(counts) == ["assumed_column"] * assumed


def test_bases_beside_inputs():
    bases = {"Z": "HV", "X": "DA", "Y": "RL"}
    rows = ([a, b, *(count(a, x) for x in bases[b])] for a, b in product("HVDR", bases))
    assert miss(read(table("input,basis,0,1", rows), counts_column="0,1")) < 1e-3


@pytest.mark.parametrize(
    "header",
    [
        "prep_hwp,prep_qwp,proj_hwp,proj_qwp,n",
        "HWP_in,QWP_in,HWP_out,QWP_out,n",
        "gen_hwp,gen_qwp,hwp,qwp,n",
    ],
)
def test_the_preparers_mirror_the_analyzers_unless_told(header):
    counts = read(by_angles(header), geometry=BENCH)
    assert miss(counts) < 1e-3
    assert "the QWP and then the HWP" in counts.warnings[0].message
    assert not read(by_angles(header), geometry=BENCH, preparer_geometry="mirror").warnings


@pytest.mark.parametrize(
    ("preparer", "text"),
    [({"first": "hwp"}, "order=hwp-qwp"), ({"quarter": 80}, "qwp_retardance=80")],
)
def test_only_with_their_geometry_is_the_process_right(preparer, text):
    file = by_angles(**preparer)
    assert miss(read(file, geometry=BENCH, preparer_geometry=text)) < 1e-3
    assert miss(read(file, geometry=BENCH)) > 3e-3


def test_an_analyzers_offset_is_not_a_preparers():
    rows = (
        [*a, b[0] + 7, b[1], count(prepared(*a), passed(*b))] for a, b in product(PLATES, PLATES)
    )
    text = table("prep_hwp,prep_qwp,hwp,qwp,counts", rows)
    assert miss(read(text, geometry=f"{BENCH},hwp_offset=7")) < 1e-3


def test_labels_on_one_side_and_angles_on_the_other():
    rows = ([a, *b, count(a, passed(*b))] for a, b in product("HVDR", PLATES))
    assert miss(read(table("input,hwp,qwp,n", rows), geometry=BENCH)) < 1e-3
    rows = ([*a, b, count(prepared(*a), b)] for a, b in product(PLATES, "HVDR"))
    text = table("input hwp,input qwp,basis,n", rows)
    assert miss(read(text, preparer_geometry="order=qwp-hwp,port=H,zero=horizontal")) < 1e-3


def test_the_labels_of_inputs_are_compared_with_their_angles():
    rows = [[letter(prepared(*a)), *a, b, count(prepared(*a), b)] for a in PLATES for b in "HVDR"]
    header = "input,input hwp,input qwp,basis,n"
    (agreeing,) = read(table(header, rows)).warnings
    text = agreeing.message.partition("--preparer-geometry ")[2].split()[0].rstrip(".")
    confirmed = read(table(header, rows), preparer_geometry=text)
    assert miss(confirmed) < 1e-3
    assert not confirmed.warnings
    rows[5][0] = "D"
    assert "contradict them in 1 of 32 rows" in read(table(header, rows)).warnings[0].message


@pytest.mark.parametrize("labelled", ["input", "projection"])
def test_labels_on_one_side_settle_the_handedness_of_all_plates(labelled):
    """The plates are as stated, and only the letters R and L are the other way round."""
    rows = (
        [
            letter((prepared(*a) if labelled == "input" else passed(*b)).conj()),
            *a,
            *b,
            count(prepared(*a), passed(*b)),
        ]
        for a, b in product(PLATES, repeat=2)
    )
    text = table(f"{labelled},prep_hwp,prep_qwp,hwp,qwp,n", rows)
    counts = read(text, geometry=BENCH, preparer_geometry="mirror", handedness="H+iV")
    assert miss(counts) < 1e-3
    assert not counts.warnings


def folder(name):
    Path("run").mkdir()
    for a, b in PAIRS:
        saved(str(count(a, b)), f"run/{name.format(a, b)}")
    return "run"


def folder_of_inputs():
    Path("run").mkdir()
    for a in "HVDR":
        saved(table("basis,counts", ([b, count(a, b)] for b in "HVDR")), f"run/{a}.csv")
    return "run"


GRID = table(",H,V,D,R", ([a, *(count(a, b) for b in "HVDR")] for a in "HVDR"))
UNHEADED = {
    "one label": (table("basis,counts", ([a + b, count(a, b)] for a, b in PAIRS)), {}),
    "two labels": (by_labels("Alice,Bob,counts"), {}),
    "named labels": (by_labels("x,y,counts"), {"label_columns": "x,y"}),
    "grid": (GRID, {}),
    "list": (f"n = {[count(a, b) for a, b in PAIRS]}", {"scheme": "pauli"}),
    "dictionary": (f"n = { {a + b: count(a, b) for a, b in PAIRS} }", {}),
    "angles": (by_angles("h1,q1,h2,q2,counts"), {"geometry": BENCH}),
    "named angles": (by_angles("a,b,c,d,n"), {"geometry": BENCH, "angle_columns": "a,b,c,d"}),
    "folder": (lambda: folder("{}{}.txt"), {}),
    "a file for each input": (folder_of_inputs, {}),
}


@pytest.mark.parametrize("name", UNHEADED)
def test_any_layout_can_be_called_a_process(name):
    contents, options = UNHEADED[name]
    path = contents() if callable(contents) else saved(contents)
    assert miss(read_counts(path, process=True, **options)) < 1e-3
    assert not read_measurements(path, **options)[0].n_inputs


ACROSS = table(",H,V,D,R", ([b, *(count(a, b) for a in "HVDR")] for b in "HVDR"))


@pytest.mark.parametrize(
    ("text", "rows", "assumed"),
    [
        (f"input{GRID}", None, False),
        (f"input{ACROSS}", "second", False),
        (f"in\\out{GRID}", None, True),
        (f"output/input{ACROSS}", None, True),
        (f"projection \\ prep{ACROSS}", None, True),
        (f"output/input{GRID}", "first", False),
    ],
    ids=range(6),
)
def test_the_corner_of_a_grid_says_where_its_inputs_are(text, rows, assumed):
    counts = read(text, grid_rows=rows)
    assert miss(counts) < 1e-3
    assert codes(counts) == ["assumed_grid_order"] * assumed


SELF_EXPLAINING = {
    "arrows": table("setting,counts", ([f"{a}->{b}", count(a, b)] for a, b in PAIRS)),
    "columns": "basis,input H,input V,input D,input R" + ACROSS.removeprefix(",H,V,D,R"),
    "blocks": "".join(
        f"Input: {a}\n" + "".join(f"{b} {count(a, b)}\n" for b in "HVDR") for a in "HVDR"
    ),
}


@pytest.mark.parametrize("name", SELF_EXPLAINING)
def test_inputs_in_labels_headings_or_titles(name):
    assert miss(read(SELF_EXPLAINING[name])) < 1e-3


def test_outputs_are_matched_to_inputs_by_their_names():
    labels = ["".join(each) for each in product("HVDR", repeat=2)]
    rows = ([*a, b[1], b[0], count(a, b, GATE)] for a, b in product(labels, repeat=2))
    assert miss(read(table("control_in,target_in,target_out,control_out,n", rows)), GATE) < 2e-3


def test_plates_of_unknown_use_do_not_pass_silently_for_analyzers():
    (warning,) = read(by_angles("near hwp,near qwp,far hwp,far qwp,n"), geometry=BENCH).warnings
    assert "--process" in warning.message


def test_a_process_that_is_read_as_a_state_is_told_of_the_option():
    result = analyze(read(by_labels("x,y,n")), resamples=50)
    assert "give --process" in result.warnings[0].message


@pytest.mark.parametrize(
    ("heading", "written"),
    [
        ("Power (dBm)", lambda watts: f"{10 * np.log10(watts * 1e3):.6f}"),
        ("power", lambda watts: f"{10 * np.log10(watts * 1e3):.6f} dBm"),
        ("power", lambda w: f"{w * 1e3:.6f} mW" if w > 1e-3 else f"{w * 1e6:.2f} \xb5W"),
        ("signal", lambda watts: f"{watts * 100:.6f} V"),
    ],
)
def test_the_units_of_a_meter(heading, written):
    rows = ([a, b, written(count(a, b) * 2e-10)] for a, b in PAIRS)
    counts = read(table(f"input,basis,{heading}", rows), counts_column=3)
    result = analyze(counts, errors="none", intensities=True)
    np.testing.assert_allclose(result.choi, choi_of(KRAUS), atol=1e-3)
    assert not result.warnings


def test_units_that_cannot_be_used_are_refused():
    assert "in dB" in refusal(by_labels("input,basis,loss (dB)"))
    rows = ([a, b, 5, "mW" if a == b else "uW"] for a, b in PAIRS)
    assert "different units" in refusal(table("input,basis,counts,unit", rows))


def test_an_import_keeps_the_options_that_say_what_was_measured(capsys):
    options = ["--lossy", "--intensities", "--target", "x", "--errors", "none"]
    assert cli(capsys, "import", saved(by_labels()), *options)[0] == 0
    kept = cli_json(capsys, "analyze", "last", "--errors", "none")[0]["options"]
    assert (kept["lossy"], kept["intensities"], kept["target"]) == (True, True, "x")


def test_files_that_name_an_input_do_not_pass_silently_for_a_state():
    path = folder("input_{}_{}.txt")
    assert codes(read_counts(path)) == ["assumed_state"]
    assert miss(read_counts(path, process=True)) < 1e-3


@pytest.mark.parametrize(
    "name", ["in_{0}_out_{1}.txt", "run3 out={1} prep={0}.dat", "{0}in_{1}out.txt", "{0}_to_{1}"]
)
def test_files_that_name_both_sides_need_no_option(name):
    assert miss(read_counts(folder(name))) < 1e-3


@pytest.mark.parametrize("split_by", [None, "sample"])
def test_each_sample_is_a_process_of_its_own(split_by):
    samples = {"fibre": KRAUS, "mirror": KRAUS.conj()}
    rows = ([name, a, b, count(a, b, samples[name])] for name in samples for a, b in PAIRS)
    found = read_measurements(saved(table("sample,input,basis,n", rows)), split_by=split_by)
    assert max(map(miss, found, samples.values())) < 1e-3
    assert len(found) == 2


def test_split_by_gives_the_state_that_came_out():
    found = read_measurements(saved(by_labels()), split_by="input")
    rho = analyze(found[4], errors="none").rho
    assert found[4].metadata["measurement"] == "input R"
    np.testing.assert_allclose(
        rho, applied(KRAUS, np.outer(KETS["R"], np.conj(KETS["R"]))), atol=1e-3
    )


@pytest.mark.parametrize(
    ("text", "options", "reason"),
    [
        (by_labels().replace("\nH,", "\nsome,").replace("\nV,", "\nmore,"), {}, "is no projection"),
        (table("input,basis,n", ([a, b + "H", 5] for a, b in PAIRS)), {}, "of 1 qubit(s), and"),
        (table("input,basis,n", ([f"bell {a}", b, 5] for a, b in PAIRS)), {}, "neither labels"),
        (table("prep_hwp,basis,n", ([9 * ord(a), b, 5] for a, b in PAIRS)), {}, "neither labels"),
        (by_angles(), {"split_by": "prep_hwp"}, "--split-by prep_hwp,prep_qwp"),
        ("basis,n\nHVD,5\nVVD,6\nDDD,1", {"process": True}, "cannot be halved"),
        ("basis,n\nH,5\nV,6\nD,1", {"preparer_geometry": "mirror"}, "need inputs that change"),
        (by_labels(), {"preparer_geometry": "mirror"}, "no columns of preparers' angles"),
        (by_angles(), {"preparer_geometry": "paper"}, "preparer geometry is 'mirror', or"),
        (by_angles(), {"preparer_geometry": "port2=H"}, "for preparer 2 of only 1"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_is_no_process_is_refused(text, options, reason):
    assert reason in refusal(text, **options)


def test_inputs_of_another_size_lead_to_a_state_for_each(capsys):
    labels = ["".join(each) for each in product("HVDR", repeat=2)]
    rows = ([a, b, count(a + "H", b, GATE)] for a, b in product("HD", labels))
    assert len(cli_json(capsys, *way_on(refusal(table("input,basis,n", rows))))) == 2


def test_too_few_inputs_are_refused_with_what_is_missing(capsys):
    rows = ([a, b, count(a, b)] for a, b in product("HVD", "HVDR"))
    status, _, message = cli(capsys, "analyze", saved(table("input,basis,n", rows)))
    assert status == 2
    assert "inputs" in message
    assert " R" in message
    assert "--split-by" in message


WRITTEN = {
    "labels": lambda: process_counts(GATE, 1e5, 0, "stokes", "stokes"),
    "other R": lambda: read(by_labels(), handedness="H+iV", crosstalk=0.01),
    "angles": lambda: read(
        by_angles(quarter=80), geometry=BENCH, preparer_geometry="qwp_retardance=80,hwp_offset=2"
    ),
    "angles, other R": lambda: read(by_angles(), geometry=BENCH, handedness="H+iV"),
    "kets": lambda: replace(
        read(by_angles(quarter=80), geometry=BENCH, preparer_geometry="qwp_retardance=80"),
        angles=None,
        geometry=None,
    ),
}


@pytest.mark.parametrize("name", WRITTEN)
def test_a_process_is_written_and_read_back(name):
    counts = WRITTEN[name]()
    write_counts(counts, "again.csv")
    again = read_counts("again.csv")
    assert (again.n_inputs, again.geometry) == (counts.n_inputs, counts.geometry)
    assert again.names == counts.names
    np.testing.assert_allclose(again.projectors, counts.projectors, atol=1e-12)
    np.testing.assert_array_equal(again.counts, counts.counts)
    assert not again.warnings
    with pytest.raises(InputError, match="counts of a process"):
        write_counts(counts, "theirs.txt", "quantum-tomography")


def test_a_file_is_inspected_imported_and_shown(capsys):
    options = [saved(by_angles(first="hwp")), "--geometry", BENCH]
    options += ["--preparer-geometry", "order=hwp-qwp"]
    (found,) = cli_json(capsys, "inspect", *options)[0]["measurements"]
    assert (found["n_inputs"], found["preparer_geometry"]) == (1, "order=hwp-qwp")
    assert [(x["input"], x["projection"]) for x in found["first"][:2]] == [("H", "H"), ("H", "V")]
    assert cli(capsys, "import", *options, "--errors", "none")[0] == 0
    choi = cli_json(capsys, "show", "last")[0]["choi"]
    assert abs(choi["real"] + 1j * np.array(choi["imag"]) - choi_of(KRAUS)).max() < 1e-3


def test_a_target_in_a_file(capsys):
    def fidelity(target):
        arguments = ["analyze", saved(by_labels()), "--errors", "none", "--target", target]
        return cli_json(capsys, *arguments)[0]["metrics"]["process_fidelity"]["value"]

    unitary = retarder(20, 70)
    expected = np.trace(choi_of([unitary]) @ choi_of(KRAUS)).real
    np.save("one.npy", [unitary])
    np.save("kraus.npy", KRAUS)
    typed = saved("\n".join(" ".join(f"{x:.6f}" for x in row) for row in unitary), "unitary.txt")
    assert [fidelity(typed), fidelity("one.npy")] == pytest.approx([expected] * 2, abs=1e-3)
    assert cli(capsys, "export", "counts.csv", "--result", "r.json", "--errors", "none")[0] == 0
    assert [fidelity("kraus.npy"), fidelity("r.json")] == pytest.approx([1, 1], abs=1e-3)


REAL_PLATES = {
    "geometry": f"{BENCH},hwp_retardance=184.5,qwp_retardance=88.7",
    "preparer_geometry": "hwp_retardance=184.5,qwp_retardance=86.4",
}


@pytest.mark.skipif(not SHARED.exists(), reason="other laboratories' files are not here")
@pytest.mark.parametrize(
    ("name", "options", "lossy", "fidelity", "retardance"),
    [
        ("channel36.csv", {"counts_column": "counts"}, False, 0.9931, 178.8),
        ("channel36.csv", {"counts_column": "counts"}, True, 0.9933, 178.8),
        ("channel36.csv", {}, False, 0.9947, 178.8),
        ("quarter_wave_plate.csv", {"geometry": BENCH}, False, 0.9836, 91.7),
        ("quarter_wave_plate.csv", REAL_PLATES, False, 0.9933, 87.2),
    ],
)
def test_real_files_agree_with_a_convex_solver(name, options, lossy, fidelity, retardance):
    counts = read_counts(SHARED / "process" / name, **options)
    metrics = analyze(counts, errors="none", lossy=lossy).metrics
    assert metrics["unitary_fidelity"].value == pytest.approx(fidelity, abs=1e-4)
    assert metrics["retardance"].value == pytest.approx(retardance, abs=0.1)


def test_a_sheet_for_each_input_is_refused_with_the_table_to_make(tmp_path):
    book = openpyxl.Workbook()
    for sent in "HVDR":
        sheet = book.create_sheet(f"input {sent}")
        for row in [("projection", "counts"), *zip("HVDR", (5, 6, 7, 8), strict=True)]:
            sheet.append(row)
    book.save(tmp_path / "plate.xlsx")
    with pytest.raises(InputError, match=r"choose with --sheet\. .* `input,projection,counts`"):
        read_counts(tmp_path / "plate.xlsx")
