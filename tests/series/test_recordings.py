"""Recordings, and the faults of timing, missing data, calibration and rotation that users meet."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from support import altered, distance, gapped, misfit, through

from mtsift import (
    Bands,
    Channel,
    MtsiftError,
    MtsiftWarning,
    Recording,
    RemoteReference,
    Response,
    SignalNoiseSeparation,
    SingleSite,
)

SHORT = Bands(longest=300)
fit = RemoteReference(bands=SHORT).fit


@pytest.fixture(scope="module")
def local(quiet):
    return quiet.local


@pytest.fixture(scope="module")
def remote(quiet):
    return quiet.remotes[0]


@pytest.fixture(scope="module")
def expected(local, remote):
    return fit(local, remote)


def separation(local, remote):
    return SignalNoiseSeparation(smooth=False, bands=SHORT).fit(local, remote).separation


def later(recording, seconds):
    return altered(
        recording, {"start": recording.start + np.timedelta64(round(seconds * 1e9), "ns")}
    )


class OnlySlices:
    def __init__(self, values):
        self.values = values

    def __len__(self):
        return len(self.values)

    def __getitem__(self, part):
        return list(self.values[part])


def test_any_sliceable_real_series_will_do(local, remote, tmp_path):
    counts = {name: np.rint(1000 * local[name]) for name in local.channels}
    np.save(tmp_path / "bx.npy", counts["bx"])
    odd = {
        "EX": counts["ex"].astype(">i4"),
        "Ey": OnlySlices(counts["ey"]),
        "hx": np.load(tmp_path / "bx.npy", "r"),
        "HY": np.repeat(counts["by"], 2)[::2],
        "hz": counts["bz"].astype(np.float32),
    }
    result = fit(Recording(odd, 1, local.start), remote)
    assert_array_equal(result.z, fit(Recording(counts, 1, local.start), remote).z)


def test_masked_values_are_gaps(local, remote):
    hidden = np.arange(2**16) // 1000 == 7
    masked = altered(local, ex=np.ma.array(np.where(hidden, 1e6, local["ex"]), mask=hidden))
    assert_array_equal(
        fit(masked, remote).z, fit(altered(local, ex=gapped(local["ex"], hidden)), remote).z
    )


@pytest.mark.parametrize(
    "start",
    [
        "2020-01-01T10:00:00Z",
        "2020-01-01 12:00+02:00",
        np.datetime64("2020-01-01T10"),
        datetime.datetime(2020, 1, 1, 5, tzinfo=datetime.timezone(-datetime.timedelta(hours=5))),
    ],
)
def test_starts_are_utc(start):
    assert Recording({"ex": [1.0]}, 1, start).start == np.datetime64("2020-01-01T10:00")


@given(st.integers(0, 99), st.integers(1, 100))
def test_between_cuts_by_time(first, count):
    part = Recording({"ex": np.arange(100)}, 4, "2020-01-01").between(
        first / 4, (first + count) / 4
    )
    assert_array_equal(part["ex"], np.arange(100)[first : first + count])
    assert part.start == np.datetime64("2020-01-01") + np.timedelta64(250 * first, "ms")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Recording({"ex": [1, 2], "ey": [1]}, 1), "ex 2, ey 1"),
        (lambda: Recording({"bx": [1], "HX": [1]}, 1), "bx twice"),
        (lambda: Recording({"ex": [1j]}, 1), "real numbers"),
        (lambda: Recording({"ex": np.ones((2, 2))}, 1), "one-dimensional"),
        (lambda: Recording({"ex": []}, 1), "no samples"),
        (lambda: Recording({"ex": [1]}, 0), "sample_rate"),
        (lambda: Recording({"ex": [1]}, 1, "yesterday"), "'yesterday'"),
        (lambda: Recording({"ex": [1]}, 1, position=(91, 0)), "latitude"),
        (lambda: Recording({"ex": [1]}, 1)["bx"], "no bx"),
        (lambda: Recording.from_runs([Recording({"ex": [1] * 9}, 1, "2020-01-01")] * 2), "overlap"),
    ],
)
def test_bad_recordings(make, message):
    with pytest.raises(MtsiftError, match=message):
        make()


class TestTiming:
    def test_a_remote_one_sample_shorter(self, local, remote, expected):
        undated = {"start": None}
        assert (
            distance(
                fit(altered(local, undated), altered(remote.between(end=2**16 - 1), undated)),
                expected,
            )
            < 1e-4
        )

    def test_partial_overlap(self, quiet, local, remote):
        assert misfit(quiet, fit(local.between(end=50_000), remote.between(12_345))) < 0.015

    def test_no_overlap(self, local, remote):
        with pytest.raises(MtsiftError, match="do not overlap.*2024-01-01.*2024-01-12"):
            fit(local, later(remote, 1e6))

    def test_only_one_station_with_a_start(self, local, remote):
        with pytest.raises(MtsiftError, match="give a start to both"):
            fit(local, altered(remote, {"start": None}))

    def test_a_site_deployed_twice_years_apart_and_turned(self, quiet, local, remote, expected):
        second = local.between(32768)
        turned = later(altered(second, ex=second["ey"], ey=-second["ex"]), 1e8).orient(
            ex=90, ey=180
        )
        site = Recording.from_runs([local.between(end=32768), turned])
        result = fit(
            site,
            Recording.from_runs([remote.between(end=32768), later(remote.between(32768), 1e8)]),
        )
        assert misfit(quiet, result) < 0.01
        assert_allclose(result.counts["ex"][:8], expected.counts["ex"][:8], rtol=0.02)

    @pytest.mark.parametrize("seconds", [3e-6, 0.3, -7.4])
    def test_channels_that_start_apart(self, local, remote, expected, seconds):
        samples = through(local["ex"], lambda f: np.exp(2j * np.pi * f * seconds))
        shifted = altered(local, ex=Channel(samples, start=later(local, seconds).start))
        assert distance(fit(shifted, remote), expected) < 0.002

    def test_a_logger_delay_longer_than_a_window(self, local, remote, expected):
        delay = Response(delay=300.4)
        assert (
            distance(
                fit(altered(local, ex=through(local["ex"], delay)).calibrate(ex=delay), remote),
                expected,
                100,
            )
            < 0.003
        )

    @pytest.mark.parametrize("rate", [4, 2.5, 0.125])
    def test_a_remote_at_another_sample_rate(self, quiet, local, remote, rate):
        other = Recording(
            {name: signal.resample(remote[name], int(rate * 2**16)) for name in remote.channels},
            rate,
            remote.start,
        )
        result = fit(local, other)
        assert misfit(quiet, result) < 0.012
        assert result.periods[0] == pytest.approx(4.217 if rate > 1 else 31.62, 1e-3)
        assert_allclose(separation(local, other)[-5:], separation(local, remote)[-5:], atol=0.01)


class TestMissingData:
    @pytest.mark.parametrize("value", [0.0, 1234.5, np.nan])
    def test_dead_stretches_that_outnumber_the_good(self, quiet, local, remote, value):
        dead = np.arange(2**16) > 20_000
        for names in (local.channels, ["ex"], ["by"]):
            result = fit(
                altered(local, **{name: np.where(dead, value, local[name]) for name in names}),
                remote,
            )
            assert misfit(quiet, result) < 0.02

    def test_empty_and_tiny_runs(self, local, remote, expected):
        from mtsift import Run

        extra = [
            Run({"ex": []}, 1, "2020-01-01"),
            Run(dict.fromkeys(local.channels, np.ones(5)), 1, "2021-01-01"),
        ]
        assert_array_equal(fit(Recording.from_runs([*extra, local]), remote).z, expected.z)

    def test_a_dead_bz_does_not_cost_z(self, local, remote, expected):
        with pytest.warns(MtsiftWarning, match="bz.*dead"):
            result = fit(altered(local, bz=np.zeros(2**16)), remote)
        assert result.tipper is None
        assert_array_equal(result.z, expected.z)

    def test_gaps_in_one_channel_cost_only_its_row(self, quiet, local, remote, expected):
        result = fit(
            altered(
                local,
                ex=gapped(local["ex"], slice(50_000)),
                bz=gapped(local["bz"], slice(9000, None)),
            ),
            remote,
        )
        assert_allclose(result.z[:, 1], expected.z[:, 1], rtol=1e-4)
        assert (result.z_var[:, 0].sum(axis=1) > 2 * expected.z_var[:, 0].sum(axis=1)).all()
        assert misfit(quiet, result) < 0.02
        assert_allclose(result.tipper, expected.tipper, atol=0.08)

    def test_scattered_gaps_do_not_cost_the_long_periods(self, local, remote, expected):
        result = fit(altered(local, bx=gapped(local["bx"], slice(None, None, 211))), remote)
        assert_array_equal(result.periods, expected.periods)
        assert distance(result, expected) < 0.01

    def test_a_dead_dipole_leaves_a_row_of_nan_and_says_so(self, local, remote):
        with pytest.warns(MtsiftWarning, match="ey.*dead"):
            result = fit(altered(local, ey=np.full(2**16, np.nan)), remote)
        assert np.isnan(result.z[:, 1]).all()
        assert np.isfinite(result.z[:, 0]).all()

    def test_a_dead_input_is_named(self, local, remote):
        with pytest.raises(MtsiftError, match="by of station remote1 is dead"):
            fit(local, altered(remote, by=np.ones(2**16)))

    def test_a_short_record_gives_the_periods_that_it_can(self, local):
        assert 20 < SingleSite(weights="huber").fit(local.between(end=700)).periods[-1] < 70
        for seconds, message in ((100, "too short"), (140, "no band")):
            with pytest.raises(MtsiftError, match=message):
                SingleSite().fit(local.between(end=seconds))

    def test_a_tipper_only_site(self, local, remote, expected):
        result = fit(local.drop("ex", "ey"), remote)
        assert result.z is None
        assert_allclose(result.tipper, expected.tipper, atol=1e-6)
        with pytest.raises(MtsiftError, match="tipper only"):
            _ = result.rho

    def test_borrowing_a_neighbours_channels(self, quiet, local, remote):
        result = fit(local.keep("ex", "ey").borrow(quiet.natural.between(500), "hx", "hy"), remote)
        assert misfit(quiet, result) < 0.01
        assert "borrowed bx, by" in result.steps[0]

    def test_every_sample_rate_reaches_the_result(self, quiet):
        fast = quiet.natural.between(end=4000)
        slow = Recording(
            {name: signal.resample(quiet.natural[name], 2**12) for name in fast.channels},
            1 / 16,
            "2025-01-01",
        )
        both, alone = SingleSite().fit(Recording.from_runs([fast, slow])), SingleSite().fit(slow)
        assert both.periods[0] < 5 < 2000 < both.periods[-1]
        assert misfit(quiet, both, 1000) < 0.015
        assert both.counts["ex"][both.periods == alone.periods[0]] > alone.counts["ex"][0]


class TestCalibration:
    coil = Response(800, (0,), (-2 * np.pi * 0.05,))

    def test_poles_zeros_tables_and_functions_are_divided_out(self, local, remote, expected):
        frequencies = np.geomspace(0.002, 0.5, 40)
        recorded = altered(
            local, **{name: through(local[name], self.coil) for name in ("bx", "by")}
        )
        for response in (
            self.coil,
            Response.table(frequencies, self.coil(frequencies)),
            self.coil.__call__,
        ):
            assert (
                distance(fit(recorded.calibrate(bx=response, by=response), remote), expected, 100)
                < 0.005
            )

    def test_si_units_are_converted(self, local, remote, expected):
        series = {name: local[name] * (1e-6 if name[0] == "e" else 1e-9) for name in local.channels}
        units = {"ex": "V/m", "ey": "volts per metre", "bx": "T", "by": "tesla", "bz": "T"}
        assert distance(fit(altered(local, {"units": units}, **series), remote), expected) < 1e-5

    def test_volts_are_refused_until_they_have_a_response(self, local, remote, expected):
        volts = altered(local, {"units": {"ex": "mV"}}, ex=local["ex"] * 0.08)
        with pytest.raises(MtsiftError, match="ex is in mV, not mV/km.*calibrate"):
            fit(volts, remote)
        assert distance(fit(volts.calibrate(ex=Response.dipole(80)), remote), expected) < 1e-5

    def test_a_response_missing_from_one_run(self, local, remote):
        counts = altered(local, {"units": {"bx": "counts"}})
        with pytest.raises(MtsiftError, match="bx is in counts"):
            fit(
                Recording.from_runs(
                    [counts.between(end=9000).calibrate(bx=1), counts.between(9000)]
                ),
                remote,
            )

    def test_a_remote_whose_gain_changes_between_runs(self, local, remote):
        louder = altered(remote, bx=5 * remote["bx"]).between(30_000).calibrate(bx=5)
        assert_allclose(
            separation(local, Recording.from_runs([remote.between(end=30_000), louder]))[:8],
            separation(local, remote)[:8],
            atol=0.005,
        )


def laid_out(recording, kind, *azimuths):
    x, y = recording[kind + "x"], recording[kind + "y"]
    angles = dict(zip((kind + "x", kind + "y"), azimuths, strict=True))
    return altered(
        recording,
        **{
            name: x * np.cos(np.radians(a)) + y * np.sin(np.radians(a))
            for name, a in angles.items()
        },
    ).orient(**angles)


class TestRotation:
    @given(st.floats(0, 360), st.floats(30, 150), st.sampled_from([1, -1]), st.sampled_from("eb"))
    def test_sensors_at_any_angles(self, local, remote, expected, azimuth, apart, sense, kind):
        assert (
            distance(fit(laid_out(local, kind, azimuth, azimuth + sense * apart), remote), expected)
            < 1e-4
        )

    def test_a_remote_in_another_frame(self, local, remote, expected):
        turned = laid_out(remote, "b", 70, 160)
        assert distance(fit(local, altered(turned)), expected) < 0.001
        assert_allclose(separation(local, turned), separation(local, remote), atol=1e-4)

    def test_rotation_is_clockwise(self, local, remote):
        unlabelled = altered(laid_out(altered(laid_out(local, "e", 25, 115)), "b", 25, 115))
        plain = RemoteReference(weights="none", bands=SHORT).fit
        turned, measured = plain(local, remote).rotate(25), plain(unlabelled, remote)
        assert distance(turned, measured) < 0.001
        assert_allclose(turned.tipper, measured.tipper, atol=1e-3)
        assert_allclose(turned.z_var, measured.z_var, rtol=0.05)

    def test_parallel_dipoles_are_refused(self, local, remote):
        with pytest.raises(MtsiftError, match="nearly parallel"):
            fit(local.orient(ex=88), remote)
