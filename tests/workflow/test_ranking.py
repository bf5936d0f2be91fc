"""The choice of a remote."""

import numpy as np
import pytest
from support import altered, misfit

from mtsift import Bands, MtsiftWarning, Recipe, RemoteReference, process, rank_remotes, simulate

BANDS = Bands(longest=300)


@pytest.fixture(scope="module")
def candidates(railway):
    first, second = railway.remotes
    other = simulate.survey(seed=3).remotes[0]
    noisy = altered(
        first,
        {"name": "noisy"},
        **{name: first[name] + 1.5 * other[name] for name in first.channels},
    )
    near = altered(
        first,
        {"name": "near"},
        **{
            name: first[name] + 0.4 * (railway.local[name] - railway.natural[name])
            for name in first.channels
        },
    )
    return noisy, near, second


def test_the_clean_remote_ranks_first_and_the_near_one_is_flagged(railway, candidates, tmp_path):
    with pytest.warns(MtsiftWarning, match="station near seems to share"):
        ranking = rank_remotes(railway.local, *candidates)
    assert (ranking.order, ranking.shares_noise) == ((2, 0, 1), (False, True, False))
    assert np.mean(ranking.best_by_period == 2) > 0.8
    assert ranking.table().splitlines()[1].lstrip().startswith("station remote2")
    assert len(ranking.plot(tmp_path / "ranking.png").axes[0].lines) == 3


def test_process_leaves_out_a_remote_that_shares_the_noise(railway, candidates):
    with pytest.warns(MtsiftWarning, match="left out station near"):
        assert misfit(railway, process(railway.local, *candidates[1:], bands=BANDS)) < 0.08


def with_shared_waves(case, seed, coupling, periods=(30, 200)):
    """The station and its second remote, with a source that both see at these periods alone."""
    random = np.random.default_rng(seed)
    length = len(case.local["ex"])
    frequencies = np.fft.rfftfreq(length)
    passed = (frequencies > 1 / periods[1]) & (frequencies < 1 / periods[0])
    weather = np.exp(np.interp(np.arange(length), np.linspace(0, length, 9), random.normal(size=9)))

    def waves(series):
        return np.fft.irfft(np.fft.rfft(series) * passed, length)

    source = waves(random.normal(size=length) * weather)
    source /= source.std()

    def shaken(station, sizes):
        changed = {n: station[n] + size * waves(station[n]).std() * source for n, size in sizes}
        return altered(station, **changed)

    local = shaken(case.local, [("ex", 3), ("ey", -1), ("bx", 1), ("by", -2)])
    return local, shaken(case.remotes[1], [("bx", coupling), ("by", coupling)])


@pytest.mark.parametrize("coupling", [1, -1])
@pytest.mark.parametrize("order", [1, -1])
def test_more_remotes_are_no_worse_than_fewer(quiet, coupling, order):
    """The coupling's sign decides whether Z is drawn to the single-site estimate or from it."""
    local, near = with_shared_waves(quiet, 1, coupling)
    remotes = [quiet.remotes[0], near][::order]
    result = process(local, *remotes, bands=BANDS)
    (limited,) = (finding for finding in result.findings if finding.code == "remote_limited")
    assert limited.values["remote"] == "station remote2"
    (shortest, longest), *_ = limited.values["periods"]
    assert 8 < shortest <= 30
    assert 200 <= longest < 1100
    assert misfit(quiet, result) < 1.1 * misfit(
        quiet, process(local, quiet.remotes[0], bands=BANDS)
    )
    assert result.reliable.mean() > 0.9
    assert (result.recipe.run(local, *remotes).z == result.z).all()


def test_any_estimator_is_spared_a_remote_that_shares_noise_at_some_periods(quiet):
    local, near = with_shared_waves(quiet, 1, 1)
    stations = Recipe(["remotes"]).clean(local, quiet.remotes[0], near)
    alone, barred, both = (
        RemoteReference(bands=BANDS).fit(local, *remotes)
        for remotes in (quiet.remotes[:1], stations.remotes, [quiet.remotes[0], near])
    )
    assert misfit(quiet, barred) < 1.2 * misfit(quiet, alone) < 0.3 * misfit(quiet, both)
    with pytest.warns(MtsiftWarning, match="left out station remote2"):
        process(local, quiet.remotes[0], near, estimator="sns", bands=BANDS)
