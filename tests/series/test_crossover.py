"""Two versions of a station, joined by period."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import gapped

from mtsift import Recording
from mtsift._series.crossover import changed_only_at

LENGTH = 2**16
INNER = slice(LENGTH // 4, -LENGTH // 4)
WALK = np.random.default_rng(0).normal(size=LENGTH).cumsum()


def tone(period):
    return np.sin(2 * np.pi * np.arange(LENGTH) / period)


def joined(change, periods, original=WALK, rate=1):
    stations = (Recording({"ex": x, "ey": WALK}, rate) for x in (original, original + change))
    return changed_only_at(*stations, periods, 1)


@settings(max_examples=10)
@given(st.floats(8, 60), st.floats(2, 5), st.sampled_from([0.1, 1, 256]))
def test_the_change_is_whole_inside_a_range_and_gone_past_the_transitions(shortest, ratio, rate):
    longest = shortest * ratio
    inside, outside = tone(shortest) + tone(longest), tone(shortest / 1.75) + tone(longest * 1.75)
    result = joined(inside + outside, [(shortest / rate, longest / rate)], rate=rate)
    assert_allclose((result["ex"] - WALK)[INNER], inside[INNER], atol=3e-3)


@pytest.mark.parametrize(
    ("periods", "kept"),
    [
        ([], ()),
        ([(0, math.inf)], (5, 50, 500)),
        ([(0, 20)], (5,)),
        ([(200, math.inf)], (500,)),
        ([(0, 10), (200, math.inf)], (5, 500)),
    ],
)
def test_ranges_may_be_open_or_several(periods, kept):
    result = joined(tone(5) + tone(50) + tone(500), periods)
    assert_allclose((result["ex"] - WALK)[INNER], sum(map(tone, kept), 0 * WALK)[INNER], atol=3e-3)


def test_gaps_and_unchanged_channels_stay_and_the_result_pickles():
    holed = gapped(WALK, slice(0, 7), slice(1000, 9000), 30_000, slice(-3, None))
    result = pickle.loads(pickle.dumps(joined(tone(5), [(0, 100)], holed)))
    assert_array_equal(np.isnan(result["ex"]), np.isnan(holed))
    assert_array_equal(result["ey"], WALK)
