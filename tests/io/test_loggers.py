"""A logger's folder, as it came from the field, gives Z by one command."""

import json
import pickle
import shutil
import struct

import logger_files
import numpy as np
import phoenix_folder
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from phoenix_folder import GPS_START, TRUE, impedance
from support import quietly
from writers import SECOND, START, table

from mtsift import MtsiftError, MtsiftWarning, SingleSite, read, read_result
from mtsift._base.time import from_gps
from mtsift._cli import main
from mtsift._io.series.reader import read_quietly
from mtsift._io.series.traces import Options

# Each one's sample rates, and the periods that its bands must reach.
LOGGERS = {
    "phoenix": ({150, 24_000}, 1.4e-4, 15),
    "phoenix_native": ({24_000}, 1.4e-4, 0.1),
    "mtu5a": ({15, 150, 2400}, 1.4e-3, 30),
    "metronix": ({4, 128, 4096}, 8e-4, 100),
    "metronix_with_xml": ({4, 128, 4096}, 8e-4, 100),
    "earth_data": ({10, 100}, 0.035, 50),
    "lemi423": ({250, 1000}, 3.5e-3, 5),
    "zonge": ({256, 4096}, 8e-4, 5),
    "zonge_with_antenna_table": ({256, 4096}, 8e-4, 5),
    "nims": ({8}, 0.5, 70),
    "usgs_ascii": ({4, 256}, 0.02, 100),
    "miniseed": ({1, 20}, 0.15, 400),
}


def assert_true(result):
    true = impedance(result.periods)
    sizes = np.linalg.norm(true, axis=(1, 2))
    errors = np.linalg.norm(result.z - true, axis=(1, 2)) / sizes
    # The last bands of a short run have few windows.
    stated = np.sqrt(result.z_var.sum(axis=(1, 2))) / sizes
    assert (errors < np.maximum(0.01, 2.5 * stated)).all()
    assert np.quantile(errors, 0.8) < 0.01
    assert np.median(errors) < 0.003
    assert_allclose(result.tipper, [TRUE[2]] * len(result), atol=0.005)


def gaps(station, name, rate):
    (run,) = (run for run in station.runs if run.sample_rate == rate)
    return np.flatnonzero(np.isnan(run[name]))


@pytest.mark.parametrize("logger", LOGGERS)
def test_one_command_gives_z(logger, tmp_path, capsys):
    folder = getattr(logger_files, logger)(tmp_path)
    (folder / "field notes.txt").write_text("Rain. The cows were back at 5.\n")
    (folder / "photo.tif").write_bytes(bytes(range(256)))
    assert main(["process", str(folder), "-o", str(tmp_path / "a.edi")]) == 0
    assert "warning" not in capsys.readouterr().err
    result = read_result(tmp_path / "a.edi")
    assert_true(result)
    rates, shortest, longest = LOGGERS[logger]
    assert (result.periods[0] <= shortest, result.periods[-1] >= longest) == (True, True)
    assert np.diff(np.log10(result.periods)).max() < 0.13
    station = pickle.loads(pickle.dumps(read(folder)))
    assert {run.sample_rate for run in station.runs} == rates
    assert START <= station.start <= START + 2 * SECOND
    assert any("field notes.txt" in step and "photo.tif" in step for step in station.steps)
    if logger not in ("earth_data", "usgs_ascii") and "metronix" not in logger:
        place = station.position
        assert_allclose(
            [place.latitude, place.longitude, place.elevation], [-30.25, 138.5, 120], 1e-5
        )


@pytest.mark.parametrize("logger", ["phoenix", "mtu5a", "earth_data", "nims"])
def test_convert_keeps_z(logger, tmp_path):
    folder = getattr(logger_files, logger)(tmp_path)
    assert main(["convert", str(folder), "-o", str(tmp_path / "a.h5")]) == 0
    assert_true(SingleSite().fit(read(tmp_path / "a.h5")))
    assert not list(tmp_path.glob(".*"))


def test_convert_keeps_what_is_not_calibrated(tmp_path):
    folder = logger_files.phoenix(tmp_path)
    next(tmp_path.glob("Calibrations/1013*")).unlink()
    assert main(["convert", str(folder), "-o", str(tmp_path / "a.h5")]) == 0
    with pytest.raises(MtsiftError, match="bz is in V"):
        SingleSite().fit(read(tmp_path / "a.h5"))
    assert main(["process", str(folder), "--rename", "bz=unused"]) == 0


def test_a_remote_folder(tmp_path, capsys):
    local, remote = (logger_files.phoenix(tmp_path, receiver) for receiver in ("101", "102"))
    # The remote lacks some bursts, and one local channel does too.
    next(remote.glob("2/*1.td_24k")).write_bytes(b"")
    next(local.glob("1/*2.td_24k")).unlink()
    assert main(["process", str(local), "-r", str(remote), "-o", str(tmp_path / "a.json")]) == 0
    assert "td_24k is left out: it is empty" in capsys.readouterr().err
    result = read_result(tmp_path / "a.json")
    assert_true(result)
    assert result.periods[0] < 2e-4
    with pytest.raises(MtsiftError, match="site101, site102"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("logger", "gone", "wanted"),
    [
        ("phoenix", "Calibrations/1012*", r"1012_\*.scal.json"),
        ("mtu5a", "CAL/*.cts", r"1690C16C.CTS.*only binary files such as coil.CLC"),
        ("metronix", "cal/*.TXT", "MFS06e007.txt"),
        ("earth_data", "coil.txt", "coil.txt"),
        ("lemi423", "sensors/*", r"b..rsp"),
        ("zonge_with_antenna_table", "*.cal", "amtant.cal with the coil 2314"),
        ("miniseed", "*.xml", "StationXML file with the response of ZZ.S1"),
    ],
)
def test_a_missing_calibration_is_named_and_a_present_one_is_safe(
    logger, gone, wanted, tmp_path, capsys
):
    folder = getattr(logger_files, logger)(tmp_path)
    (folder / "coil.CLC").write_bytes(b"\0\1")
    (path,) = tmp_path.glob(gone)
    (tmp_path / "link.edi").hardlink_to(path)
    assert main(["process", str(folder), "-o", str(tmp_path / "link.edi")]) == 2
    assert "is an input" in capsys.readouterr().err
    elsewhere = logger_files.made(tmp_path / "a" / "b")
    shutil.move(path, elsewhere)
    with quietly(), pytest.raises(MtsiftError, match=wanted):
        SingleSite().fit(read(folder))
    if logger != "earth_data":
        with quietly():
            station = read(folder, calibration=elsewhere)
        assert not station.runs[0].channels["bx"].units


@pytest.mark.parametrize(
    ("logger", "last"),
    [
        ("phoenix", "1/*2.td_150"),
        ("phoenix", "1/*2.td_24k"),
        ("phoenix_native", "1/*2.bin"),
        ("mtu5a", "*.TS3"),
        ("metronix", "*02-00/Ex.ats"),
        ("earth_data", "076/*0200.EX"),
        ("lemi423", "*160.B423"),
        ("zonge", "*256_EX.Z3D"),
        ("miniseed", "*LQ1*"),
    ],
)
def test_a_cut_off_file_costs_only_itself(logger, last, tmp_path):
    folder = getattr(logger_files, logger)(tmp_path)
    (path,) = folder.glob(last)
    content = path.read_bytes()
    for size in (len(content) * 2 // 3 + 1, 50, 0):
        path.write_bytes(content[:size])
        with quietly():
            station = read(folder)
            assert_true(SingleSite().fit(station))
    assert any(path.name in message for message in (*station.warnings, *station.steps))


@pytest.mark.parametrize(
    ("logger", "last"),
    [("phoenix", "1/*2.td_150"), ("phoenix_native", "1/*2.bin"), ("lemi423", "*160.B423")],
)
def test_a_file_that_ends_within_a_record_is_told(logger, last, tmp_path):
    folder = getattr(logger_files, logger)(tmp_path)
    (path,) = folder.glob(last)
    path.write_bytes(path.read_bytes()[:-3])
    with quietly():
        assert any(f"{path.name} is cut off" in message for message in read(folder).warnings)


def test_phoenix_frames_that_are_lost_or_saturated(tmp_path):
    whole = read(logger_files.phoenix_native(tmp_path / "a"))
    station = read(
        logger_files.phoenix_native(tmp_path / "b", lost=[7, 1200, 1201], saturated=[99])
    )
    missing = gaps(station, "ex", 24_000)
    assert_array_equal(missing, (20 * np.array([7, 99, 1200, 1201])[:, None] + range(20)).ravel())
    assert_array_equal(np.delete(station["ex"], missing), np.delete(whole["ex"], missing))


def test_phoenix_bursts_that_are_marked(tmp_path):
    folder = logger_files.phoenix(tmp_path)
    (path,) = folder.glob("1/*1.td_24k")
    content = bytearray(path.read_bytes())
    struct.pack_into("<H", content, 128 + 8, 2)
    struct.pack_into("<3f", content, 160 + 400, 0.5, -0.5, 0.5)
    struct.pack_into("<H", content, 128 + 32 + 4 * 4096 + 10, 1)
    path.write_bytes(content)
    bursts = [run["ex"] for run in read(folder).runs if run.sample_rate == 24_000]
    assert np.flatnonzero(np.isnan(bursts[0])).tolist() == [100, 101, 102]
    assert [np.isnan(burst).mean() for burst in bursts[1:3]] == [1, 0]


def test_a_file_of_another_recording_is_not_appended(tmp_path):
    folder = logger_files.phoenix(tmp_path)
    duration = read(folder).duration
    stray = phoenix_folder.header("101", GPS_START + 40, 1, 2, 150) + bytes(4000)
    (folder / "1" / f"101_{GPS_START + 40:08X}_1_00000002.td_150").write_bytes(stray)
    with pytest.warns(MtsiftWarning, match="of another recording"):
        assert read(folder).duration == duration


def test_sites_under_one_name_are_warned_of(tmp_path):
    logger_files.phoenix(tmp_path)
    folder, _ = phoenix_folder.begin(tmp_path, "102", GPS_START + 9000)
    metadata = json.loads((folder / "recmeta.json").read_text())
    metadata["layout"]["Station_Name"] = "site101"
    metadata["timing"]["gps_lat"] = -30.35
    (folder / "recmeta.json").write_text(json.dumps(metadata))
    content = phoenix_folder.header("102", GPS_START + 9000, 1, 1, 150) + bytes(4000)
    (folder / "1" / "a.td_150").write_bytes(content)
    with pytest.warns(MtsiftWarning, match="11.1 km apart"):
        read(tmp_path)


def test_records_that_are_lost_repeated_or_marked(tmp_path):
    station = read(logger_files.mtu5a(tmp_path, saturated=[3]))
    assert (gaps(station, "ex", 15).tolist(), gaps(station, "ey", 15).size) == ([*range(45, 60)], 0)
    station = read(logger_files.lemi423(tmp_path, lost=[5, 1500, 1501]))
    assert gaps(station, "by", 1000).tolist() == [5, 1500, 1501]
    station = read(logger_files.zonge(tmp_path, short=[70]))
    assert gaps(station, "ex", 256).tolist() == [*range(8 * 256, 9 * 256)]


def test_nims_keeps_its_time_through_faults(tmp_path):
    whole = read(logger_files.nims(tmp_path / "a"))["ex"]
    folder = logger_files.nims(tmp_path / "b", lost=[200, 201], twice=[500])
    content = (folder / "DATA.BIN").read_bytes()
    at = len(content) - 131 * 30 + 50
    (folder / "DATA.BIN").write_bytes(content[:at] + content[at + 3 :])
    found = read(folder)["ex"]
    assert np.unique(np.flatnonzero(np.isnan(found)) // 8).tolist() == [200, 201, 1470]
    assert_array_equal(found[np.isfinite(found)], whole[np.isfinite(found)])


@pytest.mark.filterwarnings("ignore")
def test_the_samples_agree_with_mt_io_and_obspy(tmp_path):
    import obspy
    from mt_io.lemi.lemi423 import Read_Lemi_Data
    from mt_io.nims import NIMS
    from mt_io.phoenix.readers import DecimatedContinuousReader, NativeReader
    from mt_io.phoenix.readers.mtu import MTUTSN
    from mt_io.uoa.pr624 import UoADataReader
    from mt_io.zen import Z3D

    def first(logger, pattern):
        return min(getattr(logger_files, logger)(tmp_path / logger).glob(pattern))

    def agree(path, name, theirs):
        with quietly():
            assert_allclose(read(path)[name][: len(theirs)], theirs, rtol=1e-7)

    # Without the metadata, which mt-io wants more of.
    path = shutil.copy(first("phoenix", "0/*.td_150"), tmp_path)
    agree(path, "channel0", DecimatedContinuousReader(path).read())
    path = shutil.copy(first("phoenix_native", "0/*.bin"), tmp_path)
    theirs = NativeReader(path)
    agree(path, "channel0", theirs.read()[0] / theirs.total_circuitry_gain)
    theirs = MTUTSN(path := first("mtu5a", "*.TS5"))
    theirs.read()
    agree(path, "ex", theirs.ts[3])
    path = first("lemi423", "*.B423")
    agree(path, "by", Read_Lemi_Data(path, {}).read_dataframe()["By"])
    path = first("earth_data", "*/*.EY")
    agree(path, "ey", UoADataReader("EY", path).read())
    path = first("miniseed", "*BQ1*")
    agree(path, "ex", obspy.read(path)[0].data)
    theirs = NIMS(path := first("nims", "*.BIN"))
    theirs.read_nims()
    for name in ("ex", "ey", "hx", "hy", "hz"):
        agree(path, name, theirs.ts_data[name])
    assert str(theirs.start_time).startswith(str(START))
    theirs = Z3D(path := first("zonge", "*256_HX*"))
    theirs.read_z3d()
    agree(path, "bx", theirs.time_series[:9000])
    assert str(theirs.start).startswith(str(read(path).start)[:19])


@pytest.mark.parametrize(
    ("utc", "ahead"), [("2016-12-31T23:59:59", 17), ("2017-01-01", 18), ("2005-06-01", 13)]
)
def test_gps_time(utc, ahead):
    moment = np.datetime64(utc, "s")
    assert from_gps(int(moment.astype(int)) + ahead) == moment


def test_a_folders_options_give_way_to_those_given(tmp_path):
    folder = logger_files.lemi423(tmp_path)
    channels = read(folder, dipoles={"ex": 45}).runs[0].channels
    gains = [channels[name].response.gain for name in ("ex", "ey")]
    assert gains == pytest.approx([45 / 2.9e-4, 64 / 2.7e-4])
    (folder / "mtsift.toml").write_text("dipoles = 90")
    with pytest.raises(MtsiftError, match="mtsift.toml: dipoles of it must be a table"):
        read(folder)


def test_a_table_with_no_names_is_not_passed_over_in_silence(tmp_path):
    (tmp_path / "a.csv").write_text("ex,ey\n1,2\n3,4\n")
    (tmp_path / "b.csv").write_text("5.5,6.5\n7.5,8.5\n")
    with pytest.warns(MtsiftWarning, match="b.csv is left out"):
        read(tmp_path, sample_rate=1)


@pytest.mark.parametrize("clock", ["", "seconds", "stamps"])
def test_text_is_converted_in_parts(clock, tmp_path, monkeypatch):
    monkeypatch.setattr("mtsift._io.series.spill._PART_BYTES", 2**12)
    values = np.random.default_rng(0).normal(size=(2, 3000))
    kept = np.delete(np.arange(3000), range(1000, 1020) if clock else [])
    firsts = {"": kept, "seconds": 50 + kept, "stamps": (START + kept * SECOND).astype(str)}[clock]
    heading = f"# sample_rate: 1\n# start: {START}Z\n{'time' if clock else 'n'},ex,ey"
    path = table(tmp_path / "a.csv", heading, firsts, values[:, kept])
    assert main(["convert", str(path), "-o", str(tmp_path / "a.h5")]) == 0
    converted = read(tmp_path / "a.h5")
    assert (converted.start, converted.duration) == (START, 3000)
    assert_array_equal(converted["ey"][kept], values[1, kept])
    lines = path.read_text().split("\n")
    path.write_text("\n".join([*lines[:2500], "oops,1", *lines[2500:]]))
    with pytest.raises(MtsiftError, match="line 2501 "):
        read_quietly(path, Options(scratch=tmp_path))


def test_a_metronix_runs_xml_is_safe_wherever_the_calibrations_are(tmp_path, capsys):
    folder = logger_files.metronix_with_xml(tmp_path)
    elsewhere = logger_files.made(tmp_path / "elsewhere")
    xml = next(folder.glob("*/run.xml"))
    assert main(["process", str(folder), "--calibration", str(elsewhere), "-o", str(xml)]) == 2
    assert "is an input" in capsys.readouterr().err
