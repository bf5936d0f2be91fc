import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import altered, band_passed, coverage, gapped, misfit, through

import mtsift
from mtsift import (
    Bands,
    Channel,
    MtsiftError,
    MtsiftWarning,
    Recording,
    filters,
    process,
    read,
    read_result,
)
from mtsift._cli import main
from mtsift._series.samples import Bridged
from mtsift.simulate import Instrument, survey

LENGTH = 2**17


@pytest.fixture(scope="module")
def series():
    return np.random.default_rng(0).normal(size=(3, LENGTH))


@pytest.fixture(scope="module")
def eddies():
    return survey("motion", samples=2**16, instrument=Instrument(current=50), remotes=1)


@pytest.mark.parametrize(
    "response",
    [
        lambda f: 20 / (1 + 300j * f),
        lambda f: 20 * np.exp(-2j * np.pi * f * 5),
        lambda f: 20 * np.sqrt(1j * f) + 5 / (1 + 30j * f) - 9 / (1 + 1000j * f),
    ],
    ids=["low-pass", "delay", "over four decades"],
)
def test_any_smooth_response_is_found_at_all_periods(response, series):
    signal, current, idle = series
    noisy = Recording(
        {"ex": signal + through(current, response), "current": current, "idle": idle}, 1
    )
    cleaned = filters.cancel(noisy, ["current", "idle"])
    assert cleaned.steps == (
        "subtracted the noise that follows current; found no noise that follows idle",
    )
    for periods in ((3, 10), (10, 100), (100, 1000)):
        left, natural = (band_passed(x, *periods).std() for x in (cleaned["ex"] - signal, signal))
        assert left < 0.5 * natural


def test_a_useless_reference_changes_nothing(series):
    signal, current, _ = series
    for reference in (current, np.zeros(LENGTH), np.full(LENGTH, np.nan)):
        assert_array_equal(
            filters.cancel(Recording({"ex": signal, "c": reference}, 1), "c")["ex"], signal
        )


def test_a_slow_reference_with_spikes_and_gaps_costs_no_data(series):
    signal, current, _ = series
    current = through(current, lambda f: f < 0.015)
    read = gapped(current[::20], slice(1000, 1500))
    read[3000] = 1e3
    noisy = Recording({"ex": signal + 50 * current, "c": Channel(read, sample_rate=0.05)}, 1)
    cleaned = filters.cancel(noisy, "c")
    assert np.isfinite(cleaned["ex"]).all()
    assert np.std((cleaned["ex"] - signal)[80_000:-1000]) < 0.02 * np.std(50 * current)
    samples = cleaned.runs[0].channels["ex"].samples
    pieces = [samples[first : first + 3001] for first in range(0, LENGTH, 3001)]
    assert_allclose(np.concatenate(pieces), cleaned["ex"], atol=1e-6)


def test_a_reference_far_slower_than_the_fields(series):
    signal, current, _ = series
    current = through(current, lambda f: f < 0.001)
    slow = Channel(current[::300], sample_rate=1 / 300)
    cleaned = filters.cancel(Recording({"ex": signal + 50 * current, "c": slow}, 1), "c")
    assert np.std((cleaned["ex"] - signal)[20_000:-20_000]) < 0.1 * np.std(50 * current)


def test_a_reference_that_senses_the_field_is_left_out(quiet):
    local = altered(quiet.local, compass=quiet.natural["by"])
    with pytest.warns(MtsiftWarning, match="compass of .* follows the natural field"):
        assert_array_equal(filters.cancel(local, "compass", quiet.remotes[0])["ex"], local["ex"])


@pytest.mark.parametrize(
    ("names", "cause"), [("bz", "cannot be"), (["flow"], "no flow"), (3, "by channel name")]
)
def test_bad_references_are_refused(names, cause, quiet):
    with pytest.raises(MtsiftError, match=cause):
        process(quiet.local, noise_references=names)


@pytest.mark.parametrize("motion", [None, "rerotation"])
def test_process_takes_noise_references(motion, eddies):
    plain, cleaned = (
        process(
            eddies.local,
            *eddies.remotes,
            motion=motion,
            noise_references=names,
            bands=Bands(shortest=10, longest=300),
        )
        for names in ((), "current")
    )
    assert misfit(eddies, cleaned) < misfit(eddies, plain) / 3
    assert coverage(eddies, cleaned) > 0.85


def test_the_commands_and_the_survey_file_take_them(eddies, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    eddies.local.between(0, 2**14).write("m.txt")
    eddies.remotes[0].between(0, 2**14).write("r.txt")
    (tmp_path / "s.toml").write_text(
        'output = "."\n[remotes]\nr = "r.txt"\n[stations.s]\npath = "m.txt"\n'
        'noise_references = ["current"]\nclock = false\n'
    )
    given = ["m.txt", "-r", "r.txt", "--noise-reference", "current", "-o"]
    assert main(["survey", "s.toml"]) == 0
    assert main(["process", *given, "p.json", "--no-clock"]) == 0
    assert_allclose(read_result("p.json").z, read_result("s.json").z)
    assert "subtracted the noise that follows current" in read_result("s.json").steps
    for command in ("correct", "filter"):
        assert main([command, *given, "out.txt"]) == 0
        before, after = (
            band_passed(station["ex"][: 2**14] - eddies.natural["ex"][: 2**14], 20, 200).std()
            for station in (eddies.local, read("out.txt"))
        )
        assert after < before / 5


@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.integers(0, 20_000), st.integers(1, 9000)), max_size=4),
    st.integers(0, 19_999),
    st.integers(1, 5000),
)
def test_bridged_gaps_are_the_same_in_any_block(gaps, start, size):
    values = gapped(np.sin(np.arange(20_000) / 700), *(slice(a, a + b) for a, b in gaps))
    known = np.flatnonzero(np.isfinite(values))
    expected = (
        np.interp(np.arange(20_000), known, values[known]) if len(known) else np.zeros(20_000)
    )
    assert_allclose(
        Bridged(values)[start : start + size], expected[start : start + size], atol=1e-12
    )


def test_runs_whose_tables_differ_only_in_value_get_their_own_filters():
    rng, runs, signals = np.random.default_rng(0), [], []
    for start, gain in (("2024-01-01", 1), ("2024-01-03", 3)):
        current, signal = rng.normal(size=(2, 2**15)) * [[1], [0.05]]
        response = mtsift.Response.table([1e-6, 1], [gain, gain])
        ex = mtsift.Channel(gain * (signal + current), response=response)
        runs.append(mtsift.Run({"ex": ex, "current": current}, 1, start))
        signals.append(gain * signal)
    cleaned = mtsift.filters.cancel(mtsift.Recording.from_runs(runs), "current")
    for run, signal in zip(cleaned.runs, signals, strict=True):
        assert np.std(run["ex"] - signal) < 0.3 * np.std(signal)
