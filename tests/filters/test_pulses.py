import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from support import altered, distance, gapped

from mtsift import Bands, MtsiftError, Recording, RemoteReference, _core, filters, simulate
from mtsift.filters._automatic import without_lines, without_pulses
from mtsift.filters._pulse_search import find_pulses, has_rhythm

LENGTH = 2**15
RINGING = (1, -1.2, 0.5)
fit = RemoteReference(bands=Bands(longest=300)).fit


def walk(seed=0, length=LENGTH):
    return np.random.default_rng(seed).normal(size=length).cumsum()


def fence(interval, poles=RINGING, seed=0, length=LENGTH):
    """Jittered pulses of about one, between the samples, through a recursive filter."""
    rng = np.random.default_rng(seed)
    times = np.cumsum(interval * (1 + 0.01 * rng.normal(size=int(length / interval))))
    times = times[times < length - 40]
    places = times.astype(int)[:, None] + np.arange(-3, 5)
    pulses = np.zeros(length)
    sizes = 1 + 0.1 * rng.normal(size=(len(times), 1))
    pulses[places] = sizes * np.exp(-0.5 * (places - times[:, None]) ** 2)
    return signal.lfilter([1], poles, pulses)


def error(cleaned, natural):
    """In units of the background's increments."""
    return np.nanstd(np.diff(cleaned - natural))


@settings(max_examples=8)
@given(st.floats(70, 700), st.sampled_from([RINGING, (1, -0.8), (1, 0.5)]), st.floats(100, 1000))
def test_pulses_of_any_interval_and_shape_are_subtracted(interval, poles, size):
    assert error(filters.pulses(walk() + size * fence(interval, poles)), walk()) < 0.5


def test_two_fences_are_told_apart():
    first, second = 200 * fence(160), 150 * fence(117, (1, -0.6), seed=1)
    rec = Recording({"ex": walk(1) + first - second, "ey": walk(2) + first / 2 + second}, 128)
    cleaned = filters.pulses(rec)
    assert error(cleaned["ex"], walk(1)) < 0.5
    assert error(cleaned["ey"], walk(2)) < 0.5
    assert "every 1.25 s" in cleaned.steps[0]
    assert "every 0.91" in cleaned.steps[0]


def test_a_net_step_is_taken_from_all_that_follows():
    stairs = 100 * fence(200, (1, -1))
    assert np.abs(filters.pulses(walk() + stairs) - walk()).max() < 0.02 * stairs[-1]


def test_a_disk_that_writes_every_ten_minutes_is_subtracted():
    writes = signal.lfilter([20], [1, -0.8], np.arange(LENGTH) % 600 // 6 == 50)
    assert error(filters.pulses(walk() + writes, 600), walk()) < 0.15
    assert_array_equal(filters.pulses(walk() + writes, 50), walk() + writes)


def test_a_fence_that_is_off_changes_nothing_and_a_lone_impulse_stays():
    pulses = 200 * fence(160)
    pulses[: LENGTH // 2] = 0
    natural = walk() + np.roll(200 * fence(LENGTH // 2), 5000 - LENGTH // 2)
    cleaned = filters.pulses(natural + pulses)
    assert np.abs(natural - walk())[4000:6000].max() > 100
    assert_array_equal(cleaned[:16_000], natural[:16_000])
    assert error(cleaned[17_000:], natural[17_000:]) < 0.5


def test_gaps_runs_dead_channels_and_the_input_are_kept():
    holed = gapped(walk() + 200 * fence(160), slice(5050, 6000), 9050)
    before = holed.copy()
    channels = {"ex": holed, "ey": np.zeros(LENGTH), "note": holed}
    runs = [Recording(channels | {"bz": walk(3)}, 1, "2020-01-01")]
    runs.append(Recording(channels, 1, "2021-01-01"))
    for run in filters.pulses(Recording.from_runs(runs)).runs:
        assert_array_equal(np.isnan(run["ex"]), np.isnan(holed))
        assert error(run["ex"], walk()) < 0.5
        assert_array_equal(run["note"], before)
        assert not run["ey"].any()
    assert_array_equal(holed, before)


def test_blocks_have_no_seams_and_pickle():
    length = 300_000
    rec = Recording({"ex": walk(0, length) + 100 * fence(300, (1, -1), length=length)}, 1)
    cleaned = filters.pulses(rec, threads=1)
    samples = pickle.loads(pickle.dumps(cleaned)).runs[0].channels["ex"].samples
    edges = [0, *range(1000, 1400, 3), 2**17, length]
    parts = [samples[a:b] for a, b in itertools.pairwise(edges)]
    assert_allclose(np.concatenate(parts), cleaned["ex"], atol=1e-7, rtol=0)
    assert np.abs(np.diff(cleaned["ex"])).max() < 7
    assert_array_equal(filters.pulses(rec, threads=3)["ex"], cleaned["ex"])


def test_pulses_leave_no_ringing_where_lines_were_removed():
    line = 1000 * np.sin(0.7 * np.arange(LENGTH))

    def without_line(samples):
        return filters.lines(Recording({"ex": samples + line}, 1), 0.35 / np.pi, width=0.005)

    cleaned = filters.pulses(without_line(walk() + 200 * fence(160)))
    assert error(cleaned["ex"], without_line(walk())["ex"]) < 0.4


def test_z_is_recovered_from_under_a_fence_and_a_line(quiet):
    local, remote = quiet.local, quiet.remotes[0]
    pulses = fence(160, length=2**16)
    line = np.sin(2 * np.pi * 0.11 * np.arange(2**16))
    sizes = {"ex": 200, "ey": -100, "bx": 6, "by": 20}
    noisy = altered(
        local,
        **{
            name: local[name] + np.diff(local[name]).std() * (size * pulses + 300 * line)
            for name, size in sizes.items()
        },
    )
    cleaned = without_pulses(without_lines([noisy, remote], 1), 1)
    assert "lines at 0.11 Hz, " in cleaned[0].steps[0]
    assert distance(fit(noisy, remote), fit(local, remote)) > 0.05
    assert distance(fit(*cleaned), fit(local, remote)) < 0.02


@pytest.mark.parametrize("noise", ["none", "spikes", "railway", "motion"])
def test_other_noise_is_taken_for_neither_pulses_nor_lines(noise):
    survey = simulate.survey(noise, samples=2**16, remotes=1)
    stations = [survey.local, *survey.remotes]
    cleaned = without_pulses(without_lines(stations, 1), 1)
    assert all(after is before for after, before in zip(cleaned, stations, strict=True))


def bursts():
    """They keep time, but no two are alike."""
    return walk() + 100 * np.diff(walk(1), prepend=0) * (np.arange(LENGTH) % 500 < 30)


@pytest.mark.parametrize(
    "samples",
    [walk(), np.round(walk() / 20), np.zeros(500), np.full(500, np.nan), np.ones(1), bursts()],
    ids=["walk", "coarse", "flat", "gap", "short", "bursts"],
)
def test_with_no_pulses_no_sample_changes(samples):
    cleaned = filters.pulses(Recording({"ex": samples}, 1))
    assert_array_equal(cleaned["ex"], samples)
    assert cleaned.steps == ("filtered ex: no pulses found",)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"interval": 0}, "interval"),
        ({"sample_rate": -1}, "sample_rate"),
        ({"threads": 0}, "threads"),
        ({"channels": ["by"]}, "no by"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(MtsiftError, match=message):
        filters.pulses(walk(), **keywords)


def test_what_is_left_of_the_mains_is_not_searched_for_pulses():
    samples = np.random.default_rng(0).normal(size=24_000)
    samples[::40] += 100 * np.random.default_rng(1).uniform(0.5, 1.5, 600)
    spiky = Recording({"ex": samples}, 2000)
    assert has_rhythm(spiky.runs, ["ex"], 1)
    assert not has_rhythm(filters.lines(spiky, 50).runs, ["ex"], 1)


def test_the_pursuit_is_bounded_where_all_of_the_background_passes_for_pulses():
    width = 400
    shape = np.eye(width)[:1].reshape(1, width, 1)
    background = np.random.default_rng(0).uniform(0.9, 1.1, 10 * width)
    [(starts, _)] = _core.fit_pulses([background], [shape], [0], 0.01, 1)
    assert 0 < len(starts) < len(background) / 10


def test_what_a_strong_source_leaves_is_not_taken_for_other_sources():
    """A rectifier's edges fall between the samples, and no six shapes fit them to the noise."""
    cycle = np.arange(LENGTH) % 240.01
    current = signal.lfilter(signal.firwin(31, 0.8), 1, np.clip(cycle, 0, 1) * (cycle < 192))
    cleaned = filters.pulses(Recording({"ex": walk() + 3000 * current}, 1))
    assert cleaned.steps == ("filtered ex: 136 pulses every 240 s",)
    assert error(cleaned["ex"][300:-300], walk()[300:-300]) < 1


def test_a_narrow_kind_is_subtracted_beside_a_wide_one():
    wide, narrow = 300 * fence(1500, (1, -0.99)), 100 * fence(60, (1,), seed=1)
    rec = Recording({"ex": walk(1) + wide + narrow, "ey": walk(2) + wide - narrow / 2}, 1)
    cleaned = filters.pulses(rec)
    assert error(rec["ex"], walk(1)) > 10
    assert error(cleaned["ex"], walk(1)) < 2


def test_all_kinds_together_leave_some_background():
    """This is what bounds the cost of a search, however many sources there seem to be."""
    kinds = [100 * fence(interval, (1,), seed) for seed, interval in enumerate((23, 29, 37, 47))]
    mixes = np.random.default_rng(0).normal(size=(4, 4))
    channels = {f"e{i}": walk(i) + mix @ kinds for i, mix in enumerate(mixes)}
    pulses = find_pulses(Recording(channels, 1).runs, list(channels), 1)
    assert 0 < sum(1 / kind.interval for kind in pulses.kinds) <= 1 / 16
