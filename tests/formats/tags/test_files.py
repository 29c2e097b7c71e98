import struct
import sys
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from bluesky_tomo import InputError
from bluesky_tomo.formats.tags import count_pairs, open_tags, stream, tags_by_channel

from support.running import ROOT

DATA = ROOT.parent / "shared" / "data" / "tags"
RNG = np.random.default_rng(0)
TIMES, CHANNELS = np.sort(RNG.integers(0, 10**9, 500)), RNG.integers(0, 2, 500)


def read(tags):
    return [np.concatenate(each).tolist() for each in zip(*tags.chunks(), strict=True)]


def write_ptu(path, mode, records, tick, fine=16e-12):
    """A HydraHarp's file, from PicoQuant's description of the format."""
    entries = {
        "Measurement_Mode": mode,
        "Measurement_SubMode": 0,
        "TTResultFormat_TTTRRecType": 0x01010004 + 0x100 * mode,
        "TTResultFormat_BitsPerRecord": 32,
        "TTResult_NumberOfRecords": len(records),
        "TTResult_StopAfter": 2500,
        "MeasDesc_GlobalResolution": tick,
        "MeasDesc_Resolution": fine,
    }
    header = b"PQTTTR\0\0" + b"1.0.00\0\0"
    for name, value in entries.items():
        kind, form = (0x20000008, "d") if isinstance(value, float) else (0x10000008, "q")
        header += struct.pack(f"<32siI{form}", name.encode(), -1, kind, value)
    header += struct.pack("<32siIq", b"Header_End", -1, 0xFFFF0008, 0)
    path.write_bytes(header + np.array(records, "<u4").tobytes())
    return path


def hydraharp_records(ticks, contents, bits):
    """Each tick's low bits under its content, after a record of the overflows since the last."""
    records, wraps = [], 0
    for tick, content in zip(ticks, contents, strict=True):
        while due := min((tick >> bits) - wraps, 2**bits - 1):
            records.append(0xFE000000 | due)
            wraps += due
        records.append(content | tick % 2**bits)
    return records


@pytest.mark.skipif(not DATA.is_dir(), reason="needs other laboratories' files")
@pytest.mark.parametrize(
    ("name", "singles", "totals", "seconds"),
    [("t2", [159_298, 224_721], [24_928, 24_663], 1), ("t3", [160_953, 235_373], [4081, 4916], 5)],
)
def test_measured_ptu_files(name, singles, totals, seconds):
    found = count_pairs(open_tags(DATA / f"{name}.ptu"), [(0, 1), (1, 0)], 0, 16e-12, 10_000)
    assert (list(found.singles.values()), found.duration, found.warnings) == (singles, seconds, ())
    assert found.histograms.sum(axis=1).tolist() == totals
    if name == "t2":
        with np.load(DATA / "t2_pairs.npz") as bins:
            assert np.array_equal(found.histograms, [bins["ch0_to_ch1"], bins["ch1_to_ch0"]])


@pytest.mark.parametrize("chunk", [3, 2**16])
def test_t2_keeps_its_clock_and_tells_sync_from_the_first_input(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr(stream, "CHUNK", chunk)
    sync, marker = 0x80000000, 0x84000000
    kinds = [[0, 1 << 25, sync, marker][each] for each in np.arange(500) % 4]
    path = write_ptu(tmp_path / "a.PTU", 2, hydraharp_records(TIMES.tolist(), kinds, 25), 5e-12)
    photons = np.arange(500) % 4 < 3
    assert read(open_tags(path)) == [(5 * TIMES[photons]).tolist(), [0, 1, -1] * 125]


def test_t3_with_a_period_of_no_whole_picoseconds(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "CHUNK", 37)
    period, fine = 1 / 80_028_680, np.arange(500)
    records = hydraharp_records(TIMES.tolist(), (CHANNELS << 25 | fine << 10).tolist(), 10)
    tags = open_tags(path := write_ptu(tmp_path / "a.ptu", 3, records, period))
    exact = [round(int(sync) * Fraction(period) * 10**12) for sync in TIMES] + 16 * fine
    times, channels = read(tags)
    assert abs(times - exact).max() <= 1
    assert (channels, tags.duration, tags.resolution) == (CHANNELS.tolist(), 2.5, 16e-12)
    assert tags.pulse_rate == pytest.approx(80_028_680)

    path.write_bytes(path.read_bytes()[:-1001])
    cut = count_pairs(open_tags(path), [(0, 1)], 0, 1e-9, 10)
    assert "it ends after" in cut.warnings[0].message
    assert cut.duration > 2.5


@pytest.mark.parametrize(
    ("table", "unit"),
    [
        (np.array([CHANNELS, TIMES]), None),
        (np.array([TIMES, CHANNELS], ">u4").T, None),
        (np.array([CHANNELS, TIMES * 1e-12]).T.copy(), 1.0),
        (np.rec.fromarrays([CHANNELS, TIMES / 1000], names="Channel,timestamp"), 1e-9),
    ],
)
def test_arrays_in_any_form(tmp_path, monkeypatch, table, unit):
    monkeypatch.setattr(stream, "CHUNK", 7)
    np.save(path := tmp_path / "tags.npy", table)
    assert read(open_tags(path, unit)) == [TIMES.tolist(), CHANNELS.tolist()]


def test_a_file_for_each_channel_in_the_unit_of_its_tagger(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "CHUNK", 7)
    late = 2**48 + 8 * TIMES
    for channel in (0, 1):
        np.save(tmp_path / f"{channel}.npy", late[channel == CHANNELS])
    tags = tags_by_channel({each: tmp_path / f"{each}.npy" for each in (0, 1)}, 78.125e-12)
    assert read(tags) == [(late // 8 * 625).tolist(), CHANNELS.tolist()]


@pytest.mark.parametrize(
    ("table", "unit", "cause"),
    [
        (TIMES, None, "one list of times for each channel"),
        (np.array([TIMES, TIMES]), None, "cannot tell its channels"),
        (np.array([CHANNELS, TIMES], float), None, "give their unit"),
        (np.array([CHANNELS, TIMES], np.float32), 1e-12, "64-bit floats"),
        (np.array([CHANNELS, TIMES * np.nan]), 1e-12, "not numbers"),
        (np.array([CHANNELS, TIMES]), 1, "beyond 53 days"),
        (np.rec.fromarrays([CHANNELS, TIMES]), None, "one field named time"),
    ],
)
def test_arrays_that_are_refused(tmp_path, table, unit, cause):
    np.save(path := tmp_path / "tags.npy", table)
    with pytest.raises(InputError, match=cause):
        count_pairs(open_tags(path, unit), [(0, 1)], 0, 1e-9, 10)


@pytest.mark.parametrize("name", ["a.ptu", "a.npy", "a.txt"])
@pytest.mark.parametrize(
    "contents", [None, b"", b"1,2\n", b"PQTTTR\0\0" + bytes(30), b"\x93NUMPY\1\0"]
)
def test_what_is_no_file_of_tags(tmp_path, name, contents):
    if contents is not None:
        (tmp_path / name).write_bytes(contents)
    with pytest.raises(InputError, match=name):
        read(open_tags(tmp_path / name))


def test_swabian_files_go_through_the_library(tmp_path, monkeypatch):
    """With a stand-in, whose names `test_timetagger.py` holds to the vendor's."""
    kinds = np.where(np.arange(500) == 250, 4, 0)

    class FileReader:
        def __init__(self, filename):
            self.blocks = np.array_split(np.arange(500), 3)

        def hasData(self):
            return bool(self.blocks)

        def getData(self, n_events):
            some = self.blocks.pop(0)
            return SimpleNamespace(
                getTimestamps=lambda: TIMES[some],
                getChannels=lambda: CHANNELS[some],
                getEventTypes=lambda: kinds[some],
            )

    (path := tmp_path / "a.ttbin").touch()
    library = SimpleNamespace(FileReader=FileReader, TagType=SimpleNamespace(TimeTag=0))
    monkeypatch.setitem(sys.modules, "Swabian.TimeTagger", library)
    assert read(tags := open_tags(path)) == [
        each[kinds == 0].tolist() for each in (TIMES, CHANNELS)
    ]
    assert [each.code for each in tags.warnings] == ["lost_tags"]
    monkeypatch.setitem(sys.modules, "Swabian.TimeTagger", None)
    with pytest.raises(InputError, match="needs the extra timetagger"):
        open_tags(path)
