"""Field records and published results, from ../shared/data."""

import functools
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtsift
from mtsift import (
    MtsiftError,
    MtsiftWarning,
    Recording,
    RemoteReference,
    Response,
    Spectra,
    clock,
    process,
    read,
    read_result,
)
from mtsift._cli import main


def test_eskdalemuir_agrees_with_birrp(data, reference, tmp_path):
    folder = data / "eskdalemuir"
    assert (
        main(
            [
                "process",
                str(folder / "ESK.csv"),
                "--remote",
                str(folder / "CLF.csv"),
                "-o",
                str(tmp_path / "esk.edi"),
            ]
        )
        == 0
    )
    gridded = [
        Recording(channels, 1 / 60, start)
        for start, channels in map(reference.minute_values, ("ESK", "CLF", "WNG"))
    ]
    for result in (
        read_result(tmp_path / "esk.edi"),
        RemoteReference().fit(*gridded[:2]),
        RemoteReference().fit(*gridded),
    ):
        assert reference.birrp_difference(result.periods, result.z) <= 6
    published = read_result(folder / "EESKBESK_s.j")
    assert reference.birrp_difference(published.periods, published.z) < 1e-9
    assert len(read_result(folder / "BESKBCLF_s.j")) >= 29


def test_emtfs_half_space(data, reference):
    folder = data / "emtf-halfspace"
    result = RemoteReference().fit(
        *(Recording(reference.halfspace(name), 1) for name in ("test1", "test2"))
    )
    assert np.less_equal(reference.halfspace_misfit(result.periods, result.z), (4, 1.2)).all()
    stations = [
        read(folder / name, channels="bx by bz ex ey", sample_rate=1)
        for name in ("test1.asc", "test2.asc")
    ]
    assert_array_equal(stations[0]["ex"], -reference.halfspace("test1")["ex"])
    ours, theirs = (
        RemoteReference(bands=folder / "bs_test.cfg").fit(*stations),
        read_result(folder / "test2r1.zrr"),
    )
    assert_allclose(ours.periods, theirs.periods, rtol=1e-4)
    assert (
        np.median(
            np.linalg.norm(ours.z - theirs.z, axis=(1, 2)) / np.linalg.norm(theirs.z, axis=(1, 2))
        )
        <= 0.015
    )
    assert [len(read_result(folder / name)) for name in ("test1.zss", "test2.zss")] == [25, 25]


@pytest.fixture(scope="module")
def stuart(data):
    return {number: read(data / "stuart-shelf" / f"ST{number}.txt.gz") for number in (61, 62, 63)}


def test_st63s_clock_drifts(stuart):
    def coherence(station):
        result = RemoteReference(bands=mtsift.Bands(8, 30, 100)).fit(station, stuart[62])
        return np.mean([result.coherence["bx"], result.coherence["by"]])

    found = clock.estimate(stuart[63], stuart[62])
    assert 6 <= found.drift <= 10
    assert coherence(clock.correct(stuart[63], found)) > coherence(stuart[63])


@pytest.mark.parametrize(
    ("station", "faults"),
    [(61, ["times that of", "ey of station ST61 seems to be reversed"]), (63, ["drift apart"])],
)
def test_process_finds_the_real_faults(station, faults, stuart):
    bands = mtsift.Bands(longest=3000)
    with pytest.warns(MtsiftWarning):
        found = process(stuart[station], stuart[62], bands=bands, clock=False).warnings
    assert len(found) == len(faults)
    assert all(fault in message for fault, message in zip(faults, found, strict=True))


def test_process_corrects_st63s_clock(stuart):
    steps = process(stuart[63], stuart[62], bands=mtsift.Bands(longest=3000)).steps
    (drift,) = re.findall(r"gained ([.0-9]+) s", " ".join(steps))
    assert 6 <= float(drift) <= 10


def test_observatories(data):
    folder = data / "iaga"
    first, second = (read(folder / f"FRD_19890313_{kind}.txt") for kind in ("HDZ", "XYZ"))
    assert_allclose(
        [first[name] for name in first.channels],
        [second[name] for name in first.channels],
        atol=0.011,
        rtol=0,
    )
    assert np.nanmedian(read(folder / "HAD_19890313_HDZ.txt")["by"]) == pytest.approx(
        -2150, abs=100
    )
    assert np.isnan(read(folder / "bou20181024_XYZF_vmin.min")["bx"]).any()
    assert read(folder / "BOU20200101vsec.sec").duration == 901
    with pytest.warns(MtsiftWarning, match="x is magnetic north"):
        assert read(folder / "wic20230712.zip").duration == 86400
    spectra = Spectra(read(folder / "bdt*"), read(folder / "bou2014*"))
    assert spectra.local.runs[0].duration == 2 * 86400
    for band in spectra.coefficients(
        ["bx", "by", "remote1.bx", "remote1.by"], mtsift.Bands(4, 30, 2000)
    ):
        assert (
            np.abs(
                mtsift.kernels.irls(band.values[:2], band.values[2:]).coefficients - np.eye(2)
            ).max()
            < 0.03
        )


def test_metronix(data):
    folder = data / "metronix"
    old, new = read(folder / "*.ats"), read(folder / "*.atss")
    assert (old.start, old.sample_rate, old.position) == (new.start, new.sample_rate, new.position)
    assert_allclose([old["ex"], old["bx"]], [new["ex"], new["bx"]], rtol=1e-9)
    with pytest.raises(MtsiftError, match="bx is in mV"):
        Spectra(old)
    coils = [
        new.runs[0].channels["bx"].response,
        read(folder).runs[0].channels["bx"].response,
        Response.read(folder / "cal" / "MTX893CHOPON.txt"),
    ]
    assert_allclose([coil(0.01) for coil in coils], 2j, rtol=0.005)
    for name in ("MFS07039.txt", "MFS07e502.TXT"):
        assert_allclose(Response.read(folder / "cal" / name)(0.01), 0.2j, rtol=0.005)
    with pytest.warns(MtsiftWarning, match="jumps"):
        assert_allclose(Response.read(folder / "cal" / "MFS06e560.txt")(0.01), 0.2j, rtol=0.005)


def test_metronix_newer_headers(data, tmp_path):
    for header in (data / "metronix" / "newer_json").iterdir():
        (tmp_path / header.name).write_bytes(header.read_bytes())
        np.arange(9.0).tofile(tmp_path / f"{header.stem}.atss")
    found = read(tmp_path)
    assert (found.channels, found.sample_rate) == (("ex", "bx"), 1 / 8)
    assert_allclose(found.runs[0].channels["bx"].response(0.01), 2j, rtol=0.005)


def test_lemi(data):
    found = read(data / "lemi424", responses={"bx": data / "lemi424" / "LEMI-424_N131_Bx.rsp"})
    assert (found["bx"][0], found["ey"][0], len(found.runs)) == (23773.506, -104.576, 2)
    assert (found.position.latitude, found.position.longitude) == pytest.approx(
        (34.0806, -107.2141), abs=1e-4
    )
    assert abs(found.runs[0].channels["bx"].response(0.5)) == pytest.approx(0.810391)


@pytest.mark.filterwarnings("ignore")
def test_other_loggers(data):
    first, second = (read(data / "miniseed" / "*.mseed", station=name) for name in ("BP04", "BP05"))
    assert len(RemoteReference().fit(first, second)) > 10
    raw = read(data / "stuart-shelf" / "raw")
    assert (raw.sample_rate, raw.duration) == (10, pytest.approx(7200, abs=2))


@pytest.mark.filterwarnings("ignore")
def test_a_zen_gives_the_samples_of_mt_io(data):
    from mt_io.zen import Z3D

    theirs = Z3D(next((data / "zen").iterdir()))
    theirs.read_z3d()
    zen = read(data / "zen")
    assert (zen.name, zen.sample_rate) == ("sp02", 1024)
    assert str(zen.start).startswith(str(theirs.start)[:19])
    assert_array_equal(zen["ex"][: len(theirs.time_series)], theirs.time_series)
    assert zen.duration == 895
    counts_a_millivolt = 0.96861 * 2**31 / 2048
    assert zen.runs[0].channels["ex"].response.gain == pytest.approx(0.09 * counts_a_millivolt)


def test_a_phoenix_folder_has_its_sine_at_both_rates(data):
    station = read(data / "phoenix" / "10128_2021-04-27-032436")
    assert station.channels == ("ex", "ey", "bx", "by")
    assert [run.sample_rate for run in station.runs] == [150, *[24_000] * 12]
    assert (station.start, station.runs[0].duration) == (np.datetime64("2021-04-27T03:24:20"), 365)
    for name, volts in (("ex", 1e-4), ("ey", 1e-4), ("bx", 1), ("by", 1)):
        amplitudes = [
            abs(
                2
                * np.mean(
                    run[name][:count] * np.exp(-40j * np.pi * np.arange(count) / run.sample_rate)
                )
                / run.channels[name].response(20)
            )
            for run in station.runs
            for count in [round(2 * run.sample_rate)]
        ]
        assert np.ptp(amplitudes) < 0.005 * amplitudes[0]
        assert volts * amplitudes[0] == pytest.approx(0.25, rel=0.02)
    with pytest.raises(MtsiftError, match="bx is in V.*scal.json.*MTC-150"):
        process(station)


def test_an_earth_data_logger_keeps_its_gap(data):
    station = read(data / "earth-data-logger")
    assert (station.name, station.sample_rate, station.duration) == ("BP02", 10, 527)
    assert np.flatnonzero(np.isnan(station["ex"])).tolist() == [*range(70, 650)]


def test_the_halves_of_stuart_shelf_agree(reference):
    @functools.cache
    def fitted(*stations):
        return process(
            *(Recording({name: np.frombuffer(data) for name, data in s}, 1) for s in stations),
            check=False,
        )

    def fit(*stations):
        result = fitted(*(tuple((name, x.tobytes()) for name, x in s.items()) for s in stations))
        return result.periods, result.z, result.z_var

    for shortest, longest, limit in ((5, 15, 45), (15, 1000, 7.5)):
        difference, inside = reference.halves(fit, shortest, longest)
        assert difference <= limit
        assert inside >= 0.88


def test_the_ticks_of_stuart_shelfs_loggers_do_not_pass_for_signal(reference):
    stations = {name: Recording(x, 1) for name, x in reference.stuart_shelf().items()}
    first, second = (
        process(stations["ST63"], stations[name], bands=[13, 18], check=False)
        for name in ("ST61", "ST62")
    )
    assert "ticks every 60 s" in first.steps[0]
    assert_allclose(first.phase[:, 1, 0], second.phase[:, 1, 0], atol=5)


def test_a_phoenix_card_gives_the_makers_impedance(reference):
    station = read(reference.PHOENIX_CARD)
    assert station.warnings == ()
    result = mtsift.SingleSite().fit(station)
    assert reference.empower_difference(result.periods, result.z) < 4
