"""The Time Tagger's driver, and its stand-in held to the vendor's package.

The package is read as text. Nothing in it is called.
"""

import ast
import inspect
import re
from importlib.metadata import PackageNotFoundError, files

import pytest

from bluesky_tomo import MeasurementError, load_bench
from bluesky_tomo.drivers.timetagger import emulated_library

from support.emulators import ELLIPTEC, emulated, emulated_bench


@pytest.fixture(scope="module")
def vendor():
    try:
        path = next(
            each for each in files("swabian-timetagger") if each.match("TimeTagger/__init__.py")
        )
    except PackageNotFoundError:
        pytest.skip("swabian-timetagger is not installed")
    body = ast.parse(path.read_text(encoding="utf-8")).body
    return {node.name: node for node in body if hasattr(node, "name")}


def method(vendor, owner, name):
    own = [each for each in vendor[owner].body if getattr(each, "name", None) == name]
    bases = [base.id for base in vendor[owner].bases if base.id in vendor]
    return (
        own[-1] if own else next(filter(None, (method(vendor, each, name) for each in bases)), None)
    )


def parameters(function):
    """(name, whether it is optional). Overloaded functions give theirs only in the docstring."""
    arguments = function.args
    if arguments.vararg:
        found = re.findall(r":type (\w+): (.*)", ast.get_docstring(function))
        return [(name, kind.endswith("optional")) for name, kind in found]
    required = len(arguments.args) - len(arguments.defaults)
    named = [(each.arg, at >= required) for at, each in enumerate(arguments.args)]
    return [each for each in named if each[0] != "self"]


def stand_ins():
    for name, member in vars(emulated_library).items():
        if name.startswith("_") or getattr(member, "__module__", "") != emulated_library.__name__:
            continue
        if inspect.isfunction(member):
            yield None, name, member
            continue
        for key, function in inspect.getmembers(member, inspect.isfunction):
            if not key.startswith("_") or (key == "__init__" and name != "TimeTagger"):
                yield name, key, function


def test_the_stand_in_takes_nothing_that_the_real_library_does_not(vendor):
    checked = list(stand_ins())
    assert len(checked) == 24
    for owner, name, function in checked:
        real = parameters(vendor[name] if owner is None else method(vendor, owner, name))
        ours = [
            (key, each.default is not each.empty)
            for key, each in inspect.signature(function).parameters.items()
            if key != "self"
        ]
        assert ours == real[: len(ours)], name
        assert all(optional for _, optional in real[len(ours) :]), name


def test_settings_and_window_reach_the_tagger_in_its_units(monkeypatch):
    windows, real = [], emulated_library.Coincidences

    def recording(tagger, groups, window):
        windows.append(window)
        return real(tagger, groups, window)

    monkeypatch.setattr(emulated_library, "Coincidences", recording)

    def edit(contents):
        contents["counter"] |= {"delays": [0.0, -3.5e-9], "trigger_levels": [0.5, -0.1]}

    with emulated_bench(ELLIPTEC, edit=edit, state="VV", dark_counts=1e6, delays=[0, 3.5e-9]) as (
        bench,
        _,
    ):
        bench.counter.exposure.put(100)
        bench.counter.trigger().wait(20)
        settings = bench.counter._tagger._settings
        coincidences, first, second, seconds = (e["value"] for e in bench.counter.read().values())
    assert (windows, settings["delay", 2], settings["level", 2]) == ([1000], -3500, -0.1)
    pairs = 400_000 * 0.25**2 * 0.05 / 4 * seconds
    assert coincidences == pytest.approx(pairs + first * second * 2e-9 / seconds, rel=0.02)


def test_an_input_that_it_lacks():
    with (
        emulated(ELLIPTEC, edit=lambda file: file["counter"].update(inputs=[1, 19])) as emulation,
        pytest.raises(MeasurementError, match=r"counter: Time Tagger .*: has no input 19"),
    ):
        load_bench(emulation.bench_file)


def test_what_the_driver_and_the_file_reader_take_from_the_documentation(vendor):
    about = ast.get_docstring(method(vendor, "Correlation", "__init__"))
    assert re.search(r"channel_1: +Channel on which \(stop\)", about)
    assert parameters(method(vendor, "FileReader", "getData")) == [("n_events", False)]
    assert parameters(method(vendor, "FileReader", "hasData")) == []
    for name in ("getTimestamps", "getChannels", "getEventTypes"):
        assert parameters(method(vendor, "TimeTagStreamBuffer", name)) == []
    assert "TimeTag = " in ast.unparse(vendor["TagType"])
