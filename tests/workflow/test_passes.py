"""How often a record is read, and how its progress is told."""

import numpy as np
import pytest

import mtsift
from mtsift._base.progress import reporting_to
from mtsift._series.samples import Joined
from mtsift._series.scratch import on_disk
from mtsift._workflow import chain

pytestmark = pytest.mark.filterwarnings("ignore::mtsift.MtsiftWarning")
PERIOD = 2**19
RATE = 4


class Counted:
    """A periodic series over and over, with a tide, which counts the samples that are read."""

    def __init__(self, values, length, tide):
        self.values, self.length, self.read = np.tile(values, 3), length, []
        self.tide = tide * np.sin(2 * np.pi * np.arange(3 * PERIOD) * 3 / PERIOD)

    def __len__(self):
        return self.length

    def __getitem__(self, part):
        self.read.append(part.stop - part.start)
        within = slice(part.start % PERIOD, part.start % PERIOD + part.stop - part.start)
        return self.values[within] + self.tide[within]


def counted(noise, length):
    """A station and its remote, and a function that tells their reads since its last call."""
    case = mtsift.simulate.survey(*noise, samples=PERIOD, sample_rate=RATE, remotes=1)
    sources = [
        {name: Counted(own[name], length, 30 * (name == "ex")) for name in own.channels}
        for own in (case.local, case.remotes[0].keep("bx", "by"))
    ]
    series = [own for channels in sources for own in channels.values()]

    def reads():
        total = sum(sum(own.read) for own in series)
        for own in series:
            own.read.clear()
        return total / length / len(series)

    return [mtsift.Recording(channels, RATE, "2024-01-01") for channels in sources], reads


@pytest.mark.parametrize("length", [2**19, 6 * 10**6, 10**7])
@pytest.mark.parametrize(("noise", "most"), [((), 2.3), (("motion",), 3.3)])
def test_a_record_is_read_a_few_times_and_its_replay_about_once(noise, most, length):
    stations, reads = counted(noise, length)
    if noise:
        stations[0] = mtsift.clock.correct(stations[0], -3)
    shares = []
    with reporting_to(lambda task, share: shares.append(share)):
        result = mtsift.process(*stations, memory_limit="50MB")
    assert reads() <= most
    assert any("tides" in step for step in result.steps) == (length > 2**20)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert length < 2**20 or np.diff([0, *shares]).max() < 0.3

    stored = mtsift.Recipe.from_dict(result.recipe.to_dict())
    assert (stored.run(*stations).z == result.z).all()
    assert reads() <= 1.15 + 2 / 9 * bool(noise)  # which reads the tilt twice


def test_fitted_values_serve_only_the_stations_that_they_came_from():
    first, second = (mtsift.simulate.survey("motion", samples=2**16, seed=seed) for seed in (0, 1))
    recipe = mtsift.process(first.local, first.remotes[0]).recipe
    assert recipe.fitted
    refitted = mtsift.Recipe.from_dict(recipe.to_dict() | {"fitted": {}})
    results = [own.run(second.local, second.remotes[0]) for own in (recipe, refitted)]
    assert (results[0].z == results[1].z).all()
    assert results[0].recipe.fitted.keys().isdisjoint(recipe.fitted)


@pytest.mark.parametrize("noise", ["motion", "fence", "mains"])
def test_a_long_record_is_treated_as_a_short_one(noise, monkeypatch):
    case = mtsift.simulate.survey(noise, samples=2**18, remotes=1)
    short = mtsift.process(case.local, *case.remotes)
    monkeypatch.setattr(chain, "_SHORT_RECORD", -1)
    long = [
        mtsift.process(case.local, *case.remotes, threads=n, memory_limit=m)
        for n, m in ((1, 0), (3, None))
    ]
    assert (long[0].z == long[1].z).all()
    assert (np.abs(long[0].z - short.z) ** 2 < 0.01 * short.z_var)[short.reliable].all()


def test_the_slower_copy_gives_the_means_of_the_corrected_fields():
    case = mtsift.simulate.survey("motion", samples=2**20)
    corrected = mtsift.motion.correct(case.local, case.remotes[0])
    for name in ("ex", "bx", "bz"):
        quick = corrected.runs[0].channels[name].samples.quick_means(np.arange(0, 10**6 + 1, 1000))
        means = corrected[name][: 10**6].reshape(-1, 1000).mean(axis=1)
        assert np.abs(quick - means)[1:].max() < 0.01 * np.diff(means).std()


def test_a_series_on_disk_gives_its_samples_in_any_span():
    values = np.random.default_rng(0).normal(size=300_001)
    series = {"a": Joined([(0, values)], len(values)), "b": -values}
    kept = on_disk(series, threads=2, block=70_000)
    assert kept["a"] is not series["a"]
    np.testing.assert_array_equal(kept["a"][12_345:290_000], values[12_345:290_000])
    np.testing.assert_array_equal(kept["b"][:], -values)
