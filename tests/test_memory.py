"""The memory limit, as given and by default."""

import subprocess
import sys

import pytest

import mtsift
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
def test_under_a_cap_the_commands_threads_reserve_no_heaps_of_their_own(tmp_path):
    mtsift.simulate.survey(samples=2**16).local.write(tmp_path / "site.h5")
    script = """
import ctypes, resource, sys, mtsift
from mtsift._cli import main
resource.setrlimit(resource.RLIMIT_AS, (8 * 10**9, 8 * 10**9))
sys.argv[1:] = ["process", "site.h5", "--threads", "4"]
main()
ctypes.CDLL(None).malloc_stats()
"""
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, check=True, cwd=tmp_path)
    assert done.stderr.count(b"Arena ") == 1
