"""Times, zones and units as the headings of tables state them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from writers import START, stamps, table

from mtsift import MtsiftError, MtsiftWarning, Response, read

COUNT = 300
STEPS = np.arange(COUNT)
DAYS = STEPS / 86400
VALUES = np.random.default_rng(0).normal(size=(2, COUNT))


@pytest.fixture
def load(tmp_path):
    def save_and_read(heading, firsts=None, separator=",", **keywords):
        firsts = stamps(COUNT) if firsts is None else firsts
        return read(table(tmp_path / "a.csv", heading, firsts, VALUES, separator), **keywords)

    return save_and_read


@pytest.mark.parametrize(
    ("title", "times", "start"),
    [
        ("time (msec)", STEPS * 1000, None),
        ("elapsed_ms", STEPS * 1000, None),
        ("Time in minutes", STEPS / 60, None),
        ("t [h]", STEPS / 3600, None),
        ("doy", 75 + DAYS, None),
        ("Julian date", 75 + DAYS, None),
        ("# time unit: us\ntime", STEPS * 10**6, None),
        ("datenum", 739326.5 + DAYS, START),
        ("time (days)", 739326.5 + DAYS, START),
        ("Julian date", 2460385 + DAYS, START),
        ("MJD", 60384.5 + DAYS, START),
        ("Excel date", 45366.5 + DAYS, START),
        ("date (Excel; UTC+12)", 45367 + DAYS, START),
        ("time (hours since 2024-03-15 10:00)", 2 + STEPS / 3600, START),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_times_as_numbers(title, times, start, load):
    found = load(f"{title},ex,bx", [f"{time:.9f}" for time in times])
    assert found.sample_rate == pytest.approx(1, 1e-6)
    assert (
        found.start is None if start is None else abs(found.start - start) < np.timedelta64(1, "ms")
    )


def apart(hours, mark):
    return np.char.replace(stamps(COUNT, hours), "T", mark)


@pytest.mark.parametrize(
    ("heading", "times", "separator"),
    [
        ("date,time (UTC+2),ex,bx", apart(2, ","), ","),
        ("time (UTC+2) ex bx", apart(2, " "), " "),
        ("time [GMT+5.5],ex,bx", apart(5.5, " "), ","),
        ("time (UTC −03:30),ex,bx", apart(-3.5, " "), ","),
        ("time (+0900),ex,bx", apart(9, " "), ","),
        ("# timezone: UTC+2\ntime,ex,bx", apart(2, " "), ","),
        ("# utc_offset = -7\ntime,ex,bx", apart(-7, " "), ","),
        ("# All times are local (UTC+10)\ntime,ex,bx", apart(10, " "), ","),
        ("# tz: America/New_York\ntime,ex,bx", apart(-4, " "), ","),
        ("time (UTC+2),ex,bx", np.char.add(apart(2, "T"), "+02:00"), ","),
        ("time,zone,ex,bx", np.char.add(apart(2, "T"), ",UTC+2"), ","),
        ("Date,Time,ex,bx", [f"03/15/2024,12:{i // 60:02}:{i % 60:02} PM" for i in STEPS], ","),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_zones(heading, times, separator, load):
    found = load(heading, times, separator)
    assert (found.start, found.sample_rate) == (START, 1)


def test_a_named_zone_goes_through_the_end_of_summer_time(load):
    minutes = np.datetime64("2024-10-26T23:00") + STEPS
    local = minutes + np.where(minutes < np.datetime64("2024-10-27T01:00"), 120, 60)
    found = load("time (Europe/Berlin),ex,bx", local)
    assert found.start == minutes[0]
    assert_array_equal(found["ex"], VALUES[0])


@pytest.mark.parametrize(
    ("heading", "times", "message"),
    [
        ("time (JST),ex,bx", None, "local .*JST"),
        ("date,local time,ex,bx", apart(2, ","), "local"),
        ("# time zone: Eastern\ntime,ex,bx", None, "local .*Eastern"),
        ("# timezone: UTC+1\ntime (UTC+2),ex,bx", None, "several zones"),
        ("time (days),ex,bx", 45366.5 + DAYS, "epoch that it does not name"),
        ("time,ex,bx", 739326.5 + DAYS, "could be a spreadsheet's date"),
        ("time (ticks),ex,bx", STEPS, "no unit of time"),
        ("year,ex,bx", 2024 + DAYS / 366, "no unit of time"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_times_that_are_unclear_are_refused(heading, times, message, load):
    with pytest.raises(MtsiftError, match=message):
        load(heading, times)


@pytest.mark.parametrize("unix", [False, True])
def test_a_leap_second_is_left_out(unix, load):
    times = np.datetime64("2016-12-31T23:58:00") + STEPS - (STEPS >= 120)
    texts = (times.astype(int) if unix else times).astype(str)
    texts[120] = texts[120] if unix else "2016-12-31T23:59:60"
    assert_array_equal(load("time,ex,bx", texts)["ex"], np.delete(VALUES[0], 120))


@pytest.mark.parametrize(
    ("note", "rate"),
    [("dt (ms): 250", 4), ("sample rate: 2 kHz", 2000), ("Sampling rate = 10 s", 0.1)],
)
def test_a_stated_rate_in_any_unit(note, rate, load):
    assert load(f"# {note}\nT (degC),ex,bx", 20 + DAYS).sample_rate == rate


@pytest.mark.parametrize(
    "heading",
    [
        "time,ex,bx\n,V/m,pT",
        "time,ex,bx\n# units: UTC,V/m,pT",
        "# units: UTC, V/m, pT\ntime,ex,bx",
        "# unit = [V/m, pT]\ntime,ex,bx",
        "# units: ex=V/m bx=pT\ntime,ex,bx",
        "# electric fields in volts per meter\n# magnetic units: picotesla\ntime,ex,bx",
        "time,ex,bx\n# Ex is in V/m, and Hx in pT",
        "# all data in V/m and pT\n# noise: 3 nT\n# battery in V\n# unit: 0042\ntime,ex,bx",
        ",V/m,pT\ntime,ex,bx",
        "time,ex (V m-1),bx (pT)",
    ],
)
def test_units(heading, load):
    for keywords in ({}, {"channels": "time,ex,bx"}):
        found = load(heading, **keywords)
        assert_allclose([found["ex"], found["bx"]], VALUES * [[1e6], [1e-3]])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("gain = 10", "not applied"),
        ("units: SI", "no unit that"),
        ("azimuth: 12", "for which channels"),
        ("x points to magnetic north", "no declination"),
        ("time base: GPS", "18 s"),
    ],
)
def test_what_cannot_be_used_is_warned_of(line, message, load):
    with pytest.warns(MtsiftWarning, match=message):
        load(f"# {line}\ntime,ex,bx")


def test_a_stated_fill_value(load):
    assert np.isnan(load(f"# missing value: {VALUES[0, 5].item()!r}\ntime,ex,bx")["ex"][5])


@pytest.mark.parametrize("row", [0, 100])
def test_a_spreadsheets_error_is_a_gap_and_no_comment(row, load):
    firsts = np.where(row == STEPS, "#DIV/0!", (STEPS / 7).astype(str))
    found = load("", firsts, channels="ey,ex,bx", sample_rate=1)
    assert_array_equal(found["ex"], VALUES[0])
    assert np.isnan(found["ey"][row])


F = np.geomspace(1e-3, 1e3, 25)
COIL = 400j * F / (1j * F + 0.25)
SIZE, DEGREES, RADIANS = np.abs(COIL), np.angle(COIL, deg=True), np.angle(COIL)


@pytest.fixture
def response(tmp_path):
    def save_and_read(heading, columns, separator=",", /, **keywords):
        path = table(tmp_path / "coil.txt", heading, columns[0], columns[1:], separator)
        return Response.read(path, **keywords)

    return save_and_read


@pytest.mark.parametrize(
    ("heading", "columns", "separator"),
    [
        ("", (F, SIZE, DEGREES), "  "),
        ("coil 12, 1.2.2020\n25 1", (F, SIZE, DEGREES), " "),
        ("period (s),amplitude,phase", (1 / F, SIZE, DEGREES), ","),
        ("f/kHz;|H| gain;phi/mrad", (F / 1000, SIZE, 1000 * RADIANS), ";"),
        ("# Freq [mHz]  Mag [dB]  Phase [deg]", (F * 1000, 20 * np.log10(SIZE), DEGREES), " "),
        ("omega Re Im", (2 * np.pi * F, COIL.real, COIL.imag), " "),
        ("phase_rad,amp,amp_err,freq_hz", (RADIANS, SIZE, 0.01 * SIZE, F), ","),
        ("Period\tPhase\tSensitivity\ns\trad\tmV/nT", (1 / F, RADIANS, SIZE), "\t"),
        ("Hz rad mV/uT", (F, RADIANS, 1000 * SIZE), " "),
        ("# phase in radians\n# Gain: 20 dB", (F, SIZE, RADIANS), " "),
        ("f,amplitude（mV/nT）,phase（rad）", (F, SIZE, RADIANS), ","),
        ("Hz V/(nT*Hz) deg", (F, SIZE / F / 1000, DEGREES), " "),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_response_table_is_read_by_its_heading(heading, columns, separator, response):
    assert_allclose(response(heading, columns, separator)(F[1:-1]), COIL[1:-1], rtol=1e-6)


@pytest.mark.parametrize(
    ("stated", "columns"),
    [
        ("frequency,real,imaginary", (F, COIL.real, COIL.imag)),
        ("frequency,amplitude,phase (rad)", (F, SIZE, RADIANS)),
        ("frequency,amplitude (dB),phase (deg)", (F, 20 * np.log10(SIZE), DEGREES)),
        ("period,amplitude,phase (deg)", (1 / F, SIZE, DEGREES)),
        ("frequency,phase (deg),amplitude", (F, DEGREES, SIZE)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bare_table_that_is_something_else_is_refused_until_it_is_named(
    stated, columns, response
):
    with pytest.raises(MtsiftError, match="--response-columns") as refusal:
        response("", columns)
    assert f"do as {stated}." in str(refusal.value)
    assert_allclose(response("", columns, columns=stated)(F[1:-1]), COIL[1:-1], rtol=1e-6)


@pytest.mark.parametrize(
    "row", ["0.5 3", "0.5 n/a 20", ".00100.00150  89.7", "0.5 3 20 1", "O.5 3 20", "1.0 3 20"]
)
def test_no_row_of_a_response_is_dropped(row, tmp_path):
    (tmp_path / "a.txt").write_text(f"0.1 1 0\n{row}\n1 1 0\n2 1 0\n")
    with pytest.raises(MtsiftError, match="a.txt: (line 2|it has different values)"):
        Response.read(tmp_path / "a.txt")


def test_a_unit_of_frequency_is_never_passed_over(response):
    with pytest.raises(MtsiftError, match="names a unit of frequency"):
        response("kHz X Y", (F / 1000, SIZE, DEGREES), " ")


@pytest.mark.parametrize("first", ["n/a", "#VALUE!", "about 0.1"])
def test_nor_is_its_first_row(first, tmp_path):
    (tmp_path / "a.txt").write_text(f"f,amplitude,phase\n{first},1.0,0.0\n1,1,0\n2,1,0\n")
    with pytest.raises(MtsiftError, match="a.txt: line 2"):
        Response.read(tmp_path / "a.txt")


def test_a_response_may_have_a_column_of_words(tmp_path):
    (tmp_path / "a.txt").write_text("f,amplitude,phase,remark\n1,3,0,good\n2,3,0,poor\n")
    assert Response.read(tmp_path / "a.txt")(1.5) == pytest.approx(3)


def test_a_responses_unknown_unit_is_warned_of(response):
    with pytest.warns(MtsiftWarning, match="V/furlong"):
        response("f,amplitude (V/furlong),phase", (F, SIZE, DEGREES))


def test_full_width_brackets_hold_a_unit_too(tmp_path):
    (tmp_path / "a.csv").write_text("ex（V/km）,ey\n1,2\n3,4\n", "utf-8")
    assert read(tmp_path / "a.csv", sample_rate=1)["ex"].tolist() == [1000, 3000]
