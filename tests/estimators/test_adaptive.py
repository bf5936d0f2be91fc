"""`Adaptive` on the kinds of noise that it is for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import altered, coverage, distance, gapped, misfit, through

from mtsift import (
    Adaptive,
    Bands,
    MtsiftError,
    MtsiftWarning,
    RemoteReference,
    SeparatedTransferFunction,
    SingleSite,
    simulate,
)

BANDS = Bands(longest=300)
FIT = Adaptive(bands=BANDS).fit
PLAIN = RemoteReference(bands=BANDS).fit


def plus(recording, **noise):
    return altered(recording, **{name: recording[name] + noise[name] for name in noise})


def switched(values, on):
    return np.cumsum(np.diff(values, prepend=values[0]) * on)


@pytest.fixture(scope="module")
def interference(quiet):
    noisy = simulate.survey("railway", level=3, samples=2**16).local
    return {name: noisy[name] - quiet.local[name] for name in noisy.channels}


def test_unweighted_and_unsmoothed_it_is_remote_reference(quiet):
    stations = quiet.local, quiet.remotes[0]
    found = Adaptive(weights="none", smooth=False, bands=BANDS).fit(*stations)
    assert distance(found, RemoteReference(weights="none", bands=BANDS).fit(*stations)) < 0.003


@pytest.mark.parametrize("remotes", [0, 1])
def test_it_finds_a_pause_of_a_fifth_of_the_record(remotes, quiet, interference):
    on = np.arange(2**16) % 2**15 > 6500
    local = plus(quiet.local, **{name: switched(interference[name], on) for name in interference})
    alone = misfit(
        quiet, PLAIN(altered(quiet.local, bx=gapped(quiet.local["bx"], on)), quiet.remotes[0]), 60
    )
    assert misfit(quiet, FIT(local, *quiet.remotes[:remotes]), 60) < 1.3 * alone + 0.01 * (
        not remotes
    )


def test_a_remotes_e_stands_in_where_b_is_drowned(quiet):
    hiss = (
        6 * np.diff(quiet.natural["bx"]).std() * np.random.default_rng(77).normal(size=(4, 2**16))
    )
    local = plus(quiet.local, bx=hiss[0], by=hiss[1])
    electric = simulate.survey(samples=2**16, earth=simulate.Earth()).natural
    remote = altered(
        plus(quiet.remotes[0], bx=hiss[2], by=hiss[3]), ex=electric["ex"], ey=electric["ey"]
    )
    result = FIT(local, remote)
    assert "E of station remote1" in result.steps[-1]
    assert misfit(quiet, result) < 0.3 * misfit(
        quiet, Adaptive(bands=BANDS, reference="magnetic").fit(local, remote)
    )
    assert coverage(quiet, result) >= 0.88


def test_a_remotes_e_that_shares_the_noise_is_left_out(quiet, interference):
    local = plus(quiet.local, **{name: 0.1 * interference[name] for name in interference})
    electric = {name: quiet.natural[name] + 0.03 * interference[name] for name in ("ex", "ey")}
    result = FIT(local, altered(quiet.remotes[0], **electric))
    assert any(step.startswith("left out the remotes' E") for step in result.steps)
    assert coverage(quiet, result) >= 0.85


def test_correlated_noise_is_described_and_a_smooth_t_cuts_its_errors(railway, quiet):
    result = FIT(railway.local, *railway.remotes)
    assert misfit(railway, result) < 0.4 * misfit(railway, PLAIN(railway.local, *railway.remotes))
    assert coverage(railway, result) >= 0.88
    size = np.abs(railway.earth.impedance(8)).max()
    assert_allclose(
        np.median(result.z_cn.real, axis=0) / size, [[0.4, 1.6], [-1.3, -0.2]], atol=0.05
    )
    assert not isinstance(FIT(quiet.local, *quiet.remotes), SeparatedTransferFunction)


def test_spikes_in_the_remote_cost_little(quiet):
    remote = quiet.remotes[0]
    kicks = (
        500 * np.diff(remote["bx"]).std() * (np.random.default_rng(77).random((2, 2**16)) < 3e-4)
    )
    spiky = FIT(quiet.local, plus(remote, bx=kicks[0], by=kicks[1]))
    assert misfit(quiet, spiky, 30) < 1.5 * misfit(quiet, PLAIN(quiet.local, remote), 30)


def test_a_dipole_that_dies_for_a_while_does_not_take_the_fit(quiet):
    ex = switched(quiet.local["ex"], np.where(np.arange(2**16) < 20_000, 1e-3, 1))
    assert misfit(quiet, FIT(altered(quiet.local, ex=ex), quiet.remotes[0]), 100) < 0.015


def test_a_tone_in_one_bin_does_not_move_the_band(quiet):
    tone = 0.5 * np.diff(quiet.local["ex"]).std() * np.sin(2 * np.pi * np.arange(2**16) / 4.9)
    fit = Adaptive(bands=[5.5]).fit
    result = fit(plus(quiet.local, ex=10 * tone), quiet.remotes[0])
    assert coverage(quiet, result) == 1
    assert misfit(quiet, result) < 0.03


def test_a_peak_in_z_is_not_smoothed(quiet):
    def resonance(frequencies):
        return 1 + 0.5 / (1 + 3j * (42 * frequencies - 1 / (42 * frequencies + 1e-9)))

    local = altered(
        quiet.local, **{name: through(quiet.local[name], resonance) for name in ("ex", "ey")}
    )
    assert distance(FIT(local, *quiet.remotes), PLAIN(local, *quiet.remotes), 100) < 0.02


def test_remotes_may_cover_different_times(quiet):
    first, second = (
        altered(remote, bx=gapped(remote["bx"], part))
        for remote, part in zip(quiet.remotes, (slice(30_000), slice(30_000, None)), strict=True)
    )
    assert misfit(quiet, FIT(quiet.local, first, second)) < 1.3 * misfit(
        quiet, PLAIN(quiet.local, *quiet.remotes)
    )


def test_the_station_as_its_own_remote_gives_the_single_site_estimate(quiet):
    found = FIT(quiet.local, quiet.local.keep("bx", "by"))
    assert distance(found, SingleSite(bands=BANDS).fit(quiet.local)) < 0.02


def test_one_dipole_or_a_tipper_alone(quiet):
    whole = FIT(quiet.local, *quiet.remotes)
    assert_allclose(
        FIT(quiet.local.drop("ex", "ey"), *quiet.remotes).tipper, whole.tipper, atol=0.01
    )
    with pytest.warns(MtsiftWarning, match="only ey"):
        half = FIT(quiet.local.drop("ex"), *quiet.remotes)
    assert np.isnan(half.z[:, 0]).all()
    assert_allclose(half.z[:, 1, 0], whole.z[:, 1, 0], rtol=0.02)
    assert half.reliable.all()


@settings(max_examples=8)
@given(st.floats(-8, 6), st.floats(-8, 6), st.floats(-6, 6))
def test_z_scales_with_the_channels(quiet, e_power, b_power, remote_power):
    local, remote = (station.between(end=8192) for station in (quiet.local, quiet.remotes[0]))
    scaled = altered(
        local,
        **{
            name: local[name] * 10 ** (e_power if name[0] == "e" else b_power)
            for name in local.channels
        },
    )
    far = altered(remote, **{name: remote[name] * 10**remote_power for name in remote.channels})
    assert_allclose(FIT(scaled, far).z * 10 ** (b_power - e_power), FIT(local, remote).z, atol=2e-3)


def test_error_bars_hold_on_short_records():
    cases = [simulate.survey(samples=3000, level=3, seed=seed) for seed in range(30)]
    assert (
        0.88
        < np.mean([coverage(case, Adaptive().fit(case.local, *case.remotes)) for case in cases])
        < 0.99
    )


def test_bad_requests(quiet):
    with pytest.raises(MtsiftError, match="collinear"):
        FIT(altered(quiet.local, by=2 * quiet.local["bx"]), quiet.remotes[0])
    with pytest.raises(MtsiftError, match="bx of station remote1 is dead"):
        FIT(quiet.local, altered(quiet.remotes[0], bx=np.zeros(2**16)))
    with pytest.raises(MtsiftError, match="True or False"):
        Adaptive(smooth="no")
