"""8 and 80 days at 10 Hz, from uncompressed MTH5 to a motion-corrected EDI. Needs 8 GB of disk."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import misfit, print_table

import mtsift

RATE = 10
MEASURED = """
import sys, worker
from mtsift._cli import main
status = main(sys.argv[1:])
print(worker.peak_megabytes())
sys.exit(status)
"""


class Repeated:
    """A periodic series, over and over."""

    def __init__(self, values, times):
        self.values, self.times = values, times

    def __len__(self):
        return len(self.values) * self.times

    def __getitem__(self, part):
        return np.take(self.values, np.arange(part.start, part.stop), mode="wrap")


def main():
    case, rows = (
        mtsift.simulate.survey("motion", samples=2 * 86400 * RATE, sample_rate=RATE, remotes=1),
        [],
    )
    for days in (8, 80):
        with tempfile.TemporaryDirectory() as name:
            files = [Path(name) / file for file in ("local.h5", "remote.h5", "site.edi")]
            for station, file in zip((case.local, *case.remotes), files, strict=False):
                channels = {key: Repeated(station[key], days // 2) for key in station.channels}
                mtsift.Recording(channels, RATE, station.start).write(file)
            started = time.perf_counter()
            command = [
                sys.executable,
                "-c",
                MEASURED,
                "process",
                files[0],
                "-r",
                files[1],
                "-o",
                files[2],
            ]
            done = subprocess.run(
                command, capture_output=True, text=True, check=True, cwd=Path(__file__).parent
            )
            seconds, result = time.perf_counter() - started, mtsift.read_result(files[2])
            size, error = (
                sum(file.stat().st_size for file in files),
                misfit(case.earth.impedance, result.periods, result.z, 1, 500),
            )
            rows.append(
                (
                    days,
                    f"{size / 1e9:.1f}",
                    f"{seconds:.1f}",
                    f"{float(done.stdout.split()[-1]):.0f}",
                    f"{100 * error:.2f} %",
                )
            )
    print_table(["days", "GB", "seconds", "peak MB", "misfit"], rows)


if __name__ == "__main__":
    main()
