"""One stray, overlapping, cut or missing file costs only its own samples, and is told of."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from writers import SECOND, START, mth5, table

from mtsift import MtsiftError, MtsiftWarning, read

LENGTH, FILES = 200, 6
VALUES = np.random.default_rng(0).integers(-9000, 9000, size=(2, LENGTH * FILES)) / 4


def times(first, count, rate=1):
    return START + first * SECOND + np.arange(count) * np.timedelta64(1000 // rate, "ms")


def text(path, first, values, rate=1):
    table(path, "time,bx,by", times(first, values.shape[1], rate).astype(str), values)


def packed(path, first, values):
    text(path, first, values)
    path.write_bytes(gzip.compress(path.read_bytes()))


def npy(path, first, values):
    np.save(path, np.rec.fromarrays([times(first, values.shape[1]), *values], names="time,bx,by"))


def hdf5(path, first, values):
    mth5(path, [(first, {n: (v, {}, []) for n, v in zip(("hx", "hy"), values, strict=True)})])


def iaga(path, first, values, code="ABC"):
    lines = [" Format                 IAGA-2002", f" IAGA CODE              {code}"]
    lines += [f"DATE       TIME         DOY     {code}X      {code}Y"]
    for moment, (x, y) in zip(times(first, values.shape[1]).astype(str), values.T, strict=True):
        lines.append(f"{moment.replace('T', ' ')} 075 {x:10.2f}{y:10.2f}")
    path.write_text("\n".join([*lines, ""]))


WRITERS = {".csv": text, ".csv.gz": packed, ".npy": npy, ".h5": hdf5, ".sec": iaga}


def part(number):
    return VALUES[:, number * LENGTH : (number + 1) * LENGTH]


@pytest.fixture(params=WRITERS)
def files(request, tmp_path):
    paths = [tmp_path / f"part{number}{request.param}" for number in range(FILES)]
    for number, path in enumerate(paths):
        WRITERS[request.param](path, number * LENGTH, part(number))
    return paths


@pytest.fixture(params=["folder", "glob", "list"])
def load(request, tmp_path):
    def read_with_warnings(listed=None):
        source = {"folder": tmp_path, "glob": tmp_path / "*"}.get(request.param)
        with pytest.warns(MtsiftWarning):
            station = read(source or listed or sorted(tmp_path.iterdir()))
        return station, " ".join(station.warnings)

    return read_with_warnings


def assert_whole_but_for(station, number):
    kept = np.arange(VALUES.shape[1]) // LENGTH != number
    assert_array_equal(np.array([station["bx"], station["by"]])[:, kept], VALUES[:, kept])


def test_a_missing_file(files, load):
    files[2].unlink()
    station, said = load(files)
    assert_whole_but_for(station, 2)
    assert f"3.33 min from 2024-03-15T12:06:40Z, between {files[1]} and {files[3]}" in said


@pytest.mark.parametrize("share", [0, 0.01, 0.6])
def test_a_cut_file(files, load, share):
    content = files[2].read_bytes()
    files[2].write_bytes(content[: round(share * len(content))])
    station, said = load()
    assert_whole_but_for(station, 2)
    assert files[2].name in said


@pytest.mark.parametrize(("first", "count"), [(400, LENGTH), (450, 30), (350, LENGTH), (390, 300)])
def test_a_stray_among_the_times_of_others(files, load, first, count):
    ending = "".join(files[0].suffixes)
    WRITERS[ending](files[0].with_name(f"a_test{ending}"), first, VALUES[::-1, :count])
    station, said = load()
    assert_whole_but_for(station, None)
    assert f"a_test{ending} and {files[first // LENGTH]} both have" in said


def test_a_copy_and_companions_cost_nothing(files, tmp_path):
    files[0].with_name(f"copy of {files[1].name}").write_bytes(files[1].read_bytes())
    (tmp_path / "site.edi").write_text(">HEAD")
    for source in (tmp_path, sorted(tmp_path.iterdir())):
        assert_whole_but_for(read(source), None)


def test_a_file_that_begins_early_loses_only_the_overlap(tmp_path):
    for name, first in (("a", 0), ("b", 200), ("c", 350)):
        text(tmp_path / f"{name}.csv", first, part(ord(name) - ord("a")))
    with pytest.warns(MtsiftWarning, match=r"c.csv and \S*b.csv both have the 50 s"):
        assert_array_equal(read(tmp_path)["bx"], np.delete(VALUES[0, :600], range(400, 450)))


def test_two_stations_at_one_time_are_refused(tmp_path):
    text(tmp_path / "a.csv", 0, part(0))
    text(tmp_path / "b.csv", 0, part(1))
    with pytest.raises(MtsiftError, match=r"b.csv and \S*a.csv both have.*read them apart"):
        read(tmp_path)


def test_many_faulty_files_are_refused(tmp_path):
    for number in range(4):
        npy(tmp_path / f"{number}.npy", number * LENGTH, part(number))
    for number in (1, 2):
        (tmp_path / f"{number}.npy").write_bytes((tmp_path / "0.npy").read_bytes()[:999])
    with pytest.raises(MtsiftError, match="1.npy: it holds fewer samples"):
        read(tmp_path)


def test_strays_with_no_times_or_of_another_station(tmp_path, load):
    for number in range(FILES):
        iaga(tmp_path / f"{number}.sec", number * LENGTH, part(number))
    iaga(tmp_path / "other.sec", 0, part(3), code="XYZ")
    (tmp_path / "test.csv").write_text("bx,by\n1,2\n3,4\n")
    station, said = load()
    assert_whole_but_for(station, None)
    assert "other.sec is not of this station" in said
    assert "test.csv is left out" in said


@pytest.mark.parametrize("number", [0, 2, FILES - 1])
@pytest.mark.parametrize("has_times", [True, False])
def test_one_channels_missing_file(tmp_path, number, has_times):
    for i in range(FILES):
        for name, row in zip(("bx", "by"), part(i), strict=True):
            if has_times:
                table(
                    tmp_path / f"{name}_{i}.csv", f"time,{name}", times(i * LENGTH, LENGTH), [row]
                )
            else:
                np.save(tmp_path / f"{name}_{i}.npy", row)
    next(tmp_path.glob(f"bx_{number}.*")).unlink()
    with pytest.warns(MtsiftWarning, match="bx: no samples for 3.33 min"):
        station = read(tmp_path, sample_rate=1)
    assert_whole_but_for(station, number)
    assert_array_equal(station["by"], VALUES[1])


def test_numbered_files_with_no_times_keep_their_places(tmp_path):
    for number in (0, 1, 3, 4, 5):
        np.save(tmp_path / f"{number}.npy", np.full((2, 20_000), float(number)))
    with pytest.warns(MtsiftWarning, match="a file is missing between"):
        station = read(tmp_path, sample_rate=1, channels="bx,by")
    assert_array_equal(station["bx"], np.repeat([0, 1, np.nan, 3, 4, 5], 20_000))


@pytest.mark.parametrize("errors", [(0, 1, 0, 0), (1, 0, 0, 0), (0, 0, 0, -1), (0, 1, 1, 0)])
def test_starts_that_are_rounded_to_a_second(tmp_path, errors):
    for number, error in enumerate(errors):
        text(tmp_path / f"{number}.csv", 20 * number + error, part(number), rate=10)
    station = read(tmp_path)
    assert station.start == START
    assert_array_equal(station["bx"], VALUES[0, : 4 * LENGTH])


def test_a_second_that_was_not_recorded_stays_a_gap(tmp_path):
    for number, first in enumerate((0, 21)):
        text(tmp_path / f"{number}.csv", first, part(number), rate=10)
    assert np.isnan(read(tmp_path)["bx"]).sum() == 10


@pytest.mark.parametrize(
    "folders", [["OneSecond"] * 2, ["2024/03/15", "2024/03/16"], ["day1", "day2"]]
)
def test_series_in_folders_below_are_read(tmp_path, folders):
    (tmp_path / "notes.txt").write_text("It rained.")
    for number, folder in enumerate(folders):
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        iaga(tmp_path / folder / f"{number}.sec", number * LENGTH, part(number))
    assert_array_equal(read(tmp_path)["bx"], VALUES[0, : 2 * LENGTH])


def test_folders_that_may_be_stations_are_pointed_to(tmp_path):
    for number, folder in enumerate(("north", "south")):
        (tmp_path / folder).mkdir()
        text(tmp_path / folder / "a.csv", number * LENGTH, part(number))
    with pytest.raises(MtsiftError, match="only in its folders north, south"):
        read(tmp_path)


@pytest.mark.parametrize("changed", ["bx", "by"])
def test_one_channels_new_unit_and_its_return(tmp_path, changed):
    other = "by" if changed == "bx" else "bx"
    table(tmp_path / "whole.csv", f"time,{other}", times(0, 3 * LENGTH), [VALUES[1, :600]])
    for number, (unit, size) in enumerate([("nT", 1), ("pT", 1000), ("nT", 1)]):
        moments = times(number * LENGTH, LENGTH)
        table(
            tmp_path / f"{number}.csv", f"time,{changed}[{unit}]", moments, [size * part(number)[0]]
        )
    station = read(tmp_path)
    np.testing.assert_allclose([station[changed], station[other]], VALUES[:, :600])


@pytest.mark.parametrize("has_times", [True, False])
def test_a_stray_does_not_displace_files_that_mtsift_wrote(tmp_path, has_times):
    for number in range(FILES):
        text(tmp_path / "stray.csv", number * LENGTH, part(number))
        read(tmp_path / "stray.csv", name="a").write(tmp_path / f"{number}.csv")
    text(tmp_path / "stray.csv", LENGTH, part(0))
    if not has_times:
        table(tmp_path / "stray.csv", "n,bx,by", range(LENGTH), part(0))
    with pytest.warns(MtsiftWarning, match="stray.csv"):
        assert_whole_but_for(read(tmp_path), None)


@pytest.mark.parametrize("ending", [".csv", ".h5"])
def test_a_converted_copy_of_files_with_no_times_is_passed_over(tmp_path, ending):
    for number in range(FILES):
        table(tmp_path / f"{number}.csv", "n,bx,by", range(LENGTH), part(number))
    read(tmp_path, sample_rate=1).write(tmp_path / f"all{ending}")
    assert_whole_but_for(read(tmp_path, sample_rate=1), None)
