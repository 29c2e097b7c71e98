import gc
import os
from contextlib import ExitStack

# Channel Access broadcasts unless told otherwise before Ophyd is imported.
os.environ.update(
    EPICS_CA_ADDR_LIST="127.0.0.1",
    EPICS_CA_AUTO_ADDR_LIST="NO",
    EPICS_CAS_INTF_ADDR_LIST="127.0.0.1",
    EPICS_CAS_BEACON_ADDR_LIST="127.0.0.1",
    EPICS_CAS_AUTO_BEACON_ADDR_LIST="NO",
    MPLBACKEND="Agg",
)

import pytest

# Tiled holds a million objects, which the default threshold would have searched again and again.
gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    """Default catalogs and profiles' calibrations live in the working directory."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True, scope="session")
def _nothing_in_the_home_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BLUESKY_TOMO_CACHE", str(folder / "cache"))
        patch.setenv("BLUESKY_TOMO_SPOOL", str(folder / "spool"))
        yield


@pytest.fixture
def engine():
    from support.running import new_engine

    return new_engine()


@pytest.fixture
def db(tmp_path):
    from bluesky_tomo import open_catalog

    with open_catalog(tmp_path / "runs") as catalog:
        yield catalog


@pytest.fixture
def as_in_a_script(monkeypatch):
    """Lets example code open catalogs without closing them."""
    import bluesky_tomo

    with ExitStack() as stack:
        opener = bluesky_tomo.open_catalog
        monkeypatch.setattr(
            bluesky_tomo, "open_catalog", lambda *where: stack.enter_context(opener(*where))
        )
        yield
