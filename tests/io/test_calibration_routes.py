"""A calibration is applied once, by whatever route a station travels."""

import itertools
import shlex
import shutil
import warnings
from pathlib import Path

import h5py
import logger_files
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import through
from true_station import COUNT, assert_true, coil, sensed
from writers import ats, stamps, table

from mtsift import MtsiftError, MtsiftWarning, Recording, Response, filters, read
from mtsift._cli import main

AZIMUTHS = {"ex": 25, "ey": 115, "hx": 25, "hy": 115}
TOML = """
channels = "time,ex,e2,bx,by,bz"
names = { e2 = "ey" }
units = { ex = "uV", ey = "uV", bx = "uV", by = "uV" }
dipoles = { ex = 100, ey = 50 }
azimuths = { ex = 25, ey = 115, bx = 25, by = 115 }
responses = { ey = 50, bz = -2, bx = "../coil.txt", by = "../coil.txt" }
"""
OPTIONS = shlex.split(
    "--rename e2=ey --units ex=uV,ey=uV,bx=uV,by=uV --dipole ex=100,ey=50"
    " --azimuth ex=25,ey=115,bx=25,by=115 --response ey=50,bz=-2,bx=coil.txt,by=coil.txt"
)
COMMANDS = [["convert"], ["filter", "--despike"], ["filter", "--notch", "0.4"], ["repair"], None]


def lay_out(root, is_flat=False):
    """A logger's table in microvolts, with an amplifier on ey and a reversed bz."""
    fields = sensed(AZIMUTHS)
    sensor = (lambda f: 300 + 0 * f) if is_flat else coil
    magnetic = [1000 * through(fields[name], sensor) for name in ("hx", "hy")]
    columns = [100 * fields["ex"], 50 * 50 * fields["ey"], *magnetic, -2 * fields["hz"]]
    for folder in ("site", "other"):
        (root / folder).mkdir()
    f = np.geomspace(1e-4, 1, 80)
    table(root / "coil.txt", "Hz mV/nT deg", f, [abs(sensor(f)), np.angle(sensor(f), True)], " ")
    return table(root / "site/raw.csv", "time,ex,e2,bx,by,bz", stamps(COUNT), columns)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    by_options=st.booleans(),
    route=st.lists(
        st.tuples(
            st.sampled_from(COMMANDS),
            st.sampled_from(["site", "other"]),
            st.sampled_from([".h5", ".csv"]),
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_any_route_gives_the_true_z(tmp_path_factory, by_options, route):
    root = tmp_path_factory.mktemp("route")
    path = lay_out(root)
    Recording(sensed(), 1, str(stamps(1)[0])).keep("bx", "by").write(root / "remote.csv")
    for folder in () if by_options else ("site", "other"):
        (root / folder / "mtsift.toml").write_text(TOML)
    options = OPTIONS if by_options else []
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        patch.chdir(root)
        warnings.simplefilter("ignore", MtsiftWarning)
        for number, (command, folder, ending) in enumerate(route):
            output = root / folder / f"{number}{ending}"
            if command is None:
                read_as(path, by_options).write(output)
            else:
                remote = ["-r", "remote.csv"] * (command == ["repair"])
                assert main([*command, *options, *remote, "-o", str(output), "--", str(path)]) == 0
            path = output
        station = read_as(path, by_options)
    assert_true(station, tolerance=0.03)
    # The originals count, whatever lies beside them.
    if not by_options:
        assert_true(read(root / "site"), tolerance=0.03)


def read_as(path, by_options):
    keywords = {
        "names": {"e2": "ey"},
        "units": dict.fromkeys(("ex", "ey", "bx", "by"), "uV"),
        "dipoles": {"ex": 100, "ey": 50},
        "azimuths": AZIMUTHS,
        "responses": {"ey": 50, "bz": -2, "bx": "coil.txt", "by": "coil.txt"},
    }
    return read(path, **keywords if by_options else {})


def field(station, name="ex"):
    """The first run's, for a flat response."""
    channel = station.runs[0].channels[name]
    return station.runs[0][name] / channel.response.gain


@pytest.fixture
def millivolts(tmp_path):
    """A folder with a table of 1, 2, 3... mV, and a function that describes it."""
    (tmp_path / "site").mkdir()
    table(tmp_path / "site/raw.csv", "time,ex,ey", stamps(9), [np.arange(1.0, 10)] * 2)

    def describe(length=100, azimuth=30):
        text = f'units.ex = "mV"\ndipoles.ex = {length}\nazimuths = {{ex = {azimuth}}}'
        (tmp_path / "site/mtsift.toml").write_text(text)
        return tmp_path / "site"

    return describe


@pytest.mark.parametrize("endings", list(itertools.product([".h5", ".csv"], repeat=2)))
def test_a_given_length_replaces_the_stored_one(tmp_path, millivolts, endings):
    ats(tmp_path, "Ex", np.arange(1.0, 10), 0, length=100)
    for source in (tmp_path / "Ex.ats", millivolts()):
        first, second = (tmp_path / f"{i}{ending}" for i, ending in enumerate(endings))
        read(source).write(first)
        read(first).write(second)
        assert_allclose(field(read(second))[0], 10, rtol=1e-6)
        assert_allclose(field(read(second, dipoles={"ex": 1000}))[0], 1, rtol=1e-6)
        assert_allclose(field(read(second).calibrate(ex=Response.dipole(50)))[0], 20, rtol=1e-6)


def test_a_gain_is_not_taken_for_a_given_dipole(millivolts):
    assert_allclose(field(read(millivolts()).calibrate(ex=100))[0], 0.1)


@pytest.mark.parametrize("ending", [".h5", ".csv"])
def test_an_edit_of_the_folders_options_reaches_its_converted_file(millivolts, ending):
    path = millivolts() / f"a{ending}"
    read(path.parent).write(path)
    millivolts(length=50, azimuth=40)
    with pytest.warns(MtsiftWarning, match="mtsift.toml take"):
        station = read(path)
    assert (field(station)[0], station.runs[0].channels["ex"].azimuth) == (pytest.approx(20), 40)


@pytest.mark.parametrize("ending", [".h5", ".csv"])
def test_what_an_option_set_outlasts_the_folders(millivolts, ending):
    path = millivolts() / f"a{ending}"
    read(path.parent, dipoles={"ex": 50}, azimuths={"ex": 40}).write(path)
    with pytest.warns(MtsiftWarning, match="mtsift.toml are not applied"):
        station = read(path)
    assert (field(station)[0], station.runs[0].channels["ex"].azimuth) == (pytest.approx(20), 40)


@pytest.mark.parametrize("ending", [".h5", ".csv"])
def test_options_that_come_after_converting_are_applied(millivolts, tmp_path, ending):
    read(tmp_path / "site").write(tmp_path / f"site/a{ending}")
    millivolts(azimuth=0)
    assert_allclose(field(read(tmp_path / f"site/a{ending}"))[0], 10)


def test_a_series_that_was_turned_is_not_turned_back(millivolts):
    folder = millivolts()
    turned = read(folder)
    turned.runs = turned.orient(ex=0).runs
    turned.write(folder / "a.h5")
    assert read(folder / "a.h5").runs[0].channels["ex"].azimuth == 0


def test_swapped_names_are_not_swapped_back(tmp_path):
    table(tmp_path / "raw.csv", "time,ex,ey", stamps(2), [[1.0, 1], [2, 2]])
    (tmp_path / "mtsift.toml").write_text('names = { ex = "ey", ey = "ex" }')
    read(tmp_path / "raw.csv").write(tmp_path / "a.h5")
    assert read(tmp_path / "a.h5")["ex"][0] == 2


RELEASED_TEXT = """# station: raw
# sample_rate: 1.0
# start: 2024-03-15T12:00:00Z
# azimuths: ex=30.0
# decimal: point
# step: took options from mtsift.toml
# step: set the units by hand: ex in mV
# step: calibrated ex by a gain of 0.1
# step: set the azimuths by hand: ex at 30 degrees
time,ex[mV/km],ey[mV/km]
2024-03-15T12:00:00Z,10,1
2024-03-15T12:00:01Z,20,2
"""


def test_files_of_the_first_release(millivolts):
    folder = millivolts()
    (folder / "a.csv").write_text(RELEASED_TEXT)
    read(folder / "raw.csv").write(folder / "a.h5")
    with h5py.File(folder / "a.h5", "r+") as file:
        station = file["Experiment/Surveys/survey/Stations/raw"]
        steps = [line[8:] for line in RELEASED_TEXT.split("\n") if line.startswith("# step")]
        station.attrs["comments"] = "; ".join(steps)
        del station["001/ex"].attrs["dipole_length"]
    for name in ("a.csv", "a.h5"):
        assert_allclose(field(read(folder / name))[0], 10)
        with pytest.warns(MtsiftWarning, match="divided by 100 m, and the 50 m"):
            assert_allclose(field(read(folder / name, dipoles={"ex": 50}))[0], 20)
    # It left a filtered station as recorded, whatever its gains.
    text = RELEASED_TEXT.replace("ex[mV/km]", "ex[uncalibrated]").replace(
        "ex by a gain of 0.1", "ey by a gain of 4"
    )
    (folder / "c.csv").write_text(text.replace("ey[mV/km]", "ey[uncalibrated]"))
    assert_allclose(field(read(folder / "c.csv", responses={"ey": 4}), "ey")[0], 0.25)
    # That release kept no steps of the file that it read.
    lines = [line for line in RELEASED_TEXT.split("\n") if not line.startswith("# step")]
    (folder / "b.csv").write_text("\n".join(lines))
    with pytest.warns(MtsiftWarning, match="mtsift.toml are not applied"):
        assert_allclose(field(read(folder / "b.csv"))[0], 10)


@pytest.mark.parametrize("logger", ["earth_data", "lemi423", "metronix", "zonge", "mtu5a"])
def test_a_loggers_folder_and_its_mth5_agree(tmp_path, logger):
    folder = getattr(logger_files, logger)(tmp_path)
    original = read(folder)
    original.write(folder / "a.h5")
    read(folder / "a.h5").write(folder / "b.h5")
    for before, after in zip(original.runs, read(folder / "b.h5").runs, strict=True):
        f = before.sample_rate * np.array([0.02, 0.1])
        for name, channel in before.channels.items():
            assert_allclose(after.channels[name].response(f), channel.response(f), rtol=1e-3)


def test_another_table_is_not_taken_for_the_one_that_was_applied(tmp_path):
    path = lay_out(tmp_path)
    (tmp_path / "site/mtsift.toml").write_text(TOML)
    read(path).write(tmp_path / "site/a.h5")
    (tmp_path / "new").mkdir()
    lay_out(tmp_path / "new", is_flat=True)
    shutil.copy(tmp_path / "new/coil.txt", tmp_path)
    with pytest.warns(MtsiftWarning, match="responses in .*mtsift.toml are not applied"):
        read(tmp_path / "site/a.h5")


def test_text_holds_the_gains_of_a_filtered_station(tmp_path):
    station = Recording({"ex": np.full(4096, 2.0), "bx": np.ones(4096)}, 1).calibrate(ex=0.1)
    filters.notch(station, 0.2).write(tmp_path / "a.csv")
    again = read(tmp_path / "a.csv")
    assert_allclose(again["ex"][2000] / again["bx"][2000], 20)


@pytest.mark.parametrize(
    ("series", "options", "source"),
    [
        ("a/raw.csv", "a/mtsift.toml.txt", "a"),
        ("a/raw.csv", "a/MTSIFT.TOML", "a/raw.csv"),
        ("a/day1/raw.csv", "a/mtsift.toml", "a/*/*.csv"),
        ("a/day1/raw.csv", "a/mtsift.toml", "a"),
        ("a/day1/raw.csv", "a/day1/mtsift.toml", "a/*/*.csv"),
        ("a/day1/raw.csv", "a/day1/mtsift.toml", "a/day*"),
    ],
)
def test_a_folders_options_are_found(tmp_path, series, options, source):
    (tmp_path / series).parent.mkdir(parents=True)
    table(tmp_path / series, "time,ex", stamps(9), [np.ones(9)])
    (tmp_path / options).write_text("responses.ex = 4")
    assert field(read(tmp_path / source))[0] == 0.25


@pytest.mark.parametrize("options", ["mtsift.toml", "day1/mtsift.txt", "day1/mtsift (1).toml"])
def test_options_that_do_not_count_are_warned_of(tmp_path, options):
    (tmp_path / "day1").mkdir()
    table(tmp_path / "day1/raw.csv", "time,ex", stamps(9), [np.ones(9)])
    (tmp_path / options).write_text("responses.ex = 4")
    with pytest.warns(MtsiftWarning, match="is not used") as caught:
        assert field(read(tmp_path / "day1/raw.csv"))[0] == 1
    assert Path(options).name in str(caught[0].message)


def test_each_folder_of_a_list_has_its_options(tmp_path):
    for hours, gain in enumerate([2, 4]):
        (tmp_path / f"{gain}").mkdir()
        table(tmp_path / f"{gain}/raw.csv", "time,ex", stamps(9, hours), [np.ones(9)])
        (tmp_path / f"{gain}/mtsift.toml").write_text(f"responses.ex = {gain}")
    runs = read([tmp_path / "2", tmp_path / "4"]).runs
    assert [run.channels["ex"].response.gain for run in runs] == [2, 4]


def test_a_remote_beside_a_stations_options(tmp_path):
    lay_out(tmp_path)
    (tmp_path / "site/mtsift.toml").write_text(TOML.split("\n", 2)[2] + 'name = "local"')
    path = table(tmp_path / "site/far.csv", "time,bx[nT],by[nT]", stamps(9), np.ones((2, 9)))
    remote = read(path)
    assert (remote.name, remote.runs[0].channels["bx"].response) == ("far", Response())
    with pytest.raises(MtsiftError, match="no ex to take dipoles"):
        read(path, dipoles={"ex": 50})
