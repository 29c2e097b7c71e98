"""The package: what its wheel holds, and what it says that it needs."""

import email
import subprocess
import sys
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.running import ROOT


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
