import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal
from support import altered, distance, gapped, misfit

from mtsift import Bands, MtsiftError, Recording, RemoteReference, filters

fit = RemoteReference(bands=Bands(longest=1000)).fit
WALK = 500 + np.random.default_rng(0).normal(size=5000).cumsum()


@given(st.integers(2, 80), st.integers(0, 4))
def test_savgol_equals_scipy_away_from_the_ends(half, order):
    assert_allclose(
        filters.savgol(WALK, 2 * half + 1, order)[half:-half],
        signal.savgol_filter(WALK, 2 * half + 1, order)[half:-half],
        atol=1e-8,
    )


@given(st.integers(0, 12), st.integers(3, 12), st.booleans())
def test_an_asymmetric_window_fits_its_own_samples(before, after, mirrored):
    before, after = (after, before) if mirrored else (before, after)
    expected = np.polyfit(np.arange(-before, after + 1), WALK[100 - before : 101 + after], 2)[-1]
    assert filters.savgol(WALK, (before, after), 2)[100] == pytest.approx(expected)


def test_notch_takes_out_harmonics_and_keeps_the_rest():
    t = np.arange(40_000) / 1000
    kept = np.sin(2 * np.pi * 7 * t) + np.sin(2 * np.pi * 220 * t)
    lines = sum(10 * np.sin(2 * np.pi * f * t) for f in (50, 150, 350))
    assert_allclose(filters.notch(kept + lines, 50, 1000)[9000:-9000], kept[9000:-9000], atol=0.005)


@pytest.mark.parametrize("hertz", [49.98, 50.02])
def test_a_notch_does_not_ring_at_the_ends_of_a_burst(hertz):
    phase = 2 * np.pi * hertz * np.arange(5000) / 5000
    hum = 300 * np.sin(phase + 1) + 50 * np.sin(3 * phase)
    natural = WALK / 10
    assert np.abs(filters.notch(natural + hum, 50, 5000) - natural).max() < 0.03 * 300


def test_a_notch_has_no_seams():
    samples = (
        filters.notch(Recording({"ex": WALK}, 1), 0.2, width=0.05).runs[0].channels["ex"].samples
    )
    assert_allclose(np.concatenate([samples[:2222], samples[2222:]]), samples[:], atol=1e-6)


@pytest.mark.parametrize(
    "apply",
    [
        lambda x, **k: filters.savgol(x, 9, 2, **k),
        lambda x, **k: filters.savgol(x, (12, 3), 3, **k),
        lambda x, **k: filters.notch(x, 0.06, harmonics=2, **k),
        lambda x, **k: filters.notch(x, 0.1, width=0.02, **k),
    ],
)
@pytest.mark.parametrize("channels", [["ex", "ey"], None])
def test_a_linear_filter_does_not_bias_z(apply, channels, quiet):
    result = fit(apply(quiet.local, channels=channels), quiet.remotes[0])
    assert len(result) > 12
    assert distance(result, fit(quiet.local, quiet.remotes[0])) < 0.005
    assert result.steps[0].startswith("filtered ex, ey")


def direct_ssa(x, window):
    centred, n = x - x.mean(), len(x)
    values, vectors = np.linalg.eigh(
        linalg.toeplitz([centred[: n - lag] @ centred[lag:] / (n - lag) for lag in range(window)])
    )
    trajectory, cover = (
        np.lib.stride_tricks.sliding_window_view(centred, window),
        np.convolve(np.ones(n - window + 1), np.ones(window)),
    )
    return values[::-1], [
        np.convolve(trajectory @ vector, vector) / cover for vector in vectors.T[::-1]
    ]


@given(st.integers(2, 70), st.integers(140, 600), st.sets(st.integers(0, 1)))
def test_ssa_equals_the_direct_sums(window, length, drop):
    x = WALK[:length]
    values, components = direct_ssa(x, window)
    assert_allclose(
        filters.ssa(x, window, sorted(drop)),
        x - sum(components[k] for k in drop),
        rtol=0,
        atol=1e-9,
    )
    spectrum = filters.SingularSpectrum(x, window)
    assert_allclose(spectrum.eigenvalues, values, atol=1e-9)
    assert_allclose(spectrum.mean + spectrum.components(range(window)), x, rtol=0, atol=1e-10)


def test_ssa_with_nothing_dropped_returns_its_input():
    assert_allclose(filters.ssa(WALK, 256, []), WALK, rtol=0, atol=1e-10)


def test_ssa_finds_a_drifting_tone_by_the_remote(quiet):
    local, remote, t = quiet.local, quiet.remotes[0], np.arange(2**16)
    phase = 2 * np.pi * np.cumsum(1 / 17 * (1 + 0.04 * np.sin(t / 9000)))
    toned = altered(
        local,
        **{
            name: 15 * np.diff(local[name]).std() * np.sin(phase + i) + local[name]
            for i, name in enumerate(local.channels)
        },
    )
    assert misfit(quiet, fit(filters.ssa(toned, remote=remote), remote), 30) < 0.3 * misfit(
        quiet, fit(toned, remote), 30
    )
    assert_array_equal(filters.ssa(local, remote=remote)["ex"], local["ex"])
    cleaned = filters.ssa(toned["bx"], remote=[remote["bx"], remote["by"]])
    assert (
        np.diff(cleaned - local["bx"])[500:-500].std()
        < 0.06 * np.diff(toned["bx"] - local["bx"]).std()
    )


@given(st.integers(300, 4700), st.floats(30, 1e6), st.sampled_from([1, -1]))
def test_despike_mends_a_spike_in_place_and_takes_out_a_step(place, size, sign):
    spike, step = (
        WALK + sign * size * shape for shape in (np.arange(5000) == place, np.arange(5000) >= place)
    )
    changed = np.flatnonzero(filters.despike(spike) != spike)
    assert np.abs(changed - place).max() <= 3
    for series in (spike, step):
        assert np.abs(filters.despike(series) - WALK).max() < 6


def test_despike_leaves_clean_and_coarsely_digitised_series_alone():
    for series in (WALK, np.round(WALK / 20), np.zeros(5000)):
        assert_array_equal(filters.despike(series), series)


def test_despike_removes_switching_noise(pipeline):
    assert misfit(pipeline, fit(filters.despike(pipeline.local), pipeline.remotes[0])) < 0.015


@pytest.mark.parametrize(
    "apply",
    [
        filters.savgol,
        filters.despike,
        lambda x: filters.ssa(x, 32, [3]),
        lambda x: filters.notch(x, 0.2),
    ],
)
def test_filters_keep_gaps_runs_and_their_input(apply):
    holed = gapped(WALK, slice(700, 750), 2000)
    before = holed.copy()
    runs = [
        Recording({"ex": holed + shift, "note": WALK}, 1, start)
        for shift, start in ((0, "2020-01-01"), (1e4, "2021-01-01"))
    ]
    first, second = apply(Recording.from_runs(runs)).runs
    assert_array_equal(np.isnan(first["ex"]), np.isnan(holed))
    assert_allclose(second["ex"], first["ex"] + 1e4, atol=1e-4, rtol=0)
    assert_array_equal(first["note"], WALK)
    assert_array_equal(holed, before)


def test_the_passband_is_where_the_response_is_above_the_share(quiet):
    smooth = filters.savgol(quiet.local, 21, 2)
    bands = filters.passband(quiet.local, smooth, 0.9)
    frequencies, response = signal.freqz(signal.savgol_coeffs(21, 2), worN=8192, fs=1)
    assert bands.ranges == (
        pytest.approx((1 / frequencies[np.argmax(np.abs(response) < 0.9)], np.inf), rel=0.01),
    )
    assert (
        0
        < RemoteReference(bands=bands).fit(smooth, *quiet.remotes).periods[0] - bands.ranges[0][0]
        < 16
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: filters.savgol(WALK, 10), "odd"),
        (lambda: filters.savgol(WALK, 5, 5), "order"),
        (lambda: filters.notch(WALK, 50), "sample_rate"),
        (lambda: filters.notch(WALK, 50, 10), "Nyquist"),
        (lambda: filters.ssa(WALK), "either"),
        (lambda: filters.ssa(WALK, 16, [16]), "at most 15"),
        (lambda: filters.ssa(WALK[:100], 256, [1]), "twice as many"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(MtsiftError, match=message):
        call()
