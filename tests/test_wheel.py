import subprocess
import sys
import zipfile

from support.running import ROOT


def test_the_wheel_holds_the_profiles_and_shadows_nothing(tmp_path):
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"bluesky_tomo"}
    for profile in (ROOT / "sim_profiles").glob("*.toml"):
        assert f"bluesky_tomo/sim_profiles/{profile.name}" in names
    assert "bluesky_tomo/display/report.html" in names
