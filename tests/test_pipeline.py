from dataclasses import replace
from unittest import mock

from bluesky_tomo import TomographyCallback, analyze, load_bench, pipeline
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.plans import measure_to_precision

from support.counting import simulate, werner


def test_a_scan_to_a_precision_is_not_analysed_twice(engine):
    bench, tomo = load_bench("two_detectors"), TomographyCallback(out=None)
    plan = measure_to_precision(bench.analyzers, bench.counter, precision=0.003, target="phi+")
    with mock.patch.object(pipeline, "reconstruct", wraps=pipeline.reconstruct) as reconstruct:
        (uid,) = engine(plan, tomo)
    sizes = [len(each.args[0]) for each in reconstruct.call_args_list]
    assert len(set(sizes)) == len(sizes) > 0
    assert tomo.result.raw_uid == uid
    assert tomo.result.metadata["stopped"].startswith("Reached")


def test_a_result_made_ahead_serves_no_other_analysis():
    counts = simulate(werner(0.9), "james16", 1000, 0)
    ahead = pipeline.analyze_ahead(counts, Options(errors="none"))
    assert analyze(counts, errors="none", method="linear").method == "linear"
    longer = analyze(replace(counts, times=2.0), errors="none")
    assert round(ahead.fit.pair_rate / longer.fit.pair_rate, 3) == 2
