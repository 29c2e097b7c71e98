"""Tables as people lay them out and save them."""

import numpy as np
import pytest

from bluesky_tomo.optics import Geometry

from support.files import (
    PAULI,
    assert_lopsided,
    assert_paper,
    codes,
    outcomes,
    paper_table,
    probability,
    read,
    refusal,
)
from support.paper import ANGLES, COUNTS, KETS, LABELS, TABLE
from support.states import overlap

CLEAN = paper_table()
SAME_TABLE = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": f"Messung für Jörg\n{CLEAN}".encode("cp1252"),
    "japanese code page": f"測定表\n{CLEAN}".encode("cp932"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "lower case": CLEAN.lower(),
    "upper case": CLEAN.upper(),
    "no headings": paper_table(header=""),
    "spaces": paper_table("  {0}    {1} ", "state   coincidences"),
    "stray spaces": paper_table(" {0} , {1} ", " projection , counts "),
    "quotes": paper_table('"{0}","{1}"'),
    "reversed": paper_table("{1},{0}", "counts,projection"),
    "decimal commas": paper_table("{0};{1},0", "projection;counts"),
    "spaced thousands": paper_table("{0};{1}", "", lambda n: f"{n:,}".replace(",", "\u202f")),
    "swiss thousands": paper_table("{0};{1}", "", lambda n: f"{n:,}".replace(",", "'")),
    "both marks": paper_table("{0}\t{1}", "", lambda n: f"{n:,.1f}"),
    "exponents": paper_table(count=lambda n: f"{n:.6E}"),
    "titles": f"Bell state, run 3\nDate,2024-05-01\nPump,405\nTime,12:30\n\n{CLEAN}",
    "titles and no headings": "Sample A run 3\n" + paper_table("{0} {1}", ""),
    "headings of two words": paper_table("{0} {1} 1", "state coincidence counts integration time"),
    "a title of known words": "Polarization state measurement counts\n" + CLEAN.replace(",", " "),
    "a rate as well": paper_table("{0},{1},7", "state,coincidences,coincidence rate"),
    "a temperature": paper_table("{0},{1},293", "state,counts,T (K)"),
    "aligned with tabs": paper_table("{0}\t\t{1}", "projection\tcounts"),
    "colons": paper_table("{0}: {1}", ""),
    "a long preamble": "D,25\n" + "limits,1,2\n" * 30 + CLEAN,
    "camel case": paper_table("{0},{1},1000", "Basis,RawCounts,exposureTimeMs"),
    "singles called counts": paper_table("{0},5,6,{1}", "state,counts A,counts B,counts AB"),
    "ticks": paper_table("{0[0]},{0[1]},{1},-", "q1,q2,counts,ok").replace("324,-", "324,+"),
    "pandas": "state counts\n" + "\n".join(f"{i} {x[0]} {x[2]}" for i, x in enumerate(TABLE)),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": '# a "stray quote\n' + CLEAN.replace("VV,", "% realigned, 2 times\n\n,\nVV,"),
    "trailing comments": paper_table("{0},{1}  # fine, good"),
    "commented headings": paper_table("{0} 7 {1}", "# made today\n# state gain counts"),
    "units": paper_table("{0},{1},1000", "projection,counts,time\n-,-,ms"),
    "total": f"{CLEAN}Total,298488\nEnd of file\n",
    "extra columns": paper_table("H,{0},21.5,{1},a b,", "pump,label,temperature,counts,note,"),
    "note of two lines": paper_table('{0},{1},"one\nand two"', "projection,counts,note"),
    "error column": paper_table("{0},{1},9", "projection,counts,counts error"),
    "clock": paper_table("12:01:02,{0},{1}", "time,projection,counts"),
    "kets": paper_table("|{0}>,{1}"),
    "hyphens": paper_table("{0[0]}-{0[1]},{1}"),
    "a column a qubit": paper_table("{0[0]},{0[1]},{1}", "A,B,N"),
    "bob first": paper_table("{0[1]},{0[0]},{1}", "Bob,Alice,coincidences"),
    "plus": paper_table(header="").replace("D", "+"),
    "p": paper_table(header="").replace("D", "p"),
    "markdown": "```\n" + paper_table("| {0} | {1} |", "| state | counts |\n|---|--:|") + "```",
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_a_table_is_read_however_it_was_saved(name):
    counts = read(SAME_TABLE[name])
    assert_paper(counts)
    assert counts.times.tolist() == [1] * 16
    assert codes(counts) == []


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("HH,34749", "HH,n/a", "line 2, column 'counts': 'n/a' is not a number"),
        ("HH,34749", "HX,34749", "line 2, column 'projection': 'HX' is no projection"),
        ("HV,324", "HV,", "line 3, column 'counts': the cell is empty"),
        ("HV,324", "HV,nan", "line 3"),
        ("HV,324", "HV,1e999", "too large"),
        ("HV,324", "HV,10³", "line 3"),
        ("HV,324", "HV,-3", "give the raw counts"),
        ("HV,324", "HVH,324", "names 3 qubit(s), but the first row names 2"),
        ("HV,324", "HV 324", "line 3"),
        ("HV,324", "HV,1,324", "line 3 has 3 cell(s)"),
        ("HV,324", 'HV,324,"', "line 3: a quotation mark"),
        ("HV,324", "second sample\nHV,324", "line 3: 'second sample' is no measurement"),
        ("RL,33586", "RL,33586\n,298488", "line 18 has no projection"),
    ],
)
def test_a_faulty_row_is_named_and_never_dropped(old, new, expected):
    assert expected in refusal(CLEAN.replace(old, new))


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "oops"])
def test_a_faulty_first_cell_is_neither_comment_nor_title(cell):
    assert "line 1" in refusal(paper_table("{1},{0}", "").replace("34749", cell))


@pytest.mark.parametrize(("mark", "decimal"), [(",", "point"), (".", "comma")])
@pytest.mark.parametrize("separator", [";", "\t"])
def test_thousands_that_could_be_decimals_need_an_option(mark, decimal, separator):
    text = paper_table(f"{{0}}{separator}{{1}}", "", lambda n: f"{n:,}".replace(",", mark))
    message = refusal(text)
    assert "line 1" in message
    assert f"If it means 34749, give --decimal {decimal}" in message
    assert_paper(read(text, decimal=decimal))
    assert read(text, decimal=mark).counts[0, 0] == 34.749


@pytest.mark.parametrize(
    ("row", "header"),
    [("{0},{1},", "state,counts,"), ("{0},{1},", "state,counts,note"), ("{0},{1},ok", "state,N,x")],
)
def test_unquoted_thousands_do_not_slip_into_the_next_column(row, header):
    assert "quotation marks" in refusal(paper_table(row, header, "{:,}".format))


def test_a_row_that_lacks_a_cell_is_refused():
    text = paper_table("{0},{1},21", "state,counts,temperature")
    assert "line 3 has 2 cell(s)" in refusal(text.replace("HV,324", "HV"))


@pytest.mark.parametrize(
    ("header", "code"),
    [
        ("state,counts,gate time", "unused_column"),
        ("state,counts,accidentals", "unused_column"),
        ("state,counts,T", "assumed_column"),
        ("state,net_counts,time", "corrected_counts"),
    ],
)
def test_a_column_that_may_matter_is_reported(header, code):
    assert codes(read(paper_table("{0},{1},1", header).replace("324,1", "324,2"))) == [code]


def test_another_column_can_settle_the_decimal_mark():
    text = paper_table("{0};{1};0,5", "state;counts;time", lambda n: f"{n:,}".replace(",", "."))
    assert_paper(read(text))
    assert read(text).times[0] == 0.5


def test_quoted_thousands_between_commas_are_read_with_a_warning():
    counts = read(paper_table('{0},"{1}"', count="{:,}".format))
    assert_paper(counts)
    assert codes(counts) == ["assumed_thousands"]


def test_two_candidate_columns_need_an_option():
    text = paper_table("{0},7,{1}", "projection,counts,coincidences")
    assert "'counts', 'coincidences' could each hold" in refusal(text)
    for name in ("coincidences", "Coincidences", 3):
        assert_paper(read(text, counts_column=name))
    assert "no column is called 'cc'" in refusal(text, counts_column="cc")
    assert "--counts-column" in refusal(paper_table("{0},7,{1}", ""))


def test_an_unknown_heading_is_used_with_a_warning():
    counts = read(paper_table(header="Zustand,Anzahl"))
    assert_paper(counts)
    assert codes(counts) == ["assumed_column"]


def test_rates_need_a_time():
    text = paper_table(header="projection,C4 rate (kHz)", count=lambda n: f"{n / 5000:.4f}")
    assert "--time" in refusal(text)
    counts = read(text, time=5)
    np.testing.assert_allclose(counts.counts.ravel(), COUNTS)
    assert counts.times[0] == 5
    text = paper_table("{0},{1},2", "projection,x,exposure (s)", lambda n: n / 2)
    assert_paper(read(text, rate_column="x"))


def test_a_time_that_runs_like_a_clock_is_not_taken_silently():
    rows = [f"{label},{n},{10 * (row + 1)}" for row, (label, _, n) in enumerate(TABLE)]
    text = "\n".join(["projection,counts,time", *rows])
    assert codes(read(text)) == ["assumed_column"]
    assert read(text, time=2).times.tolist() == [2] * 16
    assert "no counting time" in refusal(paper_table("{0},{1},1.7e9", "projection,counts,time"))


def test_times_intensities_and_singles_reach_the_fit():
    rows = ["singles_2,projection,counts,time (ms),intensity,singles_1"]
    for row, label in enumerate(PAULI):
        time, level, singles = 1 + row % 3, 1 + row % 5 / 4, (2e6, 1e6 + 1e5 * row)
        count = 1e6 * time * level * probability(label) + np.prod(singles) * 5e-9 / time
        rows.append(f"{singles[1]},{label},{count},{1000 * time},{level},{singles[0]}")
    counts = read("\n".join(rows), window=5e-9)
    assert counts.singles[0].ravel().tolist() == [2e6, 1e6]
    assert_lopsided(counts, accidentals=True)


def test_two_detectors_with_efficiencies_and_crosstalk():
    leak, efficiency = np.array([[0.97, 0.03], [0.03, 0.97]]), [1, 0.8, 0.7, 0.5]
    rows = ["setting,counts_RR,counts_RT,counts_TR,counts_TT"]
    for label in (each for each in PAULI if set(each) <= set("HDR")):
        means = np.kron(leak, leak) @ list(map(probability, outcomes(label))) * efficiency
        rows.append(",".join([label, *map(str, 1e7 * means[::-1])]))
    assert_lopsided(read("\n".join(rows), efficiency=efficiency, crosstalk=0.03))
    assert "for each outcome (4)" in refusal("\n".join(rows), efficiency=[1, 2])


@pytest.mark.parametrize("separator", [",", " "])
def test_a_blank_label_repeats_the_one_above(separator):
    rows = [
        separator.join([a if b == "H" else "", b, str(round(1e7 * probability(a + b)))])
        for a, b in PAULI
    ]
    assert_lopsided(read("\n".join(rows).replace("A", "M")))


def test_repeated_rows_are_further_measurements():
    assert read(CLEAN + CLEAN).counts.ravel().tolist() == COUNTS * 2
    assert read(paper_table("{0},{1}\n,{1}")).labels[:4] == ("HH", "HH", "HV", "HV")


@pytest.mark.parametrize(
    ("header", "order", "scale"),
    [
        ("h1,q1,h2,q2", [0, 1, 2, 3], 1),
        ("B_QWP position (deg),B_HWP position (deg),A_QWP (deg),A_HWP (deg)", [3, 2, 1, 0], 1),
        ("HWP1 [rad],HWP2 [rad],QWP1 [rad],QWP2 [rad]", [0, 2, 1, 3], np.pi / 180),
    ],
)
def test_plate_angles_give_the_papers_projections(header, order, scale):
    rows = np.column_stack([ANGLES.reshape(16, 4)[:, order] * scale, COUNTS])
    text = "\n".join([f"{header},counts", *(",".join(map(str, row)) for row in rows)])
    assert_paper(read(text))
    assert codes(read(text)) == ["assumed_geometry"]
    assert codes(read(text, geometry="paper")) == []
    if scale != 1:
        assert "radians" in refusal(text.replace(" [rad]", ""))


@pytest.mark.parametrize(
    "geometry", ["zero=horizontal,port=H", Geometry(zero="horizontal", port="H")]
)
def test_angles_in_another_geometry(geometry):
    counts = read("0,0,10\n45,0,20\n22.5,45,30", geometry=geometry, angle_columns="1,2")
    assert counts.labels == ("H", "V", "D")


@pytest.mark.parametrize(("separator", "corner"), [(",", ""), (";", "A\\B"), (" ", "")])
def test_a_grid(separator, corner):
    rows = [[corner, *"HVDARL"]]
    rows += [[a, *(str(round(1e7 * probability(a + b))) for b in "HVDARL")] for a in "HVDARL"]
    counts = read("\n".join(map(separator.join, rows)))
    assert_lopsided(counts)
    assert codes(counts) == ["assumed_grid_order"]
    counts = read("\n".join(map(separator.join, zip(*rows, strict=True))), grid_rows="second")
    assert_lopsided(counts)
    assert codes(counts) == []


def test_a_grids_empty_cells_are_not_zeros():
    counts = read(",H,V,D,R\nH,1,,3,4\nV,5,6,7,8\nD,1,2,3,4\n", grid_rows="first")
    assert counts.labels[:3] == ("HH", "HD", "HR")
    assert codes(counts) == ["empty_cells"]


def test_projections_across_the_top():
    assert_paper(read(f"{','.join(LABELS)}\n{','.join(map(str, COUNTS))}"))


@pytest.mark.parametrize(
    "text",
    [
        paper_table("{1}", ""),
        paper_table("{1}", "counts"),
        "\n".join(f"{row + 1} {n}" for row, n in enumerate(COUNTS)),
        ",".join(map(str, COUNTS)),
        " ".join(map(str, COUNTS)),
        str(COUNTS),
    ],
)
def test_a_bare_list_needs_its_scheme(text):
    assert "--scheme" in refusal(text)
    assert_paper(read(text, scheme="james16"))
    assert "there are 16 counts" in refusal(text, scheme="pauli")


def test_a_bare_list_with_thousands_commas():
    text = paper_table("{1}", "", "{:,}".format)
    assert "--decimal" in refusal(text, scheme="james16")
    assert_paper(read(text, scheme="james16", decimal="point"))


def test_handedness_says_what_r_is():
    counts = read(CLEAN, handedness="H+iV")
    assert overlap(counts.projectors[LABELS.index("RH"), 0], KETS["L"]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"windw": 1}, "unknown reading option"),
        ({"array": "n"}, "for scripts"),
        ({"window": 3}, "3e-9"),
        ({"time": -1}, "positive"),
        ({"crosstalk": 0.9}, "wrong port"),
        ({"geometry": "paper"}, "no columns of plate angles"),
        ({"counts_column": 2, "rate_column": 2}, "not both"),
    ],
)
def test_bad_options(options, expected):
    assert expected in refusal(CLEAN, **options)
