import re

from bluesky_tomo import analyze
from bluesky_tomo.display import write_report
from bluesky_tomo.display.methods import methods

from support.imperfect import measured
from support.states import LOPSIDED, LOPSIDED_KET


def test_the_paragraph_describes_the_analysis_that_was_made(tmp_path):
    counts = measured(LOPSIDED, errors=[0, 0, 0, 3])
    result = analyze(counts, target=LOPSIDED_KET, resamples=60, fit_plates=True, exclude=["VA"])
    text, references = methods(result)
    for words in ("35 projections", "60 parametric bootstrap", "left out: VA", "in quadrature"):
        assert words in text
    cited = list(dict.fromkeys(re.findall(r"\[(\d)\]", text)))
    assert cited == [str(each + 1) for each in range(len(references))]
    write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in ("Error budget", "Fitted plates", "Berger and D. D. Boos", result.advice[:12]):
        assert words in page

    text, references = methods(
        analyze(counts, method="linear", errors="propagate", tolerances="none")
    )
    assert "linear inversion" in text
    assert text.endswith("No systematic error was evaluated.")
    assert len(references) == 1
