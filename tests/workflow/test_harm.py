"""A change of the samples is kept only at the periods where it does good."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import altered, misfit, quietly, through

import mtsift
from mtsift import Recording
from mtsift._workflow.harm import _SWITCH_COST, _best_switching, harmless_part

FIELDS = ("ex", "ey", "bx", "by")


def noise_like(station, name, response, seed):
    """Noise with the channel's own spectrum, times the response."""
    spectrum = np.fft.rfft(station[name] - np.linspace(*station[name][[0, -1]], 2**16))
    turns = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(spectrum)))
    return through(np.fft.irfft(spectrum * turns), response)


def noisy(station, response, seed=0):
    added = {name: noise_like(station, name, response, seed + i) for i, name in enumerate(FIELDS)}
    return altered(station, **{name: station[name] + added[name] for name in FIELDS})


def judged(original, changed, *remotes):
    station, periods = harmless_part(original, changed, remotes, memory_limit=10**9)
    return station, [(shortest, longest or math.inf) for _, shortest, longest in periods]


@pytest.mark.parametrize("remotes", [0, 1])
def test_a_change_that_helps_short_periods_and_harms_long_ones_is_kept_at_the_short(quiet, remotes):
    original = noisy(quiet.local, lambda f: 1.0 * (f > 1 / 20))
    changed = noisy(quiet.local, lambda f: 1.0 * (f < 1 / 100))
    station, [(shortest, longest)] = judged(original, changed, *quiet.remotes[:remotes])
    assert shortest == 0
    assert 13 < longest < 80
    fits = [mtsift.Adaptive().fit(each, quiet.remotes[0]) for each in (station, original, changed)]
    joined, *others = (misfit(quiet, fit) for fit in fits)
    assert joined < 0.5 * min(others)


def test_a_change_that_only_harms_is_taken_back_and_one_that_only_helps_is_kept(quiet):
    spoilt = noisy(quiet.local, lambda f: 0.5)
    assert judged(quiet.local, spoilt) == (quiet.local, [])
    assert judged(spoilt, quiet.local)[1] == [(0, math.inf)]


def test_taking_signal_is_harm_though_it_leaves_the_noise_as_it_was(quiet):
    weakened = {name: quiet.local[name] - 0.7 * quiet.natural[name] for name in FIELDS}
    assert judged(quiet.local, altered(quiet.local, **weakened), quiet.remotes[0])[1] == []


def test_coherent_noise_that_shrinks_the_errors_is_harm_and_its_removal_is_not(quiet):
    current = 5 * noise_like(quiet.local, "by", lambda f: 1, 0)
    spoilt = altered(
        quiet.local, by=quiet.local["by"] + current, ex=quiet.local["ex"] + 300 * current
    )
    assert judged(spoilt, quiet.local)[1] == [(0, math.inf)]
    assert judged(quiet.local, spoilt)[1] == []


def test_each_sample_rate_is_judged_by_itself(quiet):
    def station(slow, fast):
        keywords = {"sample_rate": 64, "start": "2024-03-01"}
        return Recording.from_runs([slow, altered(fast, keywords)])

    spoilt = noisy(quiet.local, lambda f: 0.5)
    pair = station(spoilt, quiet.local), station(quiet.local, spoilt)
    kept, periods = harmless_part(*pair, [], memory_limit=10**9)
    assert periods == ((1, 0, None),)
    assert all(np.array_equal(run["ex"], quiet.local["ex"]) for run in kept.runs)


@given(st.lists(st.floats(-3, 3), min_size=1, max_size=7))
def test_the_bands_that_are_kept_gain_most_after_the_cost_of_switching(gains):
    def total(kept):
        return np.dot(kept, gains) - _SWITCH_COST * np.count_nonzero(np.diff(kept))

    best = max(map(total, product([False, True], repeat=len(gains))))
    assert total(_best_switching(np.array(gains))) == pytest.approx(best)


def test_the_real_card_is_as_close_to_its_makers_result_with_the_cleaning(reference):
    with quietly():
        site = mtsift.read(reference.PHOENIX_CARD)
        cleaned, plain = mtsift.process(site), mtsift.process(site, pulses=False, repair=False)
    assert any(step.startswith("kept the subtraction of pulses only") for step in cleaned.steps)
    assert reference.empower_difference(cleaned.periods, cleaned.z) < 5
    long = [reference.empower_difference(tf.periods, tf.z, 20, 80) for tf in (cleaned, plain)]
    assert long[0] < 1.3 * long[1]
