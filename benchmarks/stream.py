"""Streams days of six channels at 256 Hz on one core, and prints its speed and peak memory.

python benchmarks/stream.py [DAYS]
"""

import resource
import sys
import time

import numpy as np

import mtsift

RATE = 256
BLOCK = 4096
SAMPLES = 2**16  # they are pushed again and again, so that the record itself takes no memory


def main() -> None:
    days = float(sys.argv[1]) if len(sys.argv) > 1 else 30
    case = mtsift.simulate.survey(samples=SAMPLES, sample_rate=RATE, remotes=1)
    local = np.column_stack([case.local[name] for name in ("ex", "ey", "bx", "by")])
    remote = np.column_stack([case.remotes[0][name] for name in ("bx", "by")])
    stream = mtsift.Stream(["ex", "ey", "bx", "by", "remote1.bx", "remote1.by"], RATE, threads=1)
    # Blocks from random places give the long periods a signal too.
    count = round(days * 86400 * RATE / BLOCK)
    starts = np.random.default_rng(0).integers(SAMPLES - BLOCK, size=count)

    began = time.perf_counter()
    for first in starts:
        stream.push(local[first : first + BLOCK])
        stream.push(remote[first : first + BLOCK], 1)
    pushing = time.perf_counter() - began
    queries = []
    for _ in range(5):
        began = time.perf_counter()
        tf = stream.current()
        queries.append(time.perf_counter() - began)

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(f"{days:g} days in {pushing:.1f} s: {days * 86400 / pushing:,.0f} times real time")
    print(f"a query of {len(tf.periods)} bands: {np.median(queries):.3f} s, the median of five")
    print(f"peak memory of the process: {peak:.0f} MB")


if __name__ == "__main__":
    main()
