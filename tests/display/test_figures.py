"""Figures and the report."""

import base64
from dataclasses import replace
from html.parser import HTMLParser
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from bluesky_tomo import Counts, InputError, analyze
from bluesky_tomo.display import make_figure, save_figure, write_report

from support.files import PAULI, probability

SAMPLE = "<script>alert(1)</script> $x^ 試料\x01"


@pytest.fixture(scope="module")
def result():
    counts = [round(1e4 * probability(label)) + 900 * (label == "DD") for label in PAULI]
    counts = Counts.from_labels(PAULI, counts, metadata={"sample": SAMPLE, "source": SAMPLE})
    return analyze(counts, errors="propagate", target="phi+")


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.text = [], ""
        write_report(result, "report.html")
        self.feed(Path("report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("kind", "name", "start"),
    [("bars", "a.PDF", b"%PDF"), ("map", "a.png", b"\x89PNG"), ("residuals", "b/a.svg", b"<?xml")],
)
def test_a_figure_is_saved_by_its_suffix(result, kind, name, start):
    save_figure(result, name, kind)
    assert Path(name).read_bytes().startswith(start)
    assert b"/Type3" not in Path(name).read_bytes()


def test_a_samples_name_stays_text_in_a_figure(result):
    save_figure(result, "a.svg")
    tags = {each.tag.rpartition("}")[2] for each in ElementTree.parse("a.svg").iter()}
    assert "path" in tags
    assert "script" not in tags


def test_the_map_shows_the_matrix_row_by_row(result):
    real, imag, _ = make_figure(result, "map").axes
    np.testing.assert_array_equal(real.images[0].get_array(), result.rho.real)
    np.testing.assert_array_equal(imag.images[0].get_array(), result.rho.imag)
    assert [each.get_text() for each in real.get_yticklabels()] == ["HH", "HV", "VH", "VV"]


def test_the_residuals_single_out_the_bad_setting(result):
    _, below = make_figure(result, "residuals").axes
    worst = np.argmax(below.lines[-1].get_ydata())
    assert below.get_xticklabels()[worst].get_text() == "DD"


@pytest.mark.parametrize(("letter", "handedness"), list(product("HDR", ["H-iV", "H+iV"])))
def test_the_arrow_on_the_sphere_points_at_the_measured_letter(letter, handedness):
    counts = np.full(6, 5000)
    counts["HVDARL".index(letter) + np.arange(2)] = 10000, 0
    result = analyze(Counts.from_labels("HVDARL", counts, handedness=handedness), errors="none")
    (axes,) = make_figure(result, "sphere").axes
    tip = next(each for each in axes.lines if each.get_label() == "state").get_xydata()[-1]
    nearest = min(axes.texts, key=lambda text: np.linalg.norm(text.get_position() - tip))
    assert nearest.get_text() == letter


def test_figures_that_a_result_does_not_have(result):
    for kind, reason in (("sphere", "one qubit"), ("residuals", "again"), ("pie", "unknown")):
        with pytest.raises(InputError, match=reason):
            make_figure(replace(result, residuals=None), kind)


def test_the_report_is_whole_self_contained_and_inert(result):
    page = Page(replace(result, corrections={"times": SAMPLE}, raw_uids=["abc123"]))
    purity = result.metrics["purity"]
    for text in (SAMPLE, str(purity), result.warnings[0].message, "H-iV", "abc123", "95% interval"):
        assert text in page.text
    assert "script" not in {tag for tag, _ in page.tags}
    links = [given[key] for _, given in page.tags for key in given.keys() & {"src", "href"}]
    assert len(links) == 2
    for link in links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_the_report_of_a_large_state_with_no_residuals(result):
    page = Page(replace(result, rho=np.eye(32) / 32, real_std=None, imag_std=None, residuals=None))
    assert "Largest elements" in page.text
    assert "without its residuals" in page.text
