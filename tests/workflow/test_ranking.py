"""The choice of a remote."""

import numpy as np
import pytest
from support import altered, misfit

from mtsift import Bands, MtsiftWarning, process, rank_remotes, simulate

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
