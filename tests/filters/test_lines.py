import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from support import altered, distance, gapped

from mtsift import Bands, MtsiftError, Recording, RemoteReference, filters
from mtsift.filters._automatic import without_lines

fit = RemoteReference(bands=Bands(longest=300)).fit


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


def hum(length, rate, hertz, multiples=(1, 3, 5), wander=4e-4, seed=0):
    """Of amplitude 100, with a frequency and a load that swing over some thousand cycles."""
    cycles = hertz * np.arange(length) / rate
    phase = 2 * np.pi * (cycles + wander * 300 * np.sin(cycles / 300))
    shifts = np.random.default_rng(seed).uniform(0, 7, len(multiples))
    tones = (np.sin(k * phase + shift) / k for k, shift in zip(multiples, shifts, strict=True))
    return 100 * (1 + 0.05 * np.sin(cycles / 200)) * sum(tones)


def with_hum(station, hertz, size=0.3):
    return altered(
        station,
        **{
            name: station[name]
            + size * np.diff(station[name]).std() * hum(2**16, 1, hertz, (1, 2), seed=seed)
            for seed, name in enumerate(station.channels)
        },
    )


@settings(max_examples=12)
@given(st.floats(15, 70), st.sampled_from([512, 1000, 2400]))
def test_any_fundamental_is_found_and_removed_with_its_harmonics(hertz, rate):
    quiet = 5e4 + noise(40_000)
    left = filters.lines(quiet + hum(40_000, rate, hertz, (1, 2, 3)), sample_rate=rate) - quiet
    assert left.std() < 0.3


def test_strays_and_aliased_harmonics_go_too():
    quiet = noise(2**16)
    t = np.arange(2**16) / 256
    strays = 5 * np.sin(2 * np.pi * 31 * t) + 3 * np.sin(2 * np.pi * 89 * t)
    cleaned = filters.lines(Recording({"ex": quiet + strays + hum(2**16, 256, 60)}, 256))
    assert (cleaned["ex"] - quiet).std() < 0.25
    assert all(words in cleaned.steps[0] for words in ("with 2 harmonics", "31 Hz", "89 Hz"))


def test_given_lines_go_and_others_stay():
    kept = noise(30_000) + hum(30_000, 1000, 60, (1,)) + hum(30_000, 1000, 150, (1,))
    cleaned = filters.lines(kept + hum(30_000, 1000, 50.1, (1, 2)), 50, 1000, harmonics=2, width=2)
    assert (cleaned - kept)[1000:-1000].std() < 0.2


def test_bursts_of_a_second_are_clean_up_to_their_ends():
    quiet = noise(24_000)
    bursts = [
        Recording({"ex": quiet + hum(24_000, 24_000, 49.9 + 0.07 * i)}, 24_000, f"202{i}-01-01")
        for i in range(4)
    ]
    for run in filters.lines(Recording.from_runs(bursts)).runs:
        assert np.abs(run["ex"] - quiet).max() < 2


def test_bursts_that_have_been_read_are_not_kept():
    burst = noise(8192) + hum(8192, 1000, 50, (1,))
    runs = [Recording({"ex": burst}, 1000, f"{2000 + i}-01-01") for i in range(100)]
    cleaned = filters.lines(Recording.from_runs(runs))
    tracemalloc.start()
    for run in cleaned.runs:
        run.channels["ex"].samples[:]
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 25 * burst.nbytes


@given(st.integers(500, 14_000), st.integers(1, 5000))
def test_lines_go_up_to_a_gap_which_stays(first, length):
    quiet = noise(20_000)
    holed = gapped(quiet + hum(20_000, 1000, 50), slice(first, first + length))
    before = holed.copy()
    left = filters.lines(holed, 50, 1000, harmonics=5, width=2) - quiet
    assert_array_equal(np.isnan(left), np.isnan(before))
    assert_array_equal(holed, before)
    assert np.nanstd(left) < 0.5


def test_blocks_have_no_seams_and_pickle():
    rec = Recording({"ex": noise(50_001) + hum(50_001, 1000, 50), "note": noise(50_001)}, 1000)
    cleaned = filters.lines(rec, threads=1)
    samples = pickle.loads(pickle.dumps(cleaned)).runs[0].channels["ex"].samples
    edges = [0, 1, 7777, 30_000, 49_990, 50_001]
    parts = [samples[a:b] for a, b in itertools.pairwise(edges)]
    assert_allclose(np.concatenate(parts), cleaned["ex"], atol=1e-9, rtol=0)
    assert_array_equal(cleaned["note"], rec["note"])


def test_the_recorded_response_is_what_a_tone_beside_the_line_keeps():
    t = np.arange(100_000) / 1000
    line = 1e4 * np.sin(2 * np.pi * 50 * t)
    for hertz in (50.5, 51, 51.5, 53):
        tone = np.sin(2 * np.pi * hertz * t)
        cleaned = filters.lines(Recording({"ex": line + tone}, 1000), 50, harmonics=1, width=2)
        kept = 2 * np.mean((cleaned["ex"] * tone)[10_000:-10_000])
        stage = cleaned.runs[0].channels["ex"].response.stages[0]
        assert stage.response(np.array([hertz]))[0] == pytest.approx(kept, abs=0.01)


def natural_peak(length, frequency, quality):
    return signal.lfilter(*signal.iirpeak(2 * frequency, quality), 30 * noise(length, 1))


@pytest.mark.parametrize(
    "samples",
    [
        noise(2**16).cumsum(),
        np.zeros(5000),
        np.full(5000, np.nan),
        noise(3),
        noise(2**16) + natural_peak(2**16, 0.18, 15),
        noise(2**16) + natural_peak(2**16, 0.03, 20),
        noise(2**16) + 200.0 * (np.arange(2**16) % 160 == 0),
        noise(2**16) + 200.0 * (np.arange(2**16) % 100 < 50),
    ],
    ids=["walk", "flat", "gap", "short", "swing", "pulsation", "fence", "square"],
)
def test_what_is_no_line_is_left_as_it_is(samples):
    rec = Recording({"ex": samples}, 1)
    assert without_lines([rec], 1)[0] is rec
    assert_array_equal(filters.lines(rec)["ex"], samples)
    assert filters.lines(rec).steps == ("filtered ex: no lines found",)


@pytest.mark.parametrize("at_remote", [None, 0.09, 0.13])
def test_z_is_as_it_was_whatever_lines_the_remote_has(quiet, at_remote):
    remote = quiet.remotes[0]
    stations = [with_hum(quiet.local, 0.09), with_hum(remote, at_remote) if at_remote else remote]
    cleaned = without_lines(stations, 1)
    assert distance(fit(*cleaned), fit(quiet.local, remote)) < 0.003
    assert all("0.09" in station.steps[-1] or "0.0899" in station.steps[-1] for station in cleaned)


def test_a_remote_that_does_not_sample_the_line_is_left_alone():
    local = Recording({"ex": noise(20_000) + hum(20_000, 1000, 50)}, 1000)
    slow, faster = (Recording({"bx": noise(5000)}, rate) for rate in (64, 256))
    cleaned = without_lines([local, slow, faster], 1)
    assert cleaned[1] is slow
    assert "lines at" in cleaned[2].steps[0]
    assert "harmonic" not in cleaned[2].steps[0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sample_rate": None}, "sample_rate"),
        ({"frequency": 600}, "Nyquist"),
        ({"frequency": []}, "one frequency or more"),
        ({"frequency": "50"}, "finite number"),
        ({"frequency": 0.01}, "too short"),
        ({"frequency": 50, "width": 30}, "width must be at most"),
        ({"harmonics": 0}, "harmonics"),
        ({"threads": 0}, "threads"),
        ({"channels": ["by"]}, "no by"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(MtsiftError, match=message):
        filters.lines(noise(5000), **{"sample_rate": 1000} | keywords)
