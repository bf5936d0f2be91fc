"""The weights of `Adaptive` against a NumPy twin of the equations in docs/methods.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal

from mtsift import Bands, Recording, _core
from mtsift._spectral.array import ArraySpectra

TAPER = signal.get_window("hann", 128)


def percentile(values, percent):
    return np.sort(values)[int(percent / 100 * len(values))]


def predicted_log_noise(y, sides, c, g):
    """The ridge regression of log power on its neighbours in time and frequency."""
    distance = np.abs(np.subtract.outer(np.arange(len(y)), np.arange(len(y))))
    rings = [(distance >= near * g) & (distance < far * g) for near, far in ((1, 3), (3, 13))]
    x = np.column_stack(
        [*(ring @ (y - y.mean()) / ring.sum(axis=1) for ring in rings), sides - sides.mean()]
    )
    ridge = np.sqrt(10 * g * c)
    a = optimize.lsq_linear(
        np.vstack([x, ridge * np.eye(3)]), np.r_[y - y.mean(), 0, 0, 0.6 * ridge], bounds=(0, 1)
    ).x
    return y.mean() + x @ a


def twin(powers, side_powers, n, g, huber, single_site):
    """Return the weights w, and the factor f by which they lengthen an error."""
    c, d = 1 / n + 1 / (2 * n**2) + 1 / (6 * n**3), 1 / (2 * n) + 1 / (12 * n**2)
    predicted = predicted_log_noise(np.log(powers), np.log(side_powers), c, g)
    surprise = np.log(powers) - predicted
    chance = c * (1 + 2 / np.sqrt(len(powers) / g))
    freedom = 1 / np.clip(np.minimum(surprise**2, 9 * c).mean() - chance, 1 / 16, 1)
    below = surprise[surprise < 0]
    belief = max(0, 1 - 1.5 * chance * (len(below) + 1) / np.sum(below**2))
    quiet = percentile(powers, 16) / (1 - 1 / (9 * n) - 1 / (3 * np.sqrt(n))) ** 3

    def weigh(own):
        usual = np.exp(predicted + d)
        lowered = usual * np.minimum(own / np.exp(predicted), 1) ** belief
        noise = np.maximum(lowered, np.minimum(usual, quiet))
        trust = (freedom + n) / (freedom + n * own / noise)
        return (np.sqrt(trust) if huber else trust) / noise, noise

    w, noise = weigh(powers)
    slope = np.log(weigh(powers * np.exp(1e-6))[0] / w) / 1e-6
    feedback = min(2.5, w.sum() / np.sum(w * (1 + slope / n)))
    if single_site:
        w /= 1 + noise / (30 * percentile(noise, 10))
    return w / w.mean(), feedback


def make_noise(kind, count):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=count)
    if kind == "intermittent":
        noise *= np.repeat(rng.choice([1, 3, 30], 32), count // 32)
    if kind == "spikes":
        noise[rng.integers(count, size=20)] += 300
    return noise


@pytest.mark.parametrize(
    ("weights", "single_site"), [("bisquare", False), ("huber", False), ("bisquare", True)]
)
@pytest.mark.parametrize("period", [6, 100])  # whose windows overlap by 1/2 and by 3/4
@pytest.mark.parametrize("kind", ["steady", "intermittent", "spikes"])
def test_the_weights_follow_their_equations(kind, period, weights, single_site):
    station = Recording({"bx": make_noise("steady", 2**15)}, 1)
    (band,) = ArraySpectra([station], [["bx"]]).supported(Bands.at([period]), [[[0]]], [0])
    kept = band.pieces[0].keep.astype(bool)
    g = 1 if period == 6 else 2
    hop = 64 // g
    overlap = np.correlate(TAPER**2, TAPER**2, "full")[127 % hop :: hop].sum() / np.sum(TAPER**4)
    n = band.independent_count() / band.windows() * overlap

    windows = np.lib.stride_tricks.sliding_window_view(make_noise(kind, 2**15), 128)[::hop]
    spectra = np.abs(np.fft.rfft(windows[: kept.sum()] * TAPER)) ** 2
    powers, sides = np.zeros((2, len(kept)))
    powers[kept], sides[kept] = spectra[:, 18:24].mean(axis=1), spectra[:, 26:].mean(axis=1)

    found, feedback = _core.weigh_by_noise(
        band, powers, sides, getattr(_core.Weights, weights), single_site
    )
    expected = twin(powers[kept], sides[kept], n, g, weights == "huber", single_site)
    assert_allclose(found[kept], expected[0], rtol=0.002)
    assert feedback == pytest.approx(expected[1], rel=0.002)
