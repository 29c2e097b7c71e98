"""A process in figures, reports and files: never as a density matrix."""

import csv

import numpy as np
import pytest

from bluesky_tomo import analyze
from bluesky_tomo.display import make_figure, write_report
from bluesky_tomo.formats import write_result

from support.channels import applied, process_counts, random_kraus
from support.counting import kets_of

KRAUS = random_kraus(np.random.default_rng(3), 1, noise=0.6) @ np.diag([1, 0.6])
PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PARTS = np.einsum("mij,kji->km", PAULIS, KRAUS)
CHI = _PARTS.T @ _PARTS.conj() / (abs(_PARTS) ** 2).sum()


@pytest.fixture(scope="module")
def result():
    return analyze(process_counts(KRAUS, 1e9, seed=1), lossy=True, resamples=20, tolerances="none")


def test_the_map_is_of_the_chi_matrix(result):
    real, imaginary, _ = make_figure(result, "map").axes
    assert real.get_title() == "Re \N{GREEK SMALL LETTER CHI}"
    assert [each.get_text() for each in real.get_yticklabels()] == list("IXYZ")
    drawn = real.images[0].get_array() + 1j * imaginary.images[0].get_array()
    assert abs(drawn - CHI).max() < 1e-3


def test_the_sphere_gives_the_outputs(result):
    texts = make_figure(result, "sphere").axes[0].get_legend().get_texts()
    kets = kets_of(list("HDR"))
    for ket, text in zip(kets, texts, strict=True):
        rho = applied(KRAUS, np.outer(ket, ket.conj()))
        point = 2 * np.einsum("ki,ij,kj->k", kets.conj(), rho / rho.trace(), kets).real - 1
        numbers = text.get_text().replace("\N{MINUS SIGN}", "-").partition("(")[2][:-1].split(",")
        assert list(map(float, numbers)) == pytest.approx(point, abs=0.006)


def test_the_table_has_chi_with_its_errors(result, tmp_path):
    write_result(result, tmp_path / "result.csv")
    rows = list(csv.DictReader((tmp_path / "result.csv").read_text("utf-8").splitlines()))
    assert "rho" not in {row["kind"] for row in rows}
    cells = {tuple(row[key] for key in ("kind", "name", "row", "column")): row for row in rows}
    element = cells["chi", "imag", "X", "Z"]
    assert float(element["value"]) == pytest.approx(CHI[1, 3].imag, abs=1e-3)
    assert 0 < float(element["std"]) < 1e-3
    assert ("choi", "real", "HV", "VH") in cells


@pytest.mark.slow
def test_the_report_speaks_of_a_process(result, tmp_path):
    write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in ("Mueller matrix", "Real part of the chi matrix", "all completely positive maps"):
        assert words in page
    for words in ("density matri", "concurrence", "reconstructed the state"):
        assert words not in page
