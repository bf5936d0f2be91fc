"""Text as people save it."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import gapped

from mtsift import MtsiftError, MtsiftWarning, Recording, Response, read

START = np.datetime64("2024-02-01T23:59:00")
VALUES = np.round(
    np.random.default_rng(0).normal(size=(2, 200)).cumsum(axis=1) + np.array([[-3], [26_000]]), 4
)
TIMES = pd.date_range(START, periods=200, freq="s")


def table(
    stamp="%Y-%m-%dT%H:%M:%SZ",
    titles=("time", "ex", "bx"),
    separator=",",
    times=TIMES,
    values=VALUES,
    number=str,
):
    rows = (
        [stamp(time) if callable(stamp) else time.strftime(stamp), *map(number, row)]
        for time, row in zip(times, values.T, strict=True)
    )
    return "".join(separator.join(row) + "\n" for row in (titles, *rows))


@pytest.fixture
def load(tmp_path):
    def save_and_read(content, name="site.csv", **keywords):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(tmp_path / name, **keywords)

    return save_and_read


def assert_same(recording, values=VALUES):
    assert (recording.start, recording.sample_rate) == (START, 1)
    assert_allclose([recording["ex"], recording["bx"]], values, rtol=1e-12)


def with_lines(change):
    lines = table().splitlines(keepends=True)
    change(lines)
    return "".join(lines)


SAVED = {
    "plain": table(),
    "tabs": table(separator="\t"),
    "blanks": table("%Y-%m-%d %H:%M:%S", separator="   "),
    "bars": table(separator=" | "),
    "decimal commas": table(
        "%d.%m.%Y %H:%M:%S", separator=";", number=lambda x: str(x).replace(".", ",")
    ),
    "decimal commas and blanks": table(separator=" ", number=lambda x: str(x).replace(".", ",")),
    "quoted decimal commas": table(number=lambda x: f'"{x}"'.replace(".", ",")),
    "thousands": table(number=lambda x: f'"{x:,.4f}"'),
    "typographic minus": table(number=lambda x: f"{x:+}".replace("-", "−")),
    "fortran": table(number=lambda x: f"{x:.10E}".replace("E", "D")),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16": table().encode("utf-16"),
    "utf-16 without a mark": table().encode("utf-16-be"),
    "code page": table(titles=("Zeit", "Ex (µV/m)", "Hx [nT]")).encode("cp1252"),
    "windows lines": table().replace("\n", "\r\n"),
    "old mac lines": table().replace("\n", "\r"),
    "no last line end": table().rstrip(),
    "trailing separators": table().replace("\n", ",\n") + ",,,\n,,,\n",
    "title rows": "Site 12, February 2024\nexported from the logger\n\n" + table(),
    **{
        f"a column of notes after {separator!r}": table(separator=separator)
        .replace("Z" + separator, f"Z{separator}ok{separator}")
        .replace("time", f"time{separator}note")
        for separator in "\t;|, "
    },
    "commented titles": "# " + table(separator=" "),
    "units row": with_lines(lambda lines: lines.insert(1, "UTC,mV/km,nT\n")),
    "remarks inside": with_lines(
        lambda lines: lines.insert(90, "# battery changed\n\n" + lines[0])
    ),
    "si units": table(titles=("TIME", "EX_V_m", "Bx / T"), values=VALUES * [[1e-6], [1e-9]]),
    "us dates": table("%m/%d/%Y %I:%M:%S %p"),
    "british dates": table("%d/%m/%y %H:%M:%S"),
    "month names": table("%d-%b-%Y %H:%M:%S.%f"),
    "long month names": table('"%B %d, %Y %H:%M:%S"'),
    "packed dates": table("%Y%m%d%H%M%S"),
    "day of the year": table("%Y-%j %H:%M:%S"),
    "date and time apart": table("%Y/%m/%d,%H:%M:%S", ("date", "time", "ex", "bx")),
    "a column for each part": table(
        "%Y,%m,%d,%H,%M,%S", ("year", "month", "day", "hour", "minute", "second", "ex", "bx")
    ),
    "an offset": table("%Y-%m-%d %H:%M:%S-05:30", times=TIMES - pd.Timedelta("5.5h")),
    "an offset in the title": table(
        "%Y-%m-%d %H:%M:%S", ("time (UTC+2)", "ex", "bx"), times=TIMES + pd.Timedelta("2h")
    ),
    "unix time": table(lambda time: str(time.timestamp())),
    "unix milliseconds": table(lambda time: f"{1000 * time.timestamp():.0f}"),
    "jitter": table(
        "%Y-%m-%dT%H:%M:%S.%f",
        times=TIMES + pd.to_timedelta(np.random.default_rng(1).uniform(-0.2, 0.2, 200), "s"),
    ),
    "repeated rows": with_lines(lambda lines: lines.insert(50, "".join(lines[47:50]))),
    "newest first": table(times=TIMES[::-1], values=VALUES[:, ::-1]),
    "a column of words": table(titles=("time", "ex", "bx", "flag"))
    .replace("\n", ",ok\n")
    .replace("flag,ok", "flag"),
    "pandas": pd.DataFrame({"ex": VALUES[0], "bx": VALUES[1]}, TIMES).to_csv(),
    "gzip": gzip.compress(table().encode()),
}


@pytest.mark.parametrize("how", SAVED)
def test_the_same_table_saved_in_another_way(how, load):
    assert_same(load(SAVED[how]))


@pytest.mark.parametrize("missing", ["", "NaN", "NA", "#N/A", "inf", "-9999", "99999.00", "1e32"])
def test_missing_values_are_gaps(missing, load):
    expected = np.array([gapped(VALUES[0], 7), VALUES[1]])
    assert_same(
        load(table(values=expected, number=lambda x: missing if np.isnan(x) else str(x))), expected
    )


def test_a_fill_value_that_the_series_passes_through_is_data(load):
    ramp = np.array([np.arange(-1100.0, -900), VALUES[1]])
    assert_same(load(table(values=ramp)), ramp)
    assert np.isnan(load(table(values=ramp), fill=-1000)["ex"][100])


def test_missing_rows_are_gaps_and_long_ones_begin_a_run(load):
    assert_same(
        load(with_lines(lambda lines: lines.__delitem__(slice(11, 41)))),
        gapped(VALUES, (slice(None), slice(10, 40))),
    )
    recording = load(table(times=TIMES[:100].append(TIMES[100:] + pd.Timedelta("900D"))))
    assert [len(run) for run in recording.runs] == [100, 100]


@pytest.mark.parametrize(
    ("rate", "stamp"), [(10, "%H:%M:%S"), (128, "%H:%M:%S.%f"), (3, "%H:%M:%S.%f")]
)
def test_rounded_timestamps(rate, stamp, load):
    times = TIMES[0] + pd.to_timedelta(np.arange(200) / rate, "s").round("ms")
    recording = load(table(f"%Y-%m-%d {stamp}", times=times))
    assert (recording.sample_rate, recording.start) == (pytest.approx(rate, 1e-12), START)
    assert_array_equal(recording["ex"], VALUES[0])


def test_tables_without_times(load):
    bare = "".join(f"{a} {b}\n" for a, b in VALUES.T)
    assert_same(load(bare, channels="ex,bx", sample_rate=1, start=START))
    assert_same(load(f"# station: A 1\n# start: {START}\n# sample_rate: 1 Hz\nex bx\n{bare}"))
    assert_same(
        load(table(lambda time: str((time - TIMES[0]).seconds), ("t [s]", "ex", "bx")), start=START)
    )
    assert load("ex bx\n" + bare, sample_rate=4).start is None


def test_files_are_joined(tmp_path):
    for name, values in zip(("Ex", "Hx"), VALUES, strict=True):
        for number, part in ((2, values[:90]), (10, values[90:])):
            np.savetxt(tmp_path / f"site_{name}_{number}.txt", part)
    assert_same(read(tmp_path, sample_rate=1, start=START))
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        for name, part in (("b.csv", slice(120)), ("a.csv", slice(110, None))):
            archive.writestr(name, table(times=TIMES[part], values=VALUES[:, part]))
    assert_same(read([tmp_path / "days.zip"]))


def test_a_last_line_cut_short_is_left_out_with_a_warning(load):
    with pytest.warns(MtsiftWarning, match="middle of line 201"):
        assert_same(load(table()[:-22]), VALUES[:, :-1])


REFUSED = {
    "day or the month first": table("%d/%m/%Y %H:%M:%S", times=TIMES - pd.Timedelta("1h")),
    "line 52 .* ex is not a number": with_lines(
        lambda lines: lines.__setitem__(51, lines[51].replace(",", ",x", 1))
    ),
    "line 2 .* 3 fields": with_lines(
        lambda lines: lines.__setitem__(1, lines[1].split(",")[0] + "\n")
    ),
    "line 31 .* no date and time": with_lines(
        lambda lines: lines.__setitem__(30, lines[30].replace("-02-", "-13-"))
    ),
    "row 80 has the time 2124": with_lines(
        lambda lines: lines.__setitem__(80, "21" + lines[80][2:])
    ),
    "row 200 has the time 1924": with_lines(
        lambda lines: lines.__setitem__(200, "19" + lines[200][2:])
    ),
    "comes twice with different values": table(times=TIMES[:120].append(TIMES[60:140])),
    "not evenly spaced": table(
        "%Y-%m-%dT%H:%M:%S.%f",
        times=TIMES[:150].append(TIMES[150] + pd.to_timedelta(np.arange(50) / 10, "s")),
    ),
    "times are local": table("%Y-%m-%d %H:%M:%S", ("local time", "ex", "bx")),
    "two columns are called bx": table(titles=("time", "hx", "bx")),
    "states a sample rate of 2 Hz": "# sample_rate: 2\n" + table(),
    "no line that names them": table().split("\n", 1)[1],
    "give sample_rate=": "ex,bx\n1.5,2.5\n2.5,3.5\n",
    "no rows of data": "time,ex,bx\n# nothing\n"[11:],
    "it is empty": "",
    "it is binary": bytes(range(256)) * 9,
    "longer than the limit": "1" * 200_000,
    "the limit is 1024": ("1," * 2000 + "1\n") * 3,
    "unpacks to over 200 times": gzip.compress(table().encode() + b"\n" * 2**26, 6),
    "damaged or cut short": gzip.compress(table().encode())[:-30],
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_unclear_is_refused_with_its_cause(message, load):
    with pytest.raises(MtsiftError, match=f"site.csv.*{message}"):
        load(REFUSED[message])


def test_keywords_may_not_contradict_the_file(load):
    for keywords, message in (
        ({"sample_rate": 2}, "1 Hz, not at the 2 Hz"),
        ({"start": "2020-01-01"}, "starts at 2024"),
    ):
        with pytest.raises(MtsiftError, match=message):
            load(table(), **keywords)


@given(
    st.lists(st.floats(-1e15, 1e15) | st.just(np.nan), min_size=2, max_size=40),
    st.sampled_from([0.01, 1, 10, 256, 2400]),
    st.sampled_from(["a.csv", "a.txt.gz", "a.tsv"]),
    st.text(max_size=12),
)
@example(values=[0, 1.125], rate=1, name="a.tsv", station="")
def test_what_is_written_reads_back_exactly(tmp_path, values, rate, name, station):
    written = Recording(
        {"ex": values, "tilt_y": np.arange(len(values))},
        rate,
        "1969-12-31T23:59:59",
        f"={station}x",
        position=(-0.5, -0.25, -1645),
        azimuths={"ex": 12.5},
    )
    written.write(tmp_path / name)
    found = read(tmp_path / name, fill=())
    assert_array_equal(found["ex"], values)
    assert (found.start, found.sample_rate, found.name, found.position) == (
        written.start,
        pytest.approx(rate, 1e-12),
        written.name,
        written.position,
    )
    assert found.runs[0].channels["ex"].azimuth == 12.5


def test_a_stated_point_does_not_hold_once_a_spreadsheet_has_made_commas(tmp_path):
    path = tmp_path / "a.tsv"
    Recording({"ex": [0, 1.125], "ey": [0, 1]}, 1).write(path)
    path.write_text(path.read_text().replace("1.125", "1,125"))
    with pytest.raises(MtsiftError, match="--decimal"):
        read(path)


def test_text_says_when_it_cannot_hold_a_response(quiet, tmp_path):
    with pytest.warns(MtsiftWarning, match="responses of bx"):
        quiet.local.calibrate(ex=2, bx=Response(1, (0,))).write(tmp_path / "a.csv")
    found = read(tmp_path / "a.csv")
    assert found.runs[0].channels["bx"].units == "uncalibrated"
    assert_array_equal(found["ex"], quiet.local["ex"] / 2)
