"""Cases in which an estimate or its error bars could be wrong with no sign of it."""

import numpy as np
import pytest
from support import altered, coverage, misfit, through

from mtsift import (
    Adaptive,
    Admittance,
    Bands,
    Recording,
    RemoteReference,
    SignalNoiseSeparation,
    SingleSite,
    filters,
    simulate,
)


@pytest.fixture(scope="module")
def long_record():
    return simulate.survey(level=0.2, samples=2**19, remotes=0)


@pytest.mark.parametrize("tiles", [7, 8])
def test_noise_that_repeats_with_the_robust_samples_spacing(tiles, long_record):
    """The sample takes one tile of 1024 samples in seven, and the noise is in all of those."""
    local = long_record.local
    size = 300 * np.diff(local["bx"]).std()
    on = np.arange(2**19) % (1024 * tiles) < 1100
    b = np.cumsum(np.random.default_rng(77).normal(0, size, (2, 2**19)) * on, axis=1)
    noise = dict(zip(("ex", "ey", "bx", "by"), [20 * b[1], -30 * b[0], *b], strict=True))
    noisy = altered(local, **{name: local[name] + values for name, values in noise.items()})
    assert misfit(long_record, SingleSite(bands=[5, 8, 12]).fit(noisy)) < 0.01


@pytest.mark.parametrize("estimator", [RemoteReference, Adaptive])
def test_each_row_has_its_own_variances(estimator):
    """ex sees a strong bx, and ey, at other times, a strong by."""
    early = np.arange(2**16) < 2**15
    rng = np.random.default_rng(0)
    b = rng.normal(size=(2, 2**16)) * [np.where(early, 3, 1), np.where(early, 1, 3)]
    e = np.cumsum(np.array([2 * b[1], -2 * b[0]]) + rng.normal(0, 0.5, b.shape), axis=1)
    e[0, ~early] = e[1, early] = np.nan
    field = dict(zip(("bx", "by"), b.cumsum(axis=1), strict=True))
    site = Recording(field | {"ex": e[0], "ey": e[1]}, 1)
    variances = estimator(bands=[5, 7, 10]).fit(site, Recording(field, 1)).z_var.mean(axis=0)
    assert variances[0, 1] / variances[0, 0] == pytest.approx(9, rel=0.3)
    assert variances[1, 0] / variances[1, 1] == pytest.approx(9, rel=0.3)


def test_error_bars_hold_after_despike(pipeline):
    result = RemoteReference().fit(filters.despike(pipeline.local), pipeline.remotes[0])
    assert coverage(pipeline, result, 100) >= 0.88


def test_the_admittance_allows_for_some_noise_in_e():
    case = simulate.survey(samples=2**17, level=0, remotes=0)
    other = simulate.survey(samples=2**17, level=0, remotes=0, seed=1).local
    shares = {"ex": 0.15, "ey": 0.15, "bx": 0.5, "by": 0.5}
    # Reversed in time, so that the noise in E is not the answer to that in B.
    noise = {
        name: other[name][:: -1 if name[0] == "e" else 1] * share for name, share in shares.items()
    }
    local = altered(case.local, **{name: case.local[name] + noise[name] for name in noise})
    assert coverage(case, Admittance().fit(local), 100) >= 0.88


@pytest.mark.parametrize("estimator", [Adaptive, SignalNoiseSeparation])
def test_a_resonance_in_t_is_followed(estimator):
    def resonance(frequencies):
        detuning = 45 * frequencies - 1 / (45 * frequencies + 1e-9)
        return 1 + 0.4 / (1 + 5j * detuning)

    scores = []
    for seed in range(4):
        case = simulate.survey(samples=2**17, level=3, seed=seed)
        local = altered(
            case.local,
            **{name: through(case.local[name], resonance) for name in case.local.channels},
        )
        result = estimator(bands=Bands(longest=1000)).fit(local, *case.remotes)
        plain = RemoteReference().fit(local, *case.remotes)
        scores.append([misfit(case, result) / misfit(case, plain), coverage(case, result)])
    ratio, inside = np.mean(scores, axis=0)
    assert ratio <= 1
    assert inside >= 0.88


@pytest.mark.parametrize("estimator", [Adaptive, SignalNoiseSeparation])
def test_structure_in_t_that_the_noise_nearly_hides_is_not_taken_for_none(estimator):
    cases = (simulate.survey("railway", samples=2**16, remotes=1, seed=seed) for seed in range(40))
    inside = [coverage(case, estimator().fit(case.local, *case.remotes), 200) for case in cases]
    assert 0.92 <= np.mean(inside) <= 0.98


@pytest.mark.parametrize("estimator", [Adaptive, SignalNoiseSeparation])
def test_error_bars_hold_beside_a_peak_in_t(estimator):
    def without_peak(frequencies):
        return 1 / (1 + 0.3 * np.exp(-0.5 * (np.log10(40 * frequencies + 1e-9) / 0.08) ** 2))

    inside = []
    for seed in range(12):
        case = simulate.survey("railway", samples=2**17, remotes=1, seed=seed)
        (remote,) = case.remotes
        remote = altered(remote, **{n: through(remote[n], without_peak) for n in remote.channels})
        inside.append(coverage(case, estimator().fit(case.local, remote), 300))
    assert np.mean(inside) >= 0.9


def test_a_t_that_turns_within_the_band_does_not_move_z():
    """The phases of T and Z both turn with period, as they do under the sea near a coast."""

    def power_law(exponent):
        return lambda frequencies: np.maximum(frequencies, 1e-4) ** exponent

    source = np.random.default_rng(0).normal(size=(2, 2**17))
    bx, by = (through(row, power_law(-1 + 2j)) for row in source)
    ex, ey = (through(row, power_law(0.5 + 0.5j)) for row in (by, -bx))
    far = [through(row, power_law(-1)) for row in source]
    result = Adaptive(bands=Bands(longest=200)).fit(
        Recording({"ex": ex, "ey": ey, "bx": bx, "by": by}, 1),
        Recording({"bx": far[0], "by": far[1]}, 1),
    )
    ratios = result.z[:, 0, 1] / result.frequencies ** (0.5 + 0.5j)
    assert abs(ratios.mean() - 1) < 0.003


def test_error_bars_widen_where_the_references_are_weak():
    """The noise drowns B and is coherent with E, so Z is drawn towards the noise's impedance."""
    inside = []
    for seed in range(20):
        case = simulate.survey("railway", level=10, samples=2**15, remotes=1, seed=seed)
        inside.append(coverage(case, Adaptive().fit(case.local, *case.remotes)))
    assert np.mean(inside) >= 0.9
