"""Whatever a file states of axes, calibration and channels is used, or refused by name."""

import numpy as np
import pytest
import writers
from numpy.testing import assert_allclose
from support import quietly, through
from true_station import BANDS, COUNT, FIELDS, B, assert_true, channels, coil, sensed
from writers import START, mth5, stage

from mtsift import (
    MtsiftError,
    MtsiftWarning,
    Recording,
    Response,
    SingleSite,
    process,
    read,
)


def test_what_is_assumed_is_on_record(tmp_path):
    series = sensed()
    path = tmp_path / "a.csv"
    writers.table(path, f"time,{','.join(series)}", writers.stamps(COUNT), [*series.values()])
    steps = " ".join(process(read(path), bands=BANDS, check=False).steps)
    for assumed in ("times are in UTC", "ex, ey in mV/km", "bx, by, bz in nT", "x north"):
        assert assumed in steps
    assert read(mth5(tmp_path / "a.h5", [(0, channels())])).steps == ()


def test_an_azimuth_of_zero_may_be_true(tmp_path):
    azimuths = {"ex": -90, "ey": 0, "hx": 270, "hy": 0}
    assert_true(read(mth5(tmp_path / "a.h5", [(0, channels(azimuths))])))
    for name, samples in sensed(azimuths).items():
        writers.atss(
            tmp_path,
            name,
            samples,
            angle=azimuths.get(name, 0),
            units="nT" if name[0] == "h" else "mV/km",
        )
    assert_true(read(tmp_path / "*.atss"))


@pytest.mark.parametrize("unknown", [0, np.nan])
def test_azimuths_that_are_missing(unknown, tmp_path):
    azimuths = {"ex": 12, "ey": 102, "hx": 12, "hy": 102}
    blank = dict.fromkeys(azimuths, unknown)
    for runs, message in (
        ([(0, channels(azimuths)), (10**5, channels(azimuths, blank))], "lie like the others"),
        ([(0, channels(azimuths, azimuths | {"ey": unknown}))], "ey has no azimuth"),
    ):
        path = mth5(tmp_path / "a.h5", runs)
        with pytest.warns(MtsiftWarning, match=message):
            assert_true(read(path))
        assert_true(read(path, azimuths=azimuths))
    path = mth5(tmp_path / "a.h5", [(0, channels(azimuths, blank | {"ex": 12, "ey": 102}))])
    with pytest.warns(MtsiftWarning, match="bx and by have no azimuths where ex and ey do"):
        read(path)


def test_a_declination_counts_only_in_a_geomagnetic_frame(tmp_path):
    frame = {"orientation.reference_frame": "geographic", "location.declination.value": 15}
    assert_true(read(mth5(tmp_path / "a.h5", [(0, channels())], frame)))
    frame = {"orientation.reference_frame": "geomagnetic", "location.declination.value": -666}
    with pytest.warns(MtsiftWarning, match="no declination"):
        read(mth5(tmp_path / "a.h5", [(0, channels())], frame))


def test_tilted_sensors(tmp_path):
    assert_true(
        read(mth5(tmp_path / "a.h5", [(0, channels(tilts={"hx": 12, "hy": -5, "hz": -70}))]))
    )
    with pytest.warns(MtsiftWarning, match="ex has a stated tilt of 20"):
        read(mth5(tmp_path / "a.h5", [(0, channels(tilts={"ex": 20}))]))


def with_ex(tmp_path, samples, units, filters, **attributes):
    run = channels() | {"ex": (samples, {"units": units, **attributes}, filters)}
    return mth5(tmp_path / "a.h5", [(0, run)])


def late(samples):
    return through(samples, Response(delay=0.7))


EX = FIELDS[0]
GAIN = stage("mV/km", "count", gain=40)
DELAY = stage("count", "count", "time_delay", delay=0.7)
FIR = stage(
    "count", "count", "fir", coefficients=[1, 2], symmetry="EVEN", decimation_input_sample_rate=2
)
REMOVED = {"applied": False}
CHAINS = {
    "all in the samples": (late(40 * EX), "counts", [GAIN, DELAY]),
    "so, under the older flags": (late(40 * EX), "counts", [GAIN | REMOVED, DELAY | REMOVED]),
    "the delay removed": (40 * EX, "counts", [GAIN, DELAY | REMOVED]),
    "the gain removed": (late(EX), "mV/km", [GAIN | REMOVED, DELAY]),
    "all removed": (EX, "mV/km", [GAIN | REMOVED, DELAY | REMOVED]),
    "so, under the older flags too": (EX, "mV/km", [GAIN, DELAY]),
    "a gain in one unit": (3 * EX, "mV/km", [stage("mV/km", "mV/km", gain=3)]),
    "that removed": (EX, "mV/km", [stage("mV/km", "mV/km", gain=3) | REMOVED]),
    "large counts, from V/m": (4e8 * EX, "counts", [stage("V/m", "count", gain=4e14)]),
    "half way": (8e-5 * EX, "V", [stage("V/m", "V", gain=80), stage("V", "count", gain=1e6)]),
    "half way, in mV": (0.08 * EX, "mV", [stage("V/m", "V", gain=80), stage("V", "count", gain=9)]),
    "from its end": (
        80 * EX,
        "counts",
        [stage("V", "count", gain=1e6), stage("V/m", "V", gain=80)],
    ),
    "a FIR": (through(40 * EX, Response.fir(np.array([1, 2, 2, 1]) / 6, 2)), "counts", [GAIN, FIR]),
}


@pytest.mark.parametrize("how", CHAINS)
def test_a_stage_is_removed_exactly_once(how, tmp_path):
    assert_true(read(with_ex(tmp_path, *CHAINS[how])))


def test_a_chain_with_a_stage_missing_is_refused_until_it_is_given(tmp_path):
    chain = [stage("mV/km", "V/m", gain=1e-6), stage("V", "count", gain=1e6)]
    path = with_ex(tmp_path, 80 * EX, "counts", chain)
    with pytest.warns(MtsiftWarning, match="do not join up"):
        station = read(path)
    with pytest.raises(MtsiftError, match="ex is in counts"):
        SingleSite().fit(station)
    assert_true(station.calibrate(ex=80))


def test_a_response_goes_to_the_runs_that_lack_one(tmp_path):
    runs = [
        (seconds, channels() | {"ex": (40 * EX, {"units": "counts"}, filters)})
        for seconds, filters in ((0, [GAIN]), (10**5, []))
    ]
    station = read(mth5(tmp_path / "a.h5", runs))
    with pytest.raises(MtsiftError, match="in the run from 2024-03-16"):
        SingleSite().fit(station)
    assert_true(station.calibrate(ex=40))


@pytest.mark.parametrize(("unit", "size"), [("V", 1e-3), ("mV", 1), ("µV", 1e3)])
def test_a_dipole_is_divided_out_once_in_any_unit(unit, size, tmp_path):
    samples = 0.05 * size * EX
    assert_true(read(with_ex(tmp_path, samples, unit, [])).calibrate(ex=Response.dipole(50)))
    assert_true(read(with_ex(tmp_path, samples, unit, [], dipole_length=50)))
    path = with_ex(tmp_path, samples, unit, [], dipole_length=55)
    assert_true(read(path, dipoles={"ex": 50}))
    assert_true(read(path, responses={"ex": 0.05 * size}))
    assert_true(read(path).calibrate(ex=Response.dipole(50)))


def test_a_second_calibration_is_warned_of(tmp_path):
    with pytest.warns(MtsiftWarning, match="stated to be in mV/km"):
        read(with_ex(tmp_path, EX, "mV/km", []), dipoles={"ex": 50})
    with pytest.warns(MtsiftWarning, match="divided out as well"):
        read(with_ex(tmp_path, *CHAINS["a FIR"]), responses={"ex": coil})


def test_a_remote_needs_no_calibration():
    remote = Recording({"bx": 700 * B[0], "by": B[1]}, 1, units={"bx": "counts"})
    with pytest.warns(MtsiftWarning, match="bx of the remote: in counts"):
        assert_true(Recording(sensed(), 1), remote)


def test_a_sample_rate_that_the_end_contradicts(tmp_path):
    end = {"time_period.end": str(START + np.timedelta64(COUNT // 8, "s"))}
    run = {name: (x, own | end, []) for name, (x, own, _) in channels().items()}
    path = mth5(tmp_path / "a.h5", [(0, run)])
    with pytest.warns(MtsiftWarning, match="give 7.99"):
        assert read(path).sample_rate == 1
    assert read(path, sample_rate=8).sample_rate == 8


def test_channels_that_only_the_user_can_name(tmp_path):
    series = sensed()
    columns = [series["ex"] * 1e-6, *list(series.values())[1:]]
    path = writers.table(tmp_path / "a.csv", "t,E1_V/m,E2,H1,H2,H3", range(COUNT), columns)
    with pytest.raises(MtsiftError, match="among e1, e2, h1, h2, h3.*--rename"):
        process(read(path))
    magnetic = {"H1": "hx", "h2": "by", "h3": "bz"}
    with pytest.warns(MtsiftWarning, match="no Z. If it is among e1, e2.*--rename"):
        SingleSite().fit(read(path, names=magnetic))
    assert_true(read(path, names=magnetic | {"e1": "ex", "e2": "ey"}))
    assert_true(read(path, names=magnetic).rename(e1="ey", e2="ex").rename(ex="ey", ey="ex"))
    assert_true(read(path, channels="time,ex,ey,bx,by,bz"))
    with pytest.raises(MtsiftError, match="two channels"):
        read(path).rename(e1="e2")


def test_pitch_and_roll_are_named(seafloor):
    with quietly():
        result = process(seafloor.local.between(0, 4096).rename(tilt_x="pitch", tilt_y="roll"))
    assert any("pitch, roll" in message and "names=" in message for message in result.warnings)


@pytest.mark.parametrize(
    "option",
    [
        {"channels": "ex,ey"},
        {"decimal": ","},
        {"calibration": "."},
        {"response_columns": "f,re,im"},
    ],
    ids=str,
)
def test_an_option_without_effect_is_warned_of(option, tmp_path):
    with pytest.warns(MtsiftWarning, match=f"{next(iter(option))}= .* has no effect"):
        read(mth5(tmp_path / "a.h5", [(0, channels())]), **option)


def test_a_fill_value_holds_in_any_format(tmp_path):
    samples = np.where(np.arange(COUNT) == 7, -999.9, EX).astype(np.float32)
    found = read(with_ex(tmp_path, samples, "mV/km", []), fill=-999.9)
    assert np.flatnonzero(np.isnan(found["ex"])).tolist() == [7]


def test_miniseed_whose_records_drift(tmp_path):
    import obspy

    times = np.arange(40 * 504) * (1 + 0.2 / 504)
    traces = [
        obspy.Trace(np.sin(own / 9), {"channel": "LFN", "starttime": 1.7e9 + own[0]})
        for own in times.reshape(40, -1)
    ]
    obspy.Stream(traces).write(tmp_path / "a.mseed", reclen=4096)
    found = read(tmp_path / "a.mseed")["bx"]
    assert_allclose(found[50:-50], np.sin(np.arange(len(found)) / 9)[50:-50], atol=1e-3)
