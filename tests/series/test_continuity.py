"""A record gives the same estimate however it is cut into runs."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsift import MtsiftWarning, Recording, RemoteReference, SingleSite, simulate

CASE = simulate.survey(samples=2**15)
EDGES = np.linspace(0, 2**15, 13).astype(int).tolist()


def parts(station, pause=0):
    return [station.between(a, b - pause) for a, b in itertools.pairwise(EDGES)]


def test_runs_that_abut_give_the_estimate_of_the_whole():
    stations = [Recording.from_runs(parts(s)) for s in (CASE.local, *CASE.remotes)]
    whole, cut = RemoteReference().fit(CASE.local, *CASE.remotes), RemoteReference().fit(*stations)
    assert len(stations[0].runs) == 12
    assert_allclose(cut.z, whole.z, rtol=1e-6)


def test_a_few_lost_samples_or_a_run_without_bz_keep_the_long_periods():
    runs = parts(CASE.local, pause=1)
    runs[4] = runs[4].drop("bz")
    with pytest.warns(MtsiftWarning, match="bz .* has too many gaps"):
        longest = SingleSite().fit(Recording.from_runs(runs)).periods[-1]
    assert longest > 0.7 * SingleSite().fit(CASE.local).periods[-1]


def test_runs_with_another_gain_stay_apart():
    runs = parts(CASE.local)
    series = {name: 3 * runs[5][name] for name in runs[5].channels}
    runs[5] = Recording(series, 1, runs[5].start, responses=dict.fromkeys(series, 3))
    runs[6] = Recording(
        {**{n: runs[6][n] for n in series}, "ex": 9 * runs[6]["ex"]}, 1, runs[6].start
    )
    runs[6] = runs[6].calibrate(ex=9)
    estimator = SingleSite(bands=[8, 12], weights="none")
    whole = estimator.fit(CASE.local).z
    assert_allclose(estimator.fit(Recording.from_runs(runs)).z, whole, atol=0.02 * abs(whole).max())


@pytest.mark.parametrize(
    ("name", "azimuth", "cost"),
    [("ey", 25, "ex cannot be turned"), ("ey", 0, "its row of Z"), ("bx", 0, "nothing is")],
)
def test_a_run_that_lacks_a_channel_is_told_of(name, azimuth, cost):
    runs = [CASE.local.between(end=9000).drop(name), CASE.local.between(12_000)]
    station = Recording.from_runs(runs).orient(ex=azimuth, ey=azimuth + 90)
    with pytest.warns(MtsiftWarning, match=f"no {name} in 1 of its 2 runs.*2.5 h.*{cost}"):
        SingleSite(bands=[8, 12]).fit(station)
