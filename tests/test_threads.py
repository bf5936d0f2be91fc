"""Work on several threads gives what one gives, and leaves nothing behind."""

import itertools
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import mtsift
from mtsift import _core
from mtsift._base.blocks import read_block
from mtsift._base.threads import ahead, in_parallel, meanwhile, serial_blas


@pytest.fixture(scope="module")
def swinging():
    """Long enough for several blocks, and for bands of several slices. One gap spans blocks."""
    case = mtsift.simulate.survey("motion", samples=600_000, remotes=1)
    channels = {name: case.local[name].copy() for name in case.local.channels}
    channels["tilt_x"][65_000:66_000] = channels["ex"][262_100:262_200] = np.nan
    return mtsift.Recording(channels, 1.0, case.local.start), case.remotes[0]


def test_process_gives_the_same_bits_on_any_number_of_threads(swinging):
    before = threading.active_count()
    alone, *others = (mtsift.process(*swinging, threads=count) for count in (1, 2, 7))
    for other in others:
        np.testing.assert_array_equal(other.z, alone.z)
        np.testing.assert_array_equal(other.z_var, alone.z_var)
        assert other.steps == alone.steps
    assert threading.active_count() == before


def test_runs_of_any_length_give_the_same_side_by_side_and_on_disk(swinging):
    local, remote = swinging
    edges = (0, 9000, 40_000, 40_100, 230_000, 300_000, 600_000)
    runs = [
        mtsift.Run(
            {name: local[name][first + 50 : last] for name in local.channels},
            1.0,
            local.start + np.timedelta64(first + 50, "s"),
        )
        for first, last in itertools.pairwise(edges)
    ]
    station = mtsift.Recording.from_runs(runs)
    alone = mtsift.process(station, remote, threads=1)
    np.testing.assert_array_equal(mtsift.process(station, remote, threads=5).z, alone.z)
    spilled = mtsift.process(station, remote, threads=5, memory_limit=0)
    assert np.all(np.abs(spilled.z - alone.z) < 0.01 * np.sqrt(alone.z_var))


def test_a_users_series_that_share_a_file_are_read_one_at_a_time(swinging):
    cursor = {}

    class Sought:
        def __init__(self, values):
            self.values = values

        def __len__(self):
            return len(self.values)

        def __getitem__(self, part):
            cursor["at"] = self.values, part
            time.sleep(0)
            values, part = cursor["at"]
            return values[part]

    local, remote = swinging
    shared = mtsift.Recording(
        {name: Sought(local[name]) for name in local.channels}, 1.0, local.start
    )
    corrected = (mtsift.motion.correct(station, remote, threads=4) for station in (shared, local))
    found, expected = (mtsift.RemoteReference(threads=4).fit(own, remote) for own in corrected)
    np.testing.assert_array_equal(found.z, expected.z)


@pytest.mark.parametrize("threads", [1, 3])
def test_work_ahead_comes_in_order_and_goes_no_further_than_its_threads(threads):
    started = []

    def work(item):
        started.append(item)
        return -item

    for item, result in enumerate(ahead(work, range(20), threads)):
        assert result == -item
        assert max(started) <= item + threads
    assert sorted(started) == list(range(20))


def test_a_failure_in_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        in_parallel(lambda item: 1 / item, [2, 1, 0, 3], 3)
    with pytest.raises(ZeroDivisionError):
        list(ahead(lambda item: 1 / item, [2, 1, 0, 3], 3))


def test_of_two_failures_the_earlier_items_is_raised_though_it_comes_later():
    second_failed = threading.Event()

    def fail(item):
        if item == 0:
            assert second_failed.wait(60)
        second_failed.set()
        raise ValueError(item)

    with pytest.raises(ValueError, match="0"):
        in_parallel(fail, range(9), 2)


def test_work_beside_the_callers_ends_when_the_caller_fails():
    reading = threading.Event()
    finished = []

    def read_for_long(_):
        for _ in range(20_000):
            read_block(np.zeros(1), 0, 1)
            reading.set()
            time.sleep(0.001)
        finished.append(True)

    def interrupted():
        with meanwhile(lambda: in_parallel(read_for_long, range(2), 2), 2):
            reading.wait()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert not finished


def test_the_threads_of_blas_come_back_when_the_last_caller_leaves():
    def counts():
        return [own["num_threads"] for own in ThreadpoolController().select(user_api="blas").info()]

    if not counts():
        pytest.skip("this NumPy's BLAS has no threads to limit")
    with threadpool_limits(2, "blas"):
        with serial_blas:
            with serial_blas:
                assert 1 in counts()
            assert 1 in counts()
        assert set(counts()) == {2}


def test_a_kernel_on_another_thread_stops_when_its_caller_is_interrupted():
    """Only the main thread sees Ctrl-C. The kernel would take many seconds by itself."""
    series = np.random.default_rng(0).uniform(0.9, 1.1, 2**21)
    shapes = [np.random.default_rng(1).normal(size=(6, 8, 1))] * 5
    started, outcomes = threading.Event(), []

    def work(_):
        if threading.current_thread() is threading.main_thread():
            started.wait()
            raise KeyboardInterrupt
        started.set()
        try:
            outcomes.append(_core.fit_pulses([series], shapes, [0] * 5, 0.01, 1))
        except CancelledError:
            outcomes.append("stopped")

    with pytest.raises(KeyboardInterrupt):
        in_parallel(work, range(2), 2)
    assert outcomes == ["stopped"]


def test_process_runs_in_a_thread_that_outlives_the_main_one():
    code = (
        "import threading, mtsift\n"
        "case = mtsift.simulate.survey(samples=2**14)\n"
        "def work():\n"
        "    threading.main_thread().join()\n"
        "    print(len(mtsift.process(case.local, *case.remotes, threads=2)))\n"
        "threading.Thread(target=work).start()\n"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert int(done.stdout) > 10
