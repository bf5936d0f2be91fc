"""Separation and repair of the series themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import altered, gapped, likeness, misfit, through

import mtsift
from mtsift import Bands, RemoteReference, Response, repair, separate

BANDS = Bands(longest=1000)


def test_separate_adds_up_and_finds_the_signal(railway, tmp_path):
    parts = separate(railway.local, *railway.remotes)
    for name in railway.local.channels:
        signal, correlated, residual = (part[name] for part in parts)
        assert_allclose(signal + correlated + residual, railway.local[name], atol=1e-9)
        assert likeness(signal, railway.natural[name]) > 0.97
        assert likeness(correlated, railway.local[name] - railway.natural[name]) > 0.97
    samples = parts.signal.runs[0].channels["ex"].samples
    assert_allclose(
        np.concatenate([samples[:77_777], samples[77_777:]]), parts.signal["ex"], atol=1e-9
    )
    assert len(parts.plot(tmp_path / "parts.png").axes) == 15


def test_the_parts_are_as_the_stations_own_sensors_would_record_them(railway):
    coil, local = Response(3, (0,), (-0.5,)), railway.local
    recorded = altered(
        local,
        {"responses": {"bx": coil}, "azimuths": {"ex": 90, "ey": 180}},
        bx=through(local["bx"], coil),
        ex=local["ey"],
        ey=-local["ex"],
    )
    signal = separate(recorded, *railway.remotes).signal
    assert likeness(signal["bx"], through(railway.natural["bx"], coil)) > 0.97
    assert likeness(signal["ey"], -railway.natural["ex"]) > 0.97


def kicked(quiet):
    ex, by = quiet.local["ex"].copy(), quiet.local["by"].copy()
    ex[10_000] += 100 * np.diff(ex).std()
    by[30_000] += 100 * np.diff(by).std()
    return altered(quiet.local, ex=ex, by=by)


def test_without_a_remote_the_sign_test_places_a_disturbance(quiet):
    parts = separate(kicked(quiet))
    assert_array_equal(parts.signal["by"], kicked(quiet)["by"])
    found = {(round(d.start, -2), d.origin) for d in parts.disturbances() if d.channel == "ex"}
    assert found == {(10_000, "E"), (30_000, "B")}


@pytest.mark.parametrize("remotes", [0, 1, 2])
def test_repair_replaces_just_the_disturbed_samples(remotes, quiet):
    repaired = repair(kicked(quiet), *quiet.remotes[:remotes])
    for name, place in (("ex", 10_000), ("by", 30_000)):
        assert np.abs(np.flatnonzero(repaired[name] != kicked(quiet)[name]) - place).max() < 5
        assert (
            abs(repaired[name][place] - quiet.local[name][place])
            < 3 * np.diff(quiet.local[name]).std()
        )
        assert repaired.replaced[name][0, 0] < place < repaired.replaced[name][0, 1]


def test_repair_leaves_natural_impulses_and_the_remotes_own_spikes(quiet):
    impulse = 500 * np.diff(quiet.local["bx"]).std() * (np.arange(2**16) == 20_000)
    local = altered(
        quiet.local,
        bx=quiet.local["bx"]
        + through(impulse, lambda f: quiet.separation(1 / np.maximum(f, 1e-9))[:, 0, 0]),
    )
    remote = altered(quiet.remotes[0], bx=quiet.remotes[0]["bx"] + impulse + np.roll(impulse, 5000))
    assert np.abs(repair(local, remote)["bx"] - local["bx"]).max() < 0.1 * impulse.max()


def test_repair_removes_switching_noise_also_where_the_remote_has_a_gap(pipeline):
    remote = altered(pipeline.remotes[0], bx=gapped(pipeline.remotes[0]["bx"], slice(9000, 30_000)))
    result = RemoteReference(bands=BANDS).fit(repair(pipeline.local, remote), pipeline.remotes[1])
    assert misfit(pipeline, result) < 0.01
    assert "repaired spikes and steps: 5" in result.steps[0]


def test_replaced_samples_widen_the_error_bars(pipeline):
    repaired = repair(pipeline.local, pipeline.remotes[0])
    share = max(np.diff(rows).sum() for rows in repaired.replaced.values()) / repaired.duration
    counted, uncounted = (
        mtsift.SingleSite(bands=BANDS).fit(station) for station in (repaired, altered(repaired))
    )
    assert share > 0.003
    assert_allclose(counted.z_var, uncounted.z_var / (1 - share) ** 2, rtol=1e-4)


@pytest.mark.parametrize("remotes", [0, 1])
def test_separate_keeps_its_spectra_within_the_limit(railway, remotes, monkeypatch):
    stations = railway.local, *railway.remotes[:remotes]
    free = separate(*stations)
    made = []
    make = mtsift._core.Spectra
    monkeypatch.setattr(mtsift._core, "Spectra", lambda *a: made.append(make(*a)) or made[-1])
    limited = separate(*stations, memory_limit="100kB")
    assert made
    assert all(spectra.bytes_in_memory() <= 100_000 for spectra in made)
    assert_array_equal(limited.signal["ex"], free.signal["ex"])
