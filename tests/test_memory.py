"""The memory limit, as given and by default."""

import subprocess
import sys

import pytest

from mtsift._base.memory import as_bytes


@pytest.mark.parametrize(
    ("limit", "size"), [(1e6, 10**6), ("1.5 GB", 1.5e9), ("2MiB", 2**21), ("100", 100), (0, 0)]
)
def test_sizes(limit, size):
    assert as_bytes(limit) == size


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_the_default_leaves_room_under_a_cap():
    script = (
        "import resource; from mtsift._base.memory import as_bytes;"
        "resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)); print(as_bytes(None))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert 0 < int(done.stdout) <= 200 * 10**6


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_under_a_cap_threads_reserve_no_heaps_of_their_own():
    script = """
import ctypes, resource, mtsift
resource.setrlimit(resource.RLIMIT_AS, (8 * 10**9, 8 * 10**9))
case = mtsift.simulate.survey(samples=2**16)
mtsift.process(case.local, *case.remotes, threads=4)
ctypes.CDLL(None).malloc_stats()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stderr.count(b"Arena ") == 1
