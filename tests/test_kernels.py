"""Each kernel against a few lines of NumPy, on every instruction set that the machine has."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from scipy.spatial.transform import Rotation

from mtsift import MtsiftError, _core, kernels

pytestmark = pytest.mark.usefixtures("instruction_set")
seeds = st.integers(0, 2**32)


def complex_noise(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


@given(seeds, st.integers(0, 40_000))
def test_decimate_is_a_convolution(seed, length):
    x = 26_000 + np.random.default_rng(seed).normal(size=length)
    expected = np.convolve(x, _core.decimation_taps(), "valid")[::4] if length >= 36 else []
    assert_allclose(kernels.decimate(x), expected, rtol=1e-14)


def test_decimation_rejects_aliases_by_110_decibels():
    for frequency in np.linspace(0.1875, 0.5, 40):
        assert np.abs(
            kernels.decimate(np.cos(2 * np.pi * frequency * np.arange(400)))
        ).max() < 10 ** (-110 / 20)


def test_decimation_bridges_short_gaps_and_shrinks_long_ones():
    x = np.arange(4000.0)
    x[[100, 500, 501, 502]] = x[2000:2400] = np.nan
    out, centres = kernels.decimate(x), 4 * np.arange(992) + 17.5
    assert_array_equal(np.isnan(out), (centres > 2001) & (centres < 2398))
    assert_allclose(out[:480], centres[:480])


@given(
    seeds,
    st.sampled_from([32, 64, 128, 256, 1024]),
    st.floats(0.05, 1),
    st.sampled_from(["hann", "slepian"]),
)
def test_windowed_fft(seed, window, share, taper):
    x = 26_000 + 0.005 * np.random.default_rng(seed).normal(size=9 * window + 7).cumsum()
    hop = int(share * window)
    shape = signal.get_window("hann", window) if taper == "hann" else signal.windows.dpss(window, 2)
    rows = sliding_window_view(np.diff(x), window)[::hop]
    expected = np.fft.rfft(
        (rows - rows.mean(axis=1, keepdims=True)) * shape / np.linalg.norm(shape)
    )
    assert_allclose(kernels.windowed_fft(x, window, hop, taper=taper), expected, atol=1e-8)
    assert_allclose(
        kernels.windowed_fft(x, window, hop, taper=taper, bins=range(5, 9)),
        expected[:, 5:9],
        atol=1e-8,
    )


def test_only_the_windows_with_a_gap_are_nan():
    x = np.random.default_rng(0).normal(size=3000)
    x[1000] = np.inf
    assert np.flatnonzero(np.isnan(kernels.windowed_fft(x)).any(axis=1)).tolist() == [14, 15]


@given(seeds, st.integers(1, 11), st.integers(1, 3000))
def test_crosspower(seed, channels, count):
    random = np.random.default_rng(seed)
    x, weights = complex_noise(random, channels, count), random.random(count)
    assert_allclose(
        kernels.crosspower(x, weights), (x * weights) @ x.conj().T / weights.sum(), atol=3e-6
    )


@pytest.mark.parametrize("gain", [0, 3e-7, -2e-6, 9e-5, -1e-4])
def test_resampling_under_a_drift_follows_a_sine(gain):
    places = 100.999 + (1 + gain) * np.arange(50_000)
    out = _core.resample(np.sin(1.3 * np.arange(51_000)), places[0], 1 + gain, len(places), 2)
    assert_allclose(out, np.sin(1.3 * places), atol=1e-4, rtol=0)


@given(seeds, st.floats(0.01, 5), st.floats(-3, 3))
def test_resampling_follows_a_sine(seed, step, first):
    frequency = np.random.default_rng(seed).uniform(0, 0.37) / max(1, step)
    out = _core.resample(
        1000 + np.sin(2 * np.pi * frequency * np.arange(3000)), 200 + first, step, 500, 2
    )
    assert_allclose(
        out,
        1000 + np.sin(2 * np.pi * frequency * (200 + first + step * np.arange(500))),
        atol=2e-4,
        rtol=0,
    )


@given(
    seeds,
    st.sampled_from([(0.25, False, 0.37), (4, False, 0.37), (4, True, 0.25)]),
    st.integers(-9, 9),
    st.integers(1, 70),
)
def test_steps_of_four_follow_a_sine_in_their_passband(seed, case, skipped, count):
    step, narrow, passband = case
    frequency = np.random.default_rng(seed).uniform(0, passband) / max(1, step)
    sine = np.sin(2 * np.pi * frequency * np.arange(800))
    out = _core.resample(sine, 200 + step * skipped, step, count, 1, narrow)
    places = 200 + step * (skipped + np.arange(count))
    assert_allclose(out, np.sin(2 * np.pi * frequency * places), atol=1e-4, rtol=0)
    whole = _core.resample(sine, 200 - 9 * step, step, 90, 1, narrow)
    assert np.array_equal(out, whole[9 + skipped :][:count])


@given(st.lists(st.floats(), max_size=50))
def test_extremes_leave_out_gaps(values):
    known = [value for value in values if not np.isnan(value)]
    assert _core.extremes(values) == (min(known, default=np.inf), max(known, default=-np.inf))


@given(st.floats(0.75, 2))
def test_a_narrow_passband_gets_no_alias(frequency):
    sine = np.cos(2 * np.pi * frequency / 4 * np.arange(800))
    assert np.abs(_core.resample(sine, 200, 4, 100, 1, True)).max() < 1e-4


@given(seeds, st.integers(1, 9000), st.integers(1, 40))
def test_short_filters(seed, count, length):
    random = np.random.default_rng(seed)
    series, taps = random.normal(size=(2, count + length - 1)), random.normal(size=(2, length))
    found = np.empty((2, count))
    centre = np.ones(2 - length % 2)
    assert _core.add_filtered(series, [taps, [[], centre]], list(found), 2, [7, 0])
    assert_allclose(found[0], 7 + sum(map(np.correlate, series, taps)), atol=1e-12)
    assert_allclose(found[1], np.correlate(series[1], centre)[(length - 1) // 2 :][:count])
    series[0, -1] = np.nan
    assert not _core.add_filtered(series, [taps, [[], centre]], list(found), 2, [7, 0])


def regression(seed, inputs, count, noise_in_inputs=0.0):
    random = np.random.default_rng(seed)
    source, true = complex_noise(random, inputs, count), complex_noise(random, 2, inputs)
    x, reference = (
        source + noise_in_inputs * complex_noise(random, inputs, count) for _ in range(2)
    )
    return true @ source + 0.1 * complex_noise(random, 2, count), x, reference, true


def numpy_leverage_weights(reference):
    """The rows are whitened under their own weights, and scaled by their median power."""
    rows, weights = len(reference), np.ones(reference.shape[1])
    for _ in range(20):
        covariance = (reference * weights) @ reference.conj().T
        power = np.einsum("in,in->n", reference.conj(), np.linalg.solve(covariance, reference)).real
        leverage = power / np.median(power) * (rows - 0.31) / rows
        weights = 1 / (1 + (leverage / 10) ** 2)
    return weights


def numpy_irls(y, x, reference, weights):
    prior = numpy_leverage_weights(reference) if weights == "bounded" else 1

    def solve(w):
        w = prior * w
        return np.linalg.solve((reference.conj() * w) @ x.T, (reference.conj() * w) @ y)

    freedom, c = len(y) / (len(y) - len(x)), solve(1)
    for _ in range(200 if weights != "none" else 0):
        squares = np.abs(y - c @ x) ** 2
        variance = freedom * np.sort(squares)[len(y) // 2] / np.log(2)
        c = solve(np.minimum(1, 1.5 / np.sqrt(squares / variance)))
    for _ in range(200 if weights in ("bisquare", "bounded") else 0):
        squares = np.abs(y - c @ x) ** 2
        w = np.maximum(0, 1 - squares / variance / 18) ** 2
        c, variance = solve(w), freedom * np.average(squares, weights=prior * w) / (258 / 290)
    return c


@pytest.mark.parametrize("weights", ["none", "huber", "bisquare"])
@pytest.mark.parametrize("inputs", [2, 4])
@pytest.mark.parametrize("referenced", [False, True])
def test_irls_equals_numpy(weights, inputs, referenced):
    y, x, reference, _ = regression(inputs, inputs, 901, 0.1)
    y[:, ::9] += 5 * complex_noise(np.random.default_rng(1), 2, 101)
    fit = kernels.irls(y, x, reference if referenced else None, weights=weights, tolerance=1e-4)
    assert fit.converged.all()
    assert_allclose(
        fit.coefficients,
        [numpy_irls(row, x, reference if referenced else x, weights) for row in y],
        atol=1e-5,
    )


@pytest.mark.parametrize("referenced", [False, True])
def test_the_default_weights_equal_numpy(referenced):
    y, x, reference, _ = regression(3, 2, 901, 0.1)
    y[:, ::9] += 5 * complex_noise(np.random.default_rng(1), 2, 101)
    reference[:, ::20] *= 5
    x[:, 1::20] *= 5
    fit = kernels.irls(y, x, reference if referenced else None, tolerance=1e-4)
    twin, unbounded = (
        np.array([numpy_irls(row, x, reference if referenced else x, weights) for row in y])
        for weights in ("bounded", "bisquare")
    )
    assert np.abs(fit.coefficients - twin).max() < 0.05 * np.abs(unbounded - twin).max()


def test_a_large_regression_ends_where_numpy_does():
    y, x, reference, _ = regression(0, 2, 20_000, 0.3)
    y[:, ::7] *= 6
    fit = kernels.irls(y, x, reference, weights="bisquare")
    errors = np.sqrt(np.diag(fit.covariance).real)
    assert (
        np.abs(fit.coefficients[0] - numpy_irls(y[0], x, reference, "bisquare")) < 0.1 * errors[:2]
    ).all()


def test_only_bounded_influence_survives_leverage_points():
    y, x, _, true = regression(2, 2, 2000)
    x[:, ::50] *= 300
    errors = {
        w: np.abs(kernels.irls(y, x, weights=w).coefficients - true).max()
        for w in ("bisquare", "bounded")
    }
    assert errors["bounded"] < 0.01 < 0.3 < errors["bisquare"]


def test_bounded_influence_keeps_a_signal_that_comes_in_bursts():
    random = np.random.default_rng(6)
    source = complex_noise(random, 2, 1500) * np.where(np.arange(1500) % 20 == 0, 15, 0.5)
    x, y, reference = (source + complex_noise(random, 2, 1500) for _ in range(3))
    bounded, plain = (kernels.irls(y, x, reference, weights=name) for name in ("bounded", "none"))
    assert_allclose(bounded.coefficients, np.eye(2), atol=0.05)
    assert np.trace(bounded.covariance).real < 2 * np.trace(plain.covariance).real


@pytest.mark.parametrize("count", [40, 5000])
def test_the_covariance_matches_the_scatter(count):
    ratios = []
    for seed in range(100):
        y, x, reference, true = regression(seed, 2, count, 0.3)
        fit = kernels.irls(y, x, reference)
        ratios += list(np.abs(fit.coefficients - true).ravel() ** 2 / np.diag(fit.covariance).real)
    assert 0.85 < np.mean(ratios) < 1.25


def test_nearly_collinear_inputs_are_solved_and_collinear_ones_refused():
    random = np.random.default_rng(3)
    x = complex_noise(random, 2, 3000)
    x[1] = x[0] + 1e-4 * x[1]
    y = np.array([2, -1j]) @ x + 1e-5 * complex_noise(random, 3000)
    assert_allclose(kernels.irls(y, x).coefficients[0], [2, -1j], atol=0.02)
    with pytest.raises(MtsiftError, match="collinear"):
        kernels.irls(y, [x[0], 3 * x[0]])


def test_an_iteration_that_is_cut_short_says_so():
    y, x, _, _ = regression(4, 2, 500)
    y[:, ::4] += 50
    assert not kernels.irls(y, x, weights="huber", max_iterations=1).converged.any()


@given(seeds, st.integers(1, 70))
def test_rerotation_equals_scipy(seed, count):
    random = np.random.default_rng(seed)
    field, (pitch, roll), heading = (
        3e4 * random.normal(size=(3, count)),
        random.uniform(-60, 60, (2, count)),
        random.uniform(-720, 720, count),
    )
    # With z down, a turn that takes x down is negative about y.
    attitude = Rotation.from_euler("ZYX", np.column_stack([heading, -pitch, roll]), degrees=True)
    dips = np.degrees(np.arcsin(attitude.as_matrix()[:, 2, :2].T))
    for kind, tilts in (("pitch-roll", (pitch, roll)), ("dip", dips)):
        assert_allclose(
            kernels.rerotate(*field, *tilts, heading, kind=kind),
            attitude.apply(field.T).T,
            atol=1e-8,
            rtol=0,
        )


def test_kernels_may_run_at_once_and_leave_their_input_alone():
    x = np.random.default_rng(5).normal(size=400_000)
    x.flags.writeable = False
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(
            lambda threads: kernels.windowed_fft(x, threads=threads), range(1, 9)
        ):
            assert_array_equal(result, kernels.windowed_fft(x, threads=1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kernels.windowed_fft(np.ones(500), 100), "power of two"),
        (lambda: kernels.windowed_fft(np.ones(500), bins=range(60, 70)), "range"),
        (lambda: kernels.decimate(np.ones((2, 50))), "one-dimensional"),
        (lambda: kernels.crosspower([[1, np.nan]]), "finite"),
        (lambda: kernels.crosspower([[1, 2]], [1, -1]), "weights"),
        (lambda: kernels.irls(np.ones(50), np.ones((3, 50))), "two or four"),
        (lambda: kernels.rerotate(*np.ones((4, 5)), np.ones(4)), "same length"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(MtsiftError, match=message):
        call()


def test_the_environment_picks_the_instruction_set(instruction_set):
    def chosen(name):
        command = [sys.executable, "-c", "import mtsift; print(mtsift.kernels.instruction_set())"]
        return subprocess.run(
            command, env=os.environ | {"MTSIFT_ISA": name}, capture_output=True, text=True
        )

    assert chosen(instruction_set).stdout.strip() == instruction_set
    assert "MtsiftError: MTSIFT_ISA asks for 'mmx'" in chosen("mmx").stderr
