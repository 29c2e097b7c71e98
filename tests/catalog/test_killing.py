"""`kill -9` loses no finished event, and stores none twice."""

import os
import subprocess
import sys

import pytest

from support.running import ROOT
from support.servers import TiledServer, tiled_account

pytestmark = [
    pytest.mark.services,
    pytest.mark.skipif(sys.platform != "linux", reason="forks"),
]


def kill(kind, trials):
    """KILL_TRIALS in the environment asks for more."""
    trials = os.environ.get("KILL_TRIALS", trials)
    command = [sys.executable, "-m", "support.killing", kind, str(trials)]
    path = os.pathsep.join([str(ROOT / "tests"), str(ROOT)])
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True
    )
    print(done.stdout)
    assert done.stdout.startswith(f"killed {trials} times"), done.stderr


@pytest.mark.parametrize(("kind", "trials"), [("scan", 6), ("migration", 6), ("index", 1)])
def test_in_a_folder(kind, trials):
    kill(kind, trials)


def test_with_a_server(tmp_path):
    with tiled_account(tmp_path), TiledServer(tmp_path) as server:
        server.wait_until_ready()
        kill(server.url, 3)
