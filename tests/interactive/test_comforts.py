"""Devices by name, and what a series prints."""

import copy

import pytest
from ophyd import Signal

from bluesky_tomo import load_bench
from bluesky_tomo.interactive import set_up_prompt
from bluesky_tomo.plans import tomography, tomography_scan


def test_a_benchs_devices_by_name():
    bench = load_bench("bell")
    assert (bench.alice, bench.bob) == bench.analyzers
    assert copy.copy(bench).bob_qwp is bench.analyzers[1].qwp
    assert {"alice", "bob_hwp", "counter", "home"} <= set(dir(bench))
    with pytest.raises(AttributeError, match=r"Did you mean alice\? Its devices are alice, bob,"):
        _ = bench.Alice
    with pytest.raises(AttributeError, match="Did you mean analyzers"):
        _ = bench.analysers


def test_a_series_prints_a_line_per_point(engine, db, capsys):
    names = {"RE": engine, "db": db}
    set_up_prompt(names, bench="single_qubit", errors="none")
    devices = names["bench"].analyzers, names["bench"].counter
    capsys.readouterr()
    engine(tomography_scan(*devices, Signal(name="knob\x1b[2J\n", value=0), [1, 2, 3]))
    lines = capsys.readouterr().out.splitlines()
    assert [each.partition(":")[0] for each in lines] == [rf"knob\x1b[2J\n = {n}" for n in "123"]
    engine(tomography(*devices, md={"sample": "a\x1b[2J", "series": "B"}))
    out = capsys.readouterr().out
    assert "4/4" in out
    assert r"a\x1b[2J" in out
