"""The package: what its wheel holds, and what it says that it needs."""

import email
import json
import re
import subprocess
import sys
import zipfile
from importlib.metadata import distribution

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.running import ROOT

TRUE_GHZ_FIDELITY = 0.9 + 0.1 / 8


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    (path,) = folder.glob("*.whl")
    with zipfile.ZipFile(path) as archive:
        yield archive


def about(wheel, name):
    """A file of the wheel's metadata."""
    (path,) = (each for each in wheel.namelist() if each.endswith(f".dist-info/{name}"))
    return wheel.read(path)


def test_the_wheel_holds_the_profiles_and_shadows_nothing(wheel):
    names = wheel.namelist()
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"bluesky_tomo"}
    for profile in (ROOT / "sim_profiles").glob("*.toml"):
        assert f"bluesky_tomo/sim_profiles/{profile.name}" in names
    assert "bluesky_tomo/display/report.html" in names


def test_the_wheel_carries_its_licence(wheel):
    metadata = email.message_from_bytes(about(wheel, "METADATA"))
    assert metadata["License-Expression"] == "BSD-3-Clause"
    assert metadata["Author"].encode() in about(wheel, f"licenses/{metadata['License-File']}")


def test_the_lowest_environment_pins_every_requirement_at_its_bound(wheel):
    bounds = set()
    for line in email.message_from_bytes(about(wheel, "METADATA")).get_all("Requires-Dist"):
        needed = Requirement(line)
        if str(needed.marker) != 'extra == "dev"':
            lowest = [each.version for each in needed.specifier if each.operator == ">="]
            assert lowest, f"{needed} has no lower bound"
            bounds.add((canonicalize_name(needed.name), *lowest))
    printed = subprocess.check_output([sys.executable, ROOT / ".ci" / "lowest.py"], text=True)
    pins = (line.split("==") for line in printed.split())
    assert bounds <= {(canonicalize_name(name), version) for name, version in pins}


def only_with(packages, wheel, folder, code):
    """Run Python where it finds the wheel, those packages, and nothing else that is installed."""
    wheel.extractall(folder)
    for package in map(distribution, packages):
        for name in {each.parts[0] for each in package.files} - {"..", "__pycache__"}:
            (folder / name).symlink_to(package.locate_file(name))
    code = f"import sys; sys.path.insert(0, {str(folder)!r})\n{code}"
    return subprocess.check_output([sys.executable, "-I", "-S", "-c", code])


@pytest.mark.services
def test_python_analyses_a_file_with_numpy_and_scipy_alone(wheel, tmp_path):
    code = f"""
from importlib.util import find_spec
from bluesky_tomo import analyze, read_counts
assert not any(map(find_spec, ["bluesky", "lmfit", "tqdm", "threadpoolctl"]))
counts = read_counts({str(ROOT / "examples/ghz.csv")!r})
print(*analyze(counts, target="ghz", progress=False).metrics["fidelity"].interval)
"""
    low, high = map(float, only_with(["numpy", "scipy"], wheel, tmp_path / "site", code).split())
    assert 0.89 < low < TRUE_GHZ_FIDELITY < high < 0.94


@pytest.mark.services
def test_the_commands_work_in_the_small_installation_of_the_manual(wheel, tmp_path):
    manual = (ROOT / "docs/how-to/install.md").read_text("utf-8")
    (packages,) = re.findall(r"pip install (.*)\npip install --no-deps", manual)
    code = f"""
from bluesky_tomo.cli import main
from bluesky_tomo.display import progress
progress._PATIENCE = 0  # as on a slow computer
file = {str(ROOT / "examples/ghz.csv")!r}
assert not main(["inspect", file])
assert not main(["analyze", file, "--errors", "none"])
assert not main(["export", file, "--target", "ghz", "--result", "state.json"])
"""
    only_with(packages.split(), wheel, tmp_path / "site", code)
    fidelity = json.loads((tmp_path / "state.json").read_text())["metrics"]["fidelity"]
    assert 0.89 < fidelity["total_low"] < TRUE_GHZ_FIDELITY < fidelity["total_high"] < 0.94
