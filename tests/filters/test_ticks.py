"""A logger's ticks, which `pulses` finds in the mean of many."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import altered, gapped, misfit

from mtsift import Bands, Recording, RemoteReference, filters, process

LENGTH = 2**16


def ticks(every, first=7):
    phases = (np.arange(LENGTH) - first) % every
    return 1.0 * (phases == 0) + 0.6 * (phases == 1)


@settings(max_examples=6)
@given(st.integers(20, 120), st.integers(0, 100))
def test_weak_ticks_are_found_and_subtracted(every, seed):
    walk = np.random.default_rng(seed).normal(size=LENGTH).cumsum()
    cleaned = filters.pulses(Recording({"bx": walk + 1.5 * ticks(every)}, 2.0))
    assert cleaned.steps == (f"filtered bx: the logger's ticks every {every / 2:g} s",)
    left = np.diff(cleaned["bx"] - walk)
    assert np.abs(left[: len(left) // every * every].reshape(-1, every).mean(axis=0)).max() < 0.3
    assert left.std() < 0.2


def test_gaps_and_spikes_stay_where_they_are_and_blocks_have_no_seams():
    walk = np.random.default_rng(0).normal(size=LENGTH).cumsum()
    walk[30_000] += 1e4
    series = gapped(walk + 1.5 * ticks(60), slice(9000, 14_000), slice(40_000, 40_003))
    cleaned = filters.pulses(Recording({"bx": series}, 1.0))
    assert_array_equal(np.isnan(cleaned["bx"]), np.isnan(series))
    assert np.nanmax(np.abs(cleaned["bx"] - walk)) < 4
    samples = cleaned.runs[0].channels["bx"].samples
    assert_allclose(np.concatenate([samples[:12_345], samples[12_345:]]), cleaned["bx"], atol=1e-12)


@pytest.mark.parametrize("length", [100, 5000, LENGTH])
def test_a_record_without_ticks_is_unchanged(length):
    counts = np.round(0.3 * np.random.default_rng(0).normal(size=length).cumsum())
    assert_array_equal(filters.pulses(counts), counts)


def test_ticks_that_two_loggers_share_do_not_bias_z(quiet):
    size = 2 * np.diff(quiet.local["bx"]).std()
    local, remote = (
        altered(s, bx=s["bx"] + size * ticks(60)) for s in (quiet.local, quiet.remotes[0])
    )
    bands = Bands(longest=20)
    assert misfit(quiet, RemoteReference(bands=bands).fit(local, remote)) > 0.05
    assert misfit(quiet, process(local, remote, bands=bands)) < 0.012
