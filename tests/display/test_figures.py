"""Figures and the report."""

import base64
import io
from dataclasses import replace
from html.parser import HTMLParser
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import proj3d

from bluesky_tomo import Counts, InputError, Result, analyze
from bluesky_tomo.analysis.experiments.calibration import Sweep, fit_plates
from bluesky_tomo.analysis.findings import Metric, Residuals
from bluesky_tomo.cli.result_line import headline
from bluesky_tomo.display import make_figure, plot_result, save_figure, write_report
from bluesky_tomo.display.drawing.experiments import draw_calibration
from bluesky_tomo.display.drawing.overview import draw_scan
from bluesky_tomo.display.methods import methods
from bluesky_tomo.display.saving import render
from bluesky_tomo.optics import Geometry

from support.files import PAULI, probability

SAMPLE = "<script>alert(1)</script> $x^ 試料\x01"
SHOWN = SAMPLE.replace("\x01", r"\x01")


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


def texts_of(figure):
    """What a reader sees, by way of SVG."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        render(figure, stream := io.BytesIO(), "svg", 72)
    elements = ElementTree.fromstring(stream.getvalue()).iter("{http://www.w3.org/2000/svg}text")
    return ["".join(each.itertext()) for each in elements]


@pytest.mark.parametrize("style", [{}, {"text.usetex": True, "text.parse_math": False}])
def test_a_samples_name_stays_text_in_a_figure(result, style):
    name = SAMPLE + r" \$ 5% $\input{x}$"
    labels = ("$^$", *result.residuals.labels[1:])
    named = replace(
        result,
        metadata={"sample": "$_$", "source": name},
        residuals=replace(result.residuals, labels=labels),
    )
    with matplotlib.rc_context(style):
        texts = texts_of(make_figure(named))
    assert any(each.startswith(name.replace(SAMPLE, SHOWN)) for each in texts)
    assert any("($_$)" in each for each in texts)
    assert "$^$" in texts


def colour_at(axes, column, row, height):
    """Red minus blue, where a point of the matrix's space is drawn."""
    point = proj3d.proj_transform(column, -row, height, axes.get_proj())[:2]
    x, y = axes.transData.transform(point)
    red, _, blue, _ = np.asarray(axes.figure.canvas.buffer_rgba())[-1 - int(y), int(x)]
    return int(red) - int(blue)


def test_a_bar_stands_by_its_row_and_column_and_hangs_whole(result):
    ket = np.array([0, 1, 0, 0, 1j, 0, 0, 0]) / 2**0.5
    figure = make_figure(replace(result, rho=np.outer(ket, ket.conj())), "bars")
    FigureCanvasAgg(figure).draw()
    imag = figure.axes[1]
    places = [(each.get_text(), each.get_position_3d()) for each in imag.texts[:-1]]
    words = dict(places)

    def place(label, axis):
        """Columns are named along the front, and rows down the right side."""
        column, row = (at for text, at in places if text == label)
        assert column[2] == row[2] == 0
        return column[0] if axis == "column" else -row[1]

    assert words["column"][1] < -7.5 < 7.5 < words["row"][0]
    # <HHV|rho|VHH> is -i/2.
    for height in np.linspace(0, 0.5, 30):
        assert colour_at(imag, place("VHH", "column"), place("HHV", "row"), -height) > 20
        assert colour_at(imag, place("HHV", "column"), place("VHH", "row"), height) < -20


@pytest.mark.slow
@pytest.mark.parametrize("ket", [[1, 1], [1, -1j], [1, 0, 0, 1], [1, 0, 0, -1], [1] * 8, [1] * 16])
def test_nothing_of_the_bars_leaves_the_page(result, ket):
    rho = np.outer(ket, np.conj(ket)) / np.vdot(ket, ket)
    figure = make_figure(replace(result, rho=rho), "bars")
    (canvas := FigureCanvasAgg(figure)).draw()
    pixels = np.asarray(canvas.buffer_rgba())
    assert (pixels[[0, -1]] == 255).all()
    assert (pixels[:, [0, -1]] == 255).all()


def test_three_qubits_show_measured_against_fitted_and_name_an_outlier(result):
    fitted, sigmas = np.linspace(100, 900, 64), np.where(np.arange(64) == 40, 9.0, 2.5)
    measured = fitted + sigmas * np.sqrt(fitted)
    residuals = Residuals(list(map("".join, product("HVDR", repeat=3))), measured, fitted, sigmas)
    above, below, *_ = make_figure(replace(result, rho=np.eye(8) / 8, residuals=residuals)).axes
    np.testing.assert_array_equal(above.lines[-1].get_xydata().T, [fitted, measured])
    assert [each.get_text() for each in below.texts] == ["DDH"]


@pytest.mark.parametrize(
    ("times", "heights", "unit"),
    [([2, 2.001], [100, 400], "coincidences"), ([2, 8], [50, 50], "coincidences per second")],
)
def test_a_scan_with_unequal_times_shows_rates(times, heights, unit):
    counts = np.array([[100], [400]])
    draw_scan(figure := Figure(), "", ["H", "V"], counts, np.array(times), ["T"], None)
    (axes,) = figure.axes
    assert ([bar.get_height() for bar in axes.patches], axes.get_ylabel()) == (heights, unit)


def test_a_stored_result_with_unequal_times_shows_rates(db):
    counts = Counts.from_labels("HVDRA", [900, 400, 1000, 4000, 1], times=[1, 4, 2, 8, 3])
    stored = db.result(db.store(analyze(counts, errors="none", exclude=["A"])).uid)
    above, _ = make_figure(stored, "residuals").axes
    assert [bar.get_height() for bar in above.patches] == pytest.approx([900, 100, 500, 500], 1e-3)
    assert "per second" in above.get_ylabel()


def test_a_calibration_is_drawn_against_the_plates_angles():
    angles = np.array(list(product([0, 30, 60, 105], np.arange(8) * 22.5)))
    ones = np.ones(len(angles))
    sweep = Sweep(Geometry(), np.array([1, 0j]), angles, ones, 2 * ones, ones)
    sweep = replace(sweep, counts=sweep.means(np.zeros(4), 1e6, 0))
    draw_calibration(figure := Figure(), "", {"a": sweep}, {"a": fit_plates(sweep, 10)})
    points, curve = figure.axes[0].lines[:2]
    assert [each.get_text() for each in figure.legends[0].texts] == ["0°", "30°", "60°", "105°"]
    np.testing.assert_allclose(points.get_xdata(), np.arange(8) * 22.5)
    for line in (points, curve):
        # A quarter-wave plate alone, between crossed or parallel polarizers.
        crossed = 1e6 * np.sin(np.radians(2 * line.get_xdata())) ** 2 / 2
        assert any(
            np.allclose(line.get_ydata(), each, atol=500) for each in (crossed, 1e6 - crossed)
        )


def test_only_the_headline_metrics_are_in_the_overview(result):
    metrics = {"stokes_1": Metric(0.123456), **result.metrics}
    texts = texts_of(make_figure(replace(result, metrics=metrics, residuals=None)))
    assert texts.index("fidelity to phi+") < texts.index("purity")
    assert not any("stokes" in each for each in texts)


def test_bounds_are_shown_where_there_is_no_matrix(result):
    class Bounded(Result):
        n_qubits = 2

    metrics = {"fidelity": Metric(None, low=0.8, high=0.95)}
    bounded = Bounded(rho=None, metrics=metrics, fit=result.fit, options=result.options,
                      residuals=result.residuals)  # fmt: skip
    *counts, bounds = make_figure(bounded).axes
    assert [each.name for each in counts] == ["rectilinear"] * 2
    assert bounds.patches[0].get_bbox().intervalx == pytest.approx([0.8, 0.95])
    assert headline(metrics, []).startswith("fidelity within [0.8")
    assert "do not determine the state" in methods(bounded)[0]
    with pytest.raises(InputError, match="no matrix"):
        make_figure(bounded, "bars")


def test_plotting_with_no_screen(result, monkeypatch, caplog):
    monkeypatch.setattr("sys.ps1", ">>> ", raising=False)
    assert plot_result(result, "a/b.svg", "map").axes[0].images
    assert Path("a/b.svg").exists()
    assert not caplog.messages
    plot_result(result, kind="map")
    assert "No window" in caplog.text


@pytest.mark.services
def test_a_notebook_shows_each_plot_once():
    import nbclient
    import nbformat

    pictures = {
        "import bluesky_tomo as bt; from bluesky_tomo.display import plot_result\n"
        "result = bt.analyze(bt.Counts.from_labels('HVDR', [9, 1, 5, 5]), errors='none')": 0,
        "plot_result(result, kind='map')": 1,
        "%matplotlib inline\nimport matplotlib.pyplot as plt": 0,
        "plot_result(result, 'a.png', 'map')": 1,
        "figure = plot_result(result, kind='map')": 1,
        "figure": 1,
        "for kind in ('map', 'sphere'): plot_result(result, kind=kind)": 2,
        "pass": 0,
    }
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, pictures)))
    nbclient.NotebookClient(notebook, timeout=120).execute()
    shown = [["image/png" in each.get("data", {}) for each in c.outputs] for c in notebook.cells]
    assert shown == [[True] * number for number in pictures.values()]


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
    for text in (SHOWN, str(purity), result.warnings[0].message, "H-iV", "abc123", "95% interval"):
        assert text in page.text
    assert "script" not in {tag for tag, _ in page.tags}
    links = [given[key] for _, given in page.tags for key in given.keys() & {"src", "href"}]
    assert len(links) == 2
    for link in links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_the_report_of_a_large_state_with_no_residuals(result):
    large = replace(result, rho=np.eye(32) / 32, options=replace(result.options, target="ghz"))
    page = Page(replace(large, real_std=None, imag_std=None, residuals=None))
    assert "Largest elements" in page.text
    assert "without its residuals" in page.text
