"""The bench files in devices/, behind emulators on free loopback ports."""

import tempfile
import time
import tomllib
from contextlib import contextmanager
from pathlib import Path

import tomli_w

from bluesky_tomo import load_bench
from bluesky_tomo.bench.emulation import emulate

DEVICES = Path(__file__).parents[2] / "devices"
EPICS, ELLIPTEC, APT = "epics", "elliptec_timetagger", "apt_de2"
SMC100 = "smc100_timetagger"


@contextmanager
def emulated(name=EPICS, *, edit=None, **options):
    """Run the emulators of devices/NAME.toml in this process, with no waiting by default.

    Gives an `Emulation`: any process can load its `.bench_file`, and `.environment` points other
    EPICS clients at its IOC. The true state is `states.LOPSIDED`. `edit` may change the file's
    contents first, and `options` are those of `emulate`.
    """
    contents = tomllib.loads((DEVICES / f"{name}.toml").read_text(encoding="utf-8"))
    if edit is not None:
        edit(contents)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"{name}.toml"
        path.write_text(tomli_w.dumps(contents), encoding="utf-8")
        copy = path.with_suffix(".emulated.toml")
        with emulate(path, copy, **{"time_scale": 0, "seed": 1} | options) as emulation:
            yield emulation


@contextmanager
def emulated_bench(name=EPICS, **options):
    """As `emulated`, giving (the loaded bench, the emulation)."""
    with emulated(name, **options) as emulation, load_bench(emulation.bench_file) as bench:
        yield bench, emulation


def plate_tables(contents):
    return [each[plate] for each in contents["analyzers"] for plate in ("hwp", "qwp")]


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
