"""Mistakes in the files of real benches, and keeping emulators and instruments apart."""

import sys
from argparse import Namespace

import pytest

from bluesky_tomo import InputError, load_bench
from bluesky_tomo.bench import schema
from bluesky_tomo.bench.calibration_file import save_calibrations
from bluesky_tomo.bench.emulation import emulate
from bluesky_tomo.cli.session import bench_from
from bluesky_tomo.drivers.registry import driver_tables
from bluesky_tomo.drivers.tables import Table
from bluesky_tomo.optics import Geometry, Plate

from support.emulators import APT, DEVICES, ELLIPTEC, EPICS, emulated


def changed(tmp_path, name, old, new):
    text = (DEVICES / f"{name}.toml").read_text(encoding="utf-8")
    # If a mistake went unnoticed, a laboratory's real ports must still not be opened.
    text = text.replace("/dev/", "absent/")
    assert old in text
    (path := tmp_path / "bench.toml").write_text(text.replace(old, new, 1), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        (EPICS, '"epics"', '"epic"', r"analyzers\[1\].hwp.driver: should be one of .*'apt'"),
        (EPICS, 'pv = "TOMO:m2"', "", r"analyzers\[1\].qwp.pv: this key is required"),
        (EPICS, 'driver = "epics"\npv = "TOMO:m2"', "", r"\[1\].qwp.driver: is simulated"),
        (EPICS, 'driver = "epics"\npv = "TOMO:m2"', 'pv = "x"', "qwp.pv: .* another driver"),
        (
            EPICS,
            "TOMO:m4",
            "TOMO:m1",
            r"\[2\].qwp.pv: 'TOMO:m1' is also that of analyzers\[1\].hwp",
        ),
        (EPICS, "[2, 3]", "[1, 3]", r"counter.singles\[1\]: should be greater than or equal to 2"),
        (EPICS, "[2, 3]", "[2]", "counter.singles: needs 2 entries"),
        (EPICS, "[2, 3]", "[2, 4]", "counter.coincidences: 4 is used twice"),
        (EPICS, '"bob"', '"alice_hwp"', "'alice_hwp' is used twice"),
        (ELLIPTEC, "address = 3", 'address = "1"', r"\[2\].qwp.address: '1' is also that of"),
        (ELLIPTEC, "address = 3", "address = 16", "address: should be 0 to 15"),
        (APT, "ttyUSB4", "ttyUSB0", "counter.port: 'absent/ttyUSB0' is also that of"),
        (APT, '= "K10CR2"', '= "Z825"', "qwp.model: should be 'K10CR1', 'K10CR2' or 'PRM1Z8'"),
        (APT, '["C1"]', '["AB"]', r"counter.coincidences\[1\]: should be 'A', "),
    ],
)
def test_a_mistake_is_reported_before_anything_is_opened(tmp_path, name, old, new, cause):
    with pytest.raises(InputError, match=f"bench.toml: .*{cause}"):
        load_bench(changed(tmp_path, name, old, new))


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.delitem(sys.modules, "bluesky_tomo.drivers.apt.rotator", raising=False)
    monkeypatch.setitem(sys.modules, "thorlabs_apt_protocol", None)
    with pytest.raises(InputError, match=r'hwp.driver: apt needs .* pip install "\.\[apt\]"'):
        load_bench(DEVICES / f"{APT}.toml")


def test_a_simulation_table_does_not_make_a_bench_simulated(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="is not a simulated bench, so it takes no seed"):
        load_bench(DEVICES / f"{EPICS}.toml", seed=1)
    real = changed(tmp_path, EPICS, "[[analyzers]]", "[[analyzers]]")
    miscalibrated = Geometry(hwp=Plate(180, offset=7))
    save_calibrations(tmp_path / "bench.calibration.toml", {"alice": miscalibrated})
    with emulated() as emulation:
        for key, value in emulation.environment.items():
            monkeypatch.setenv(key, value)
        with bench_from(Namespace(bench=real, seed=3, time_scale=None)) as bench:
            bench.analyzers[0].hwp.move(10)
            assert emulation.mounts["alice_hwp"].reading == 10
    assert bench.counter.description == "simulated by an emulator of the EPICS scaler TOMO:scaler1"
    assert bench.calibration_file.name == "bench.emulated.calibration.toml"


def test_emulators_do_not_mix_with_instruments():
    with emulated(APT) as emulation:
        path = emulation.bench_file
        url = emulation.instruments["bob_qwp"].url
        text = path.read_text(encoding="utf-8").replace(url, url.replace("emulator", "socket"))
        path.write_text(text, encoding="utf-8")
        with pytest.raises(InputError, match="alice_hwp is an emulator but bob_qwp is not"):
            load_bench(path)


def test_emulate_overwrites_nothing_of_the_users(tmp_path):
    (precious := tmp_path / "epics.emulated.toml").write_text("ours", encoding="utf-8")
    with (
        pytest.raises(InputError, match="will not be overwritten"),
        emulate(DEVICES / "epics.toml"),
    ):
        pass
    assert precious.read_text(encoding="utf-8") == "ours"
    with pytest.raises(InputError, match="no instruments to emulate"), emulate("bell"):
        pass


def test_loading_again_releases_the_ports_and_a_closed_bench_reopens_them():
    with emulated(ELLIPTEC) as emulation:
        first = load_bench(emulation.bench_file)
        with load_bench(emulation.bench_file) as second:
            assert first.counter._tagger is None
            second.plates["bob_hwp"].move(20)
        with first:
            first.plates["bob_qwp"].move(30)
        readings = [each.reading for each in emulation.mounts.values()]
    assert readings == pytest.approx([0, 0, 20, 30], abs=0.01)


def test_every_key_is_documented():
    manual = (DEVICES.parent / "docs/reference/bench-files.md").read_text(encoding="utf-8")
    members = [*vars(schema).values(), *driver_tables("Plate").values()]
    members += driver_tables("Counter").values()
    tables = [each for each in members if isinstance(each, type) and issubclass(each, Table)]
    keys = {key for table in tables for key in table.model_fields}
    assert len(keys) > 50
    assert not {key for key in keys if f"`{key}`" not in manual}
    assert all(f"`{each.stem}`" in manual for each in DEVICES.parent.glob("sim_profiles/*.toml"))
