"""Time series in formats other than plain text."""

import json
import struct
import sys
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import altered, distance, through

import mtsift
from mtsift import Bands, MtsiftError, Recording, RemoteReference, Response, SingleSite, read

START = np.datetime64("2020-01-01")
SERIES = np.random.default_rng(0).normal(size=(2, 300))
TIMES = pd.date_range(START, periods=300, freq="500ms")


def test_numpy_pandas_and_xarray(tmp_path):
    ex, bx = SERIES
    np.save(tmp_path / "columns.npy", SERIES.T)
    np.savez(tmp_path / "named.npz", Ex=ex, Hx=bx, sample_rate=2, start=START)
    np.savez(tmp_path / "timed.npz", time=TIMES.to_numpy(), ex=ex, bx=bx)
    frame = pd.DataFrame({"EX": ex, "Bx (T)": bx * 1e-9}, TIMES)
    for found in (
        read(tmp_path / "columns.npy", channels=["ex", "bx"], sample_rate=2, start=START),
        read(tmp_path / "named.npz"),
        read(tmp_path / "timed.npz"),
        read(frame),
        read(frame.tz_localize("UTC").tz_convert("Asia/Tokyo").reset_index(names="time")),
        read(
            xr.Dataset(
                {"ex": ("time", ex * 1e-6, {"units": "V/m"}), "hx": ("time", bx)}, {"time": TIMES}
            )
        ),
        read(xr.DataArray(SERIES, {"channel": ["ex", "bx"], "time": TIMES})),
    ):
        assert (found.start, found.sample_rate) == (START, 2)
        assert_allclose([found["ex"], found["bx"]], SERIES)


def iaga(letters, columns, remark=""):
    head = (
        " Format                 IAGA-2002\n IAGA CODE              XYZ\n Geodetic Latitude     "
        f" 10.5\n Geodetic Longitude     350\n # {remark}\n"
    )
    head += (
        "DATE       TIME         DOY     "
        + "      ".join(f"XYZ{letter}" for letter in letters)
        + "   |\n"
    )
    return head + "".join(
        f"2020-01-01 00:{i:02}:00.000 001   " + "".join(f"{x:14.6f}" for x in row) + "\n"
        for i, row in enumerate(np.transpose(columns))
    )


def test_every_iaga_orientation_gives_the_same_field(tmp_path):
    x, y, z = np.array([[20_000], [3000], [40_000]]) + 50 * SERIES[0, :150].reshape(3, 50)
    h, d, f, none = (
        np.hypot(x, y),
        np.degrees(np.arctan2(y, x)),
        np.sqrt(x**2 + y**2 + z**2),
        0 * x + 88888,
    )
    off = np.radians(d - 8)
    for text in (
        iaga("XYZF", [x, y, z, none]),
        iaga("HDZF", [h, 60 * d, z, f]),
        iaga("DHZF", [60 * (d - 8), h, z, f], "DECBAS 4800"),
        iaga("HDZF", [h, 60 * d, z, f], "DECBAS 4800"),
        iaga("EHZF", [h * np.sin(off), h * np.cos(off), z, f], "DECBAS 4800"),
        iaga("DIFG", [60 * d, 60 * np.degrees(np.arctan2(z, h)), f, none]),
    ):
        (tmp_path / "a.min").write_text(text)
        found = read(tmp_path / "a.min")
        turn = np.exp(1j * np.radians(found.runs[0].channels["bx"].azimuth or 0))
        assert_allclose(
            [(found["bx"] + 1j * found["by"]) * turn, found["bz"]],
            [x + 1j * y, z],
            atol=0.001,
            rtol=0,
        )
        assert (found.name, found.position.longitude, found.sample_rate) == ("XYZ", -10, 1 / 60)


def ats(counts, kind=b"Hx", promised=None, ends=(0,) * 6):
    header = bytearray(1024)
    struct.pack_into("<HhIfId", header, 0, 1024, 80, promised or len(counts), 128, 1577836800, 0.5)
    struct.pack_into("<B2s6sh6f", header, 37, 1, kind, b"MFS06e", 42, *ends)
    return bytes(header) + np.asarray(counts, "<i4").tobytes()


def test_ats_finds_its_coil_file_and_its_dipole(tmp_path):
    (tmp_path / "hx.ats").write_bytes(ats(range(500)))
    (tmp_path / "ex.ats").write_bytes(ats(range(500), b"Ex", ends=(-15, -20, 0, 15, 20, 0)))
    assert read(tmp_path).runs[0].channels["bx"].units == "mV"
    (tmp_path / "cal").mkdir()
    (tmp_path / "cal" / "MFS06E042.TXT").write_text(
        "Chopper On\n0.1 0.2 88\n1 0.2 76\nChopper Off\n0.1 0.02 170\n1 0.19 110\n"
    )
    run = read(tmp_path).runs[0]
    assert_allclose(run.channels["bx"].response(1.0), 200 * np.exp(1j * np.radians(76)))
    assert_allclose(run["ex"], np.arange(500) * 0.5 / 0.05)
    assert (run.start, run.sample_rate, run.channels["ex"].azimuth) == (
        START,
        128,
        pytest.approx(53.13, 1e-3),
    )


def test_headers_that_promise_too_much(tmp_path):
    (tmp_path / "a.ats").write_bytes(ats(range(9), promised=2**31))
    np.save(tmp_path / "ex.npy", SERIES[0])
    (tmp_path / "ex.npy").write_bytes(
        (tmp_path / "ex.npy").read_bytes().replace(b"(300,), }          ", b"(3000000000000,), }")
    )
    for name in ("a.ats", "ex.npy"):
        with pytest.raises(MtsiftError, match=f"{name}.*promises"):
            read(tmp_path / name, sample_rate=1)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    for module, name in (("obspy", "a.mseed"), ("mt_io", "a.bin")):
        monkeypatch.setitem(sys.modules, module, None)
        (tmp_path / name).write_bytes(b"\1" * 600)
        with pytest.raises(MtsiftError, match=r"\[loggers\]"):
            read(tmp_path / name)


def test_miniseed_with_seed_codes(tmp_path):
    import obspy

    traces = [
        obspy.Trace(
            values,
            {"channel": code, "station": "S1", "sampling_rate": 2, "starttime": "2020-01-01"},
        )
        for code, values in zip(("LQN", "LFE"), SERIES, strict=True)
    ]
    obspy.Stream(traces).write(tmp_path / "a.mseed")
    found = read(tmp_path / "a.mseed")
    assert (found.name, found.start) == ("S1", START)
    assert_array_equal([found["ex"], found["by"]], SERIES)


def write_with_mth5(path, version, local):
    """In counts, through all five kinds of filter, by mt_metadata's own formulas."""
    from mt_metadata.timeseries import Auxiliary, Electric, Magnetic, filters
    from mth5.mth5 import MTH5

    frequencies, counts = np.geomspace(1e-5, 0.5, 400), {"units_in": "count", "units_out": "count"}
    table = 1 / (1 + 3j * frequencies)
    magnetic = [
        filters.PoleZeroFilter(
            name="coil",
            zeros=[0j],
            poles=[-0.3 + 0j],
            normalization_factor=2,
            gain=4,
            units_in="nanotesla",
            units_out="volt",
        ),
        filters.CoefficientFilter(name="Counts/Volt", gain=1e4, units_in="volt", units_out="count"),
        filters.FrequencyResponseTableFilter(
            name="board",
            frequencies=frequencies,
            amplitudes=np.abs(table),
            phases=np.angle(table),
            **counts,
        ),
    ]
    electric = [
        filters.CoefficientFilter(name="dipole", gain=90, units_in="mV/km", units_out="count"),
        filters.TimeDelayFilter(name="late", delay=2.3, **counts),
        filters.FIRFilter(
            name="smooth",
            coefficients=[0.1, 0.7, 0.2],
            decimation_input_sample_rate=2,
            decimation_factor=2,
            **counts,
        ),
    ]
    with MTH5(file_version=version) as file:
        file.open_mth5(path, "w")
        survey = file.add_survey("s") if version == "0.2.0" else file.survey_group
        for stage in magnetic + electric:
            survey.filters_group.add_filter(stage)
        for key in ("other", "site"):
            station = survey.stations_group.add_station(key)
        station.metadata.location.latitude, station.metadata.location.longitude = 10.5, -20.25
        station.write_metadata()
        run = station.add_run("001")
        for name in (*local.channels, "tilt_x"):
            kind, chain = {
                "e": (Electric, electric),
                "b": (Magnetic, magnetic),
                "t": (Auxiliary, []),
            }[name[0]]
            metadata = kind(
                component=name.replace("b", "h"),
                sample_rate=1,
                units="counts" if chain else "rad",
                measurement_azimuth=90.0 * (name[1] == "y"),
            )
            metadata.time_period.start = "2024-01-01T00:00:00"
            samples = local[name] if chain else np.full(2**16, 0.1)
            for number, stage in enumerate(chain, 1):
                metadata.add_filter(name=stage.name, applied=False, stage=number)
                samples = through(
                    samples, lambda f, stage=stage: stage.complex_response(np.clip(f, 1e-5, None))
                )
            run.add_channel(
                metadata.component,
                kind.__name__.lower(),
                samples,
                channel_metadata=metadata,
                channel_dtype="float64",
            )


@pytest.mark.filterwarnings("ignore:::(?!mtsift)")
@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_mth5_in_counts_gives_the_z_of_the_fields(version, quiet, tmp_path):
    path, fit = tmp_path / "a.h5", RemoteReference(bands=Bands(longest=300)).fit
    write_with_mth5(path, version, quiet.local)
    path.chmod(0o444)
    before = path.read_bytes()
    with pytest.raises(MtsiftError, match="stations other, site"):
        read(path)
    site = read(path, station="site", run="001")
    assert distance(fit(site, quiet.remotes[0]), fit(quiet.local, quiet.remotes[0])) < 0.005
    assert (site.position.latitude, site["tilt_x"][0]) == (10.5, pytest.approx(np.degrees(0.1)))
    assert path.read_bytes() == before


@pytest.mark.filterwarnings("ignore:::(?!mtsift)")
def test_mth5_opens_what_we_write(quiet, tmp_path):
    from mth5.mth5 import MTH5

    coil = Response(2, (0,), (-1,), 0.25) * Response.table([1e-4, 1], [1, 1.1])
    local = (
        altered(quiet.local, {"name": "Süd <1>", "position": (1, 2, 3)})
        .calibrate(bx=coil)
        .orient(ex=10)
    )
    station = Recording.from_runs([local.between(end=30_000), local.between(50_000)])
    station.write(tmp_path / "a.h5")
    with MTH5() as file:
        file.open_mth5(tmp_path / "a.h5", "a")
        assert len(file.channel_summary.to_dataframe()) == 10
        series = file.get_run("S_d__1_", "002", "survey").to_runts()
        assert_array_equal(series.ex.ts, local["ex"][50_000:])
        assert_allclose(
            series.hx.channel_response.complex_response(np.array([0.01, 0.1]), include_delay=True),
            coil([0.01, 0.1]),
            rtol=1e-4,
        )
    found = read(tmp_path / "a.h5")
    assert (found.name, found.position) == (station.name, station.position)
    assert (
        distance(SingleSite(weights="none").fit(found), SingleSite(weights="none").fit(station))
        < 1e-4
    )


def test_mth5_filters_by_the_older_attributes_and_by_the_channels_units(quiet, tmp_path):
    quiet.local.calibrate(ex=4, ey=4, bx=4).write(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        run = file["Experiment/Surveys/survey/Stations/simulated/001"]
        del run["ex"].attrs["filters"], run["hx"].attrs["filters"]
        run["ex"].attrs.update({"filter.name": [b"EX_001_coefficient"], "units": ""})
        run["ey"].attrs["units"] = "millivolts per kilometer"
    channels = read(tmp_path / "a.h5").runs[0].channels
    assert [channels[name].response.gain for name in ("ex", "ey")] == [4, 1]
    assert channels["bx"].units == "digital counts"


@pytest.fixture(scope="module")
def samples(tmp_path_factory, quiet):
    folder, small = tmp_path_factory.mktemp("samples"), quiet.local.between(end=60)
    for name in ("a.csv", "a.txt.gz", "a.h5"):
        small.write(folder / name)
    result = mtsift.SignalNoiseSeparation(bands=[10, 20]).fit(quiet.local, *quiet.remotes)
    for name in ("a.edi", "a.zrr", "a.xml", "a.json"):
        result.write(folder / name)
    np.save(folder / "ex.npy", SERIES[0])
    np.savez(folder / "a.npz", ex=SERIES[0], time=TIMES.to_numpy())
    atss = {
        "datetime": "2020-01-01T00:00:00",
        "units": "mV",
        "sensor_calibration": {"f": [1, 2], "a": [100, 200], "p": [80, 70]},
    }
    return {path.name: path.read_bytes() for path in folder.iterdir()} | {
        "a.min": iaga("HDZF", 1000 + SERIES[0, :40].reshape(4, 10)).encode(),
        "a.ats": ats(range(40)),
        "a_THx_2s.atss": SERIES[0].tobytes(),
        "a_THx_2s.json": json.dumps(atss).encode(),
        "lemi.txt": (
            "".join(
                f"2020 10 01 00 00 {i:02} 1.5 2.5 3.5 4 5 6.5 7.5 8 9 12.9 22.0 3404.8 N 10712.8 W"
                " 12 2 0\n"
                for i in range(9)
            ).encode()
        ),
        "a.j": b">AZIMUTH = 0.0\nA\nZXY S.I.\n2\n1.0 2.0 3.0 0.1 1\n2.0 2.0 3.0 0.1 1\n",
    }


@pytest.mark.parametrize(
    "name",
    [
        "a.csv",
        "a.txt.gz",
        "a.h5",
        "ex.npy",
        "a.npz",
        "a.min",
        "a.ats",
        "a_THx_2s.atss",
        "a_THx_2s.json",
        "lemi.txt",
        "a.edi",
        "a.zrr",
        "a.xml",
        "a.json",
        "a.j",
    ],
)
@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_damaged_files_raise_only_our_error(name, samples, tmp_path, seed):
    def load(content):
        for key, value in (samples | {name: content}).items():
            if key == name or "THx" in key:
                (tmp_path / key).write_bytes(value)
        if name in ("a.edi", "a.zrr", "a.xml", "a.json", "a.j"):
            return repr(mtsift.read_result(tmp_path / name))
        found = read(
            tmp_path / name.replace(".json", ".atss"),
            **({"sample_rate": 1} if name == "ex.npy" else {}),
        )
        return [run[channel].sum() for run in found.runs for channel in run.channels], repr(found)

    random, content = np.random.default_rng(seed), bytearray(samples[name])
    assert load(content)
    # Damage to HDF5's own structures is for that library to survive.
    for place in random.integers(len(content), size=0 if name == "a.h5" else random.integers(4)):
        content[place] = random.choice([*b"09-.,e \n\0", random.integers(256)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            load(content[: random.integers(len(content))] if seed % 3 == 0 else content)
        except MtsiftError as error:
            message = str(error)
        else:
            return
    assert name.split(".")[0] in message
