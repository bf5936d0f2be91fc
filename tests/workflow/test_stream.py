"""`Stream`, against the batch estimate and the simulated truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mtsift
from mtsift import MtsiftError, MtsiftWarning, Stream

CASE = mtsift.simulate.survey("spikes", samples=20_011, remotes=1, seed=4)
CLEAN = mtsift.simulate.survey(samples=2**15, remotes=1, seed=5)
NAMES = ["ex", "ey", "bx", "by", "bz", "remote1.bx", "remote1.by"]


def frames_of(case):
    stations = case.local, case.remotes[0]
    return [np.column_stack([own[name] for name in own.channels]) for own in stations]


def pushed(frames, **keywords):
    stream = Stream(NAMES, 1, **keywords)
    for station, own in enumerate(frames):
        stream.push(own, station)
    return stream


def assert_within_errors(found, expected, share=0.1):
    assert_allclose(found.periods, expected.periods)
    assert np.max(np.abs(found.z - expected.z) / np.sqrt(expected.z_var)) < share
    assert np.max(np.abs(found.tipper - expected.tipper) / np.sqrt(expected.tipper_var)) < share


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(3, 9000), st.integers(3, 9000), st.sampled_from(["adaptive", "rr", "sns"]))
def test_blocks_of_any_size_give_the_batch_result(local_size, remote_size, method):
    stream, frames = Stream(NAMES, 1, estimator=method), frames_of(CASE)
    blocks = [
        (first, station, size)
        for station, size in enumerate([local_size, remote_size])
        for first in range(0, len(frames[0]), size)
    ]
    for number, (first, station, size) in enumerate(sorted(blocks)):
        stream.push(frames[station][first : first + size], station)
        if number == len(blocks) // 2:
            stream.current()
    estimator = {
        "adaptive": mtsift.Adaptive,
        "rr": mtsift.RemoteReference,
        "sns": mtsift.SignalNoiseSeparation,
    }[method]
    assert_within_errors(stream.current(), estimator().fit(CASE.local, CASE.remotes[0]))


def test_a_jump_is_a_gap_and_the_remote_may_come_first():
    local, remote = frames_of(CLEAN)
    stream = Stream(NAMES, 1)
    stream.push(remote, 1)
    stream.push(local[:9000])
    stream.push(local[15_000:], first_sample=15_000)
    local[9000:15_000] = np.nan
    assert_array_equal(stream.current().z, pushed([local, remote]).current().z)


def test_azimuths_and_gains_are_undone():
    local, remote = frames_of(CLEAN)
    plain = pushed([local, remote]).current()
    angles = np.radians([30, 100])
    local[:, :2] = local[:, :2] @ [np.cos(angles), np.sin(angles)]
    local[:, 2] *= -40
    found = pushed([local, remote], azimuths={"ex": 30, "ey": 100}, responses={"bx": -40})
    assert_within_errors(found.current(), plain, 0.5)


def test_a_response_that_changes_with_frequency_is_undone():
    local, remote = frames_of(CLEAN)
    plain = pushed([local, remote]).current()
    frequencies = np.fft.rfftfreq(len(local))
    coil = 1j * frequencies / (1j * frequencies + 0.02)
    local[:, 2] = np.fft.irfft(np.fft.rfft(local[:, 2]) * coil)
    response = mtsift.Response(zeros=[0], poles=[-2 * np.pi * 0.02])
    found = pushed([local, remote], responses={"bx": response}).current()
    assert_allclose(found.z[:10, 1, 0], plain.z[:10, 1, 0], rtol=0.02)


def test_the_horizon_forgets_an_older_earth():
    local, remote = frames_of(CLEAN)
    local[:22_000, :2] *= 3
    found = pushed([local, remote], horizon=8000).current()
    assert_allclose(found.z[:6, 0, 1], CLEAN.truth(found.periods[:6]).z[:, 0, 1], rtol=0.05)


def test_stations_too_far_apart_are_told():
    stream = Stream(NAMES, 1, memory_limit="8MB")
    frames = np.random.default_rng(0).normal(size=(500_000, 7))
    with pytest.warns(MtsiftWarning, match="samples are lost"):
        list(map(stream.push, np.hsplit(frames, [5]), [0, 1]))


def test_bad_input_is_refused_and_leaves_the_stream_as_it_was():
    stream = pushed(frames_of(CLEAN))
    before = stream.current()
    for arguments in [
        (np.ones((9, 4)),),
        ({"ex": [1.0]},),
        (np.ones((9, 5), complex),),
        (np.ones((9, 2)), 2),
        (np.ones((9, 5)), 0, 5),
    ]:
        with pytest.raises(MtsiftError):
            stream.push(*arguments)
    assert_array_equal(stream.current().z, before.z)
    with pytest.raises(MtsiftError):
        Stream(["ex", "bx"], 1)
