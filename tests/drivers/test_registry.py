"""Drivers are found by name: here, and in a laboratory's installed package."""

import re
import subprocess
import sys

import pytest

from bluesky_tomo import InputError, load_bench

from support import lab
from support.running import ROOT, scan_counts

pytestmark = pytest.mark.services

PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "our-driver"
version = "1"

[tool.hatch.build.targets.wheel]
include = ["*.py"]

"""
INSTRUMENTS = """
from support import lab

def Stage(port, **keywords):
    return lab.Stage(**keywords)

def Counter(port, **keywords):
    return lab.Counter(label=f"ours on {port}", **keywords)
"""
BENCH = """
[[analyzers]]
name = "alice"
hwp = { driver = "ours", port = "A" }
qwp = { driver = "ours", port = "B", tolerance = 0.2 }

[counter]
driver = "ours"
port = "C"
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The manual's example, and two entry points that must do no harm."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    manual = (
        (ROOT / "docs/how-to/drivers.md").read_text("utf-8").partition("\n## A driver in your")[2]
    )
    module, entry = re.findall(r"```\w+\n(.*?)```", manual, re.DOTALL)
    entry += 'broken = "not_there"\napt = "our_driver"\n'
    (source / "pyproject.toml").write_text(PROJECT + entry, "utf-8")
    (source / "our_driver.py").write_text(module, "utf-8")
    (source / "our_lab.py").write_text(INSTRUMENTS, "utf-8")
    offline = ["--no-index", "--no-build-isolation", "--no-deps", "--disable-pip-version-check"]
    pip = [sys.executable, "-m", "pip", "install", "-q", *offline]
    subprocess.run([*pip, "--target", target, source], check=True)
    return target


@pytest.fixture
def bench_file(installed, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(installed)
    lab.optics, lab.mounting = {}, {}

    def write(old="", new=""):
        (path := tmp_path / "bench.toml").write_text(BENCH.replace(old, new, 1), "utf-8")
        return path

    yield write
    for module in ("our_driver", "our_lab"):
        sys.modules.pop(module, None)


def test_an_installed_driver_measures(bench_file):
    with load_bench(bench_file()) as bench:
        bench.home()
        counts = scan_counts(bench, order="plain")
    assert counts.counts[0, 0] == pytest.approx(abs(lab.KET[0]) ** 2 * lab.RATE, rel=1e-4)
    assert counts.metadata["source"] == "stokes scan, ours on C"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"ours"', '"our"', "hwp.driver: should be one of 'simulated', 'apt', .*'ours', not 'our'"),
        ('"ours"', '"broken"', "hwp.driver: cannot import not_there: ModuleNotFoundError"),
        ('"ours"', '"apt"', "hwp.model: this key is required"),
        ('"ours"', '"de2"', "hwp.driver: should be one of"),
        ('port = "A"', 'prt = "A"', r"hwp.prt: unknown key \(did you mean port\?\)"),
        ('"B"', "2", "qwp.port: should be a valid string, not 2"),
        ('"C"', '"A"', r"counter.port: 'A' is also that of analyzers\[1\].hwp"),
    ],
)
def test_its_mistakes_are_reported_like_any_other(bench_file, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_bench(bench_file(old, new))


def test_listing_the_drivers_imports_no_optional_library():
    script = (
        "import sys; from bluesky_tomo.drivers.registry import driver_tables; "
        "assert {'apt', 'epics'} < set(driver_tables('Plate')); "
        "assert not {'serial', 'thorlabs_apt_protocol', 'Swabian'} & set(sys.modules); "
        "assert 'caproto.asyncio.server' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
