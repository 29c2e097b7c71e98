"""Other ways to write labels, units and rates, and what stands under a table."""

import numpy as np
import pytest

from support.files import (
    PAULI,
    assert_lopsided,
    codes,
    lines,
    outcomes,
    read,
    refusal,
    state_counts,
)

N = state_counts()
BASES = {
    a + b: outcomes("HDR"["ZXY".index(a)] + "HDR"["ZXY".index(b)]) for a in "ZXY" for b in "ZXY"
}


def spelt(row, header, **names):
    rows = [row.format(*(names.get(x, x) for x in label), n=n) for label, n in N.items()]
    return "\n".join([header, *rows])


SAME = {
    "degrees": spelt("{0},{1},{n}", "A,B,counts", D="+45", A="-45"),
    "degrees with no headings": spelt("{0}\t{1}\t{n}", "", D="45°", A="135°"),
    "degrees in one cell": spelt("{0}{1};{n}", "basis;counts", D="+45", A="-45"),
    "words": spelt("{0},{1},{n}", "A,B,counts", H="horizontal", D="Plus", A="minus", R="RCP"),
    "file names": lines("{label}.csv,{n}", "file,counts"),
    "paths": lines("data/run3_{label}_10s.txt {n}"),
    "names across the top": f"{','.join(f'N_{x}' for x in N)}\n{','.join(map(str, N.values()))}",
    "errors": lines("{label},{n} ± 12", "basis,counts"),
    "counts": lines("{label} {n} counts"),
    "legend": lines("{label},{n}", "basis,counts")
    + "\nD,means (H + V)/sqrt2\nR = (H - iV)/sqrt2\n",
    "legend of two columns": spelt("{0},{1},{n}", "A,B,counts")
    + "\n\nH,horizontal\nV,vertical here",
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_counts(name):
    counts = read(SAME[name])
    assert dict(zip(counts.labels, counts.counts.ravel(), strict=True)) == N
    assert codes(counts) == []


def test_a_legend_that_gives_the_other_r():
    text = lines("{label},{n}", "basis,counts") + "\n|R>=(|H>+i|V>)/sqrt(2)"
    assert codes(read(text)) == ["assumed_handedness"]
    assert codes(read(text, handedness="H+iV")) == codes(read(text.replace("|R>", "|L>"))) == []


def test_a_row_under_a_gap_is_never_dropped_silently():
    text = lines("{label},{n}", "basis,counts") + "\n"
    for row in ("VL,n/a", "VL,missing", "VX,12", "VL,"):
        assert "line 39" in refusal(text + row)
    assert "line 2" in refusal(
        lines("{label}.csv,{n}", "file,counts").replace(str(N["HH"]), "lost")
    )
    assert codes(read(text + "wavelength,810")) == ["unused_rows"]
    assert "line 3" in refusal(
        lines("{label}.csv,{n}", "file,counts").replace("HV.csv", "dark.csv")
    )


@pytest.mark.parametrize("row", ["{x},{n},{t}", "{x} {n} {t}", "{x};{n};{t}"])
def test_each_cell_has_its_unit(row):
    times = [("2 s", 2), ("500 ms", 0.5), ("0.05min", 3), ("250000 µs", 0.25)] * 9
    rows = [
        row.format(x=x, n=round(N[x] * t), t=cell) for x, (cell, t) in zip(N, times, strict=True)
    ]
    counts = read("\n".join(rows).replace(".", "," if ";" in row else "."))
    assert counts.times.tolist() == pytest.approx([t for _, t in times])
    assert_lopsided(counts)


def test_units_of_rates_and_units_that_do_not_fit():
    text = lines("{label},{n} kHz", "basis,signal")
    assert "holds rates" in refusal(text)
    assert read(text.replace("kHz", "Hz", 1), time=2).counts[:2, 0].tolist() == [
        2 * N["HH"],
        2000 * N["HV"],
    ]
    text = lines("{label},{n},5 s", "basis,counts,time")
    assert "line 2, column 'time': '5' needs a unit" in refusal(text.replace(" s\n", "\n", 1))
    assert "line 3" in refusal(text.replace(f"{N['HV']},5 s", f"{N['HV']},5 Hz"))


@pytest.mark.parametrize("keys", ["00,01,10,11", "++,+-,-+,--", "HH,HV,VH,VV", "TT,TR,RT,RR"])
def test_bases_with_a_column_or_a_row_for_each_outcome(keys):
    wide = [",".join([x, *(str(N[y]) for y in each)]) for x, each in BASES.items()]
    long = [
        f"{x},{key},{N[y]}"
        for x, each in BASES.items()
        for key, y in zip(keys.split(","), each, strict=True)
    ]
    for rows in ([f"basis,{keys}", *wide], ["basis,outcome,counts", *long]):
        assert_lopsided(counts := read("\n".join(rows)))
        assert codes(counts) == ["assumed_bases"]


def rates(singles=(115408.2, 90000.5)):
    """Means of 15 s, with their standard errors, and accidentals in a window of 4 ns."""
    rows = ["A,B,C4,C5,A_SEM,C4_SEM,remark"]
    for row, label in enumerate(PAULI):
        first = singles[0] * (1 + row % 3)
        rate = N[label] / 1e4 + first * singles[1] * 4e-9
        rows.append(f"{first},{singles[1]},{rate},0.0,87.7,{np.sqrt(rate / 15)},{label}")
    return "\n".join(rows)


def test_mean_rates_are_not_taken_as_counts():
    for options in ({}, {"counts_column": "C4"}):
        message = refusal(rates(), **options)
        assert "about 15 times" in message
        assert message.endswith("counts.csv --rate-column C4 --time SECONDS")
    assert codes(read(lines("{label},{n}", "basis,mean counts"))) == ["assumed_counts"]


def test_singles_can_be_rates_too():
    options = {"rate_column": "C4", "time": 15, "singles_columns": "A,B", "window": 4e-9}
    assert_lopsided(counts := read(rates(), **options), accidentals=True)
    assert "rates too" in counts.warnings[0].message
    whole = rates(singles=(115408, 90000))
    assert "taken as counts" in read(whole, **options).warnings[0].message
    assert_lopsided(counts := read(whole, rates="all", **options), accidentals=True)
    assert codes(counts) == []
    assert read(rates(), rates="coincidences", **options).singles[0, 1, 0] == 90000.5
