"""Each ground on which a band is not reliable."""

import numpy as np
import pytest
from support import altered, misfit, quietly, through

from mtsift import Adaptive, Bands, RemoteReference, simulate

BANDS = Bands(longest=300)


def share_with(ground, local, *remotes, estimator=Adaptive):
    result = estimator(bands=BANDS).fit(local, *remotes)
    assert list(result.reliable) == [note == "" for note in result.notes]
    return np.mean([ground in note for note in result.notes])


@pytest.fixture(scope="module")
def noise(quiet):
    noisy = simulate.survey("railway", samples=2**16).local
    return {name: noisy[name] - quiet.local[name] for name in noisy.channels}


def plus(recording, noise, share=1.0):
    return altered(
        recording, **{name: recording[name] + share * noise[name] for name in recording.channels}
    )


@pytest.mark.parametrize("estimator", [Adaptive, RemoteReference])
def test_a_clean_record_is_reliable_until_its_errors_grow(estimator):
    case = simulate.survey(samples=2**15, level=4)
    result = estimator().fit(case.local, *case.remotes)
    errors = np.sqrt(result.z_var.sum(axis=2)) / np.linalg.norm(result.z, axis=2)
    assert result.reliable[errors.max(axis=1) < 0.1].all()
    for row, own in zip(("ex", "ey"), errors.T, strict=True):
        assert ["large errors" in note for note in result.notes_for[row]] == list(own > 0.15)
    assert not result.reliable.all()


@pytest.mark.parametrize("estimator", [Adaptive, RemoteReference])
def test_an_unrelated_remote_is_a_weak_reference(estimator, quiet):
    unrelated = simulate.survey(samples=2**16, seed=5).remotes[0]
    with quietly():
        assert share_with("weak references", quiet.local, unrelated, estimator=estimator) == 1


def test_a_remote_that_shares_the_noise_leaves_no_band_reliable(quiet, noise):
    result = Adaptive(bands=BANDS).fit(plus(quiet.local, noise), plus(quiet.remotes[0], noise, 0.3))
    assert not result.reliable.any()
    assert any("a near field" in note for note in result.notes)


def test_a_near_field_at_a_single_site(quiet, noise):
    assert share_with("a near field", plus(quiet.local, noise, 3)) == 1


def test_a_thin_conductive_cover_is_no_near_field():
    case = simulate.survey(samples=2**16, earth=simulate.Earth((2.0, 1e5), (300.0,)))
    result = Adaptive(bands=BANDS).fit(case.local, *case.remotes)
    assert (result.phase[:, 0, 1] < 8).all()
    assert result.reliable.all()


def test_remotes_that_disagree(quiet, noise):
    near = plus(quiet.remotes[1], noise, 0.1)
    assert (
        share_with("references disagree", plus(quiet.local, noise, 0.3), quiet.remotes[0], near)
        > 0.5
    )


def test_halves_that_disagree():
    case = simulate.survey(samples=2**16, level=3)
    gain = np.where(np.arange(2**16) < 2**15, 1, 1.7)
    changed = {
        name: np.cumsum(np.diff(case.local[name], prepend=0) * gain) for name in ("ex", "ey")
    }
    assert share_with("halves", altered(case.local, **changed), *case.remotes) > 0.6


def test_a_line_that_both_stations_see(quiet):
    tone = 100 * np.diff(quiet.local["bx"]).std() * np.sin(2 * np.pi * np.arange(2**16) / 31.6)
    hum = {"ex": 3 * tone, "ey": tone, "bx": tone, "by": -tone, "bz": 0}
    result = Adaptive(bands=BANDS).fit(plus(quiet.local, hum), plus(quiet.remotes[0], hum, 0.5))
    true = quiet.earth.impedance(result.periods)
    errors = np.linalg.norm(result.z - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))
    assert "a line" in result.notes[errors.argmax()]
    assert errors[result.reliable].max() < 0.1
    assert result.reliable.mean() > 0.7


@pytest.mark.parametrize(
    "response",
    [lambda f: 1e5 + 0 * f, lambda f: 1j * f / 0.03, lambda f: 1j + 0 * f],
    ids=["units", "coil", "phase"],
)
def test_a_curve_that_no_earth_gives(response, quiet):
    wrong = altered(
        quiet.local, **{name: through(quiet.local[name], response) for name in ("ex", "ey")}
    )
    assert share_with("no earth", wrong, *quiet.remotes) == 1


@pytest.mark.parametrize("estimator", [Adaptive, RemoteReference])
def test_bands_of_one_period_are_no_jump(estimator, quiet):
    bins = [(20, 28), (14, 18), (12, 20), (10, 14), (7, 9), (5, 7)]  # as in EMTF's own band file
    result = estimator(bands=[(128 / high, 128 / low) for low, high in bins]).fit(
        quiet.local, *quiet.remotes
    )
    assert len(np.unique(result.periods)) < len(result)
    assert result.reliable.all()
    assert misfit(quiet, result) < 0.01
