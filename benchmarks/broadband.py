"""A night of 150 Hz with bursts at 24 kHz and a remote, from Phoenix folders to an EDI.

    broadband.py [BURSTS...]

With 3000 bursts it needs about 20 GB in the temporary folder.
"""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import phoenix_folder
from common import print_table

import mtsift

NIGHT = 12 * 3600
# A process's peak memory counts from that of the one that started it, so a small one does.
MEASURED = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=-3);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def measure(bursts):
    with tempfile.TemporaryDirectory() as name:
        survey = Path(name)
        with ProcessPoolExecutor() as pool:
            write = partial(phoenix_folder.write, survey, seconds=NIGHT, bursts=bursts)
            local, remote = pool.map(write, ("101", "102"))
        command = ["-m", "mtsift", "process", local, "-r", remote, "-o", survey / "a.edi"]
        started = time.perf_counter()
        peak = subprocess.check_output([sys.executable, "-c", MEASURED, sys.executable, *command])
        seconds = time.perf_counter() - started
        size = sum(file.stat().st_size for file in survey.rglob("*.td_*"))
        result = mtsift.read_result(survey / "a.edi")
    true = phoenix_folder.impedance(result.periods)
    errors = np.linalg.norm(result.z - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))
    return (
        bursts,
        f"{size / 1e9:.2g} GB",
        f"{seconds:.0f}",
        f"{int(peak) * 1024 / 1e6:.0f} MB",
        f"{1 / result.periods[0]:.0f} Hz to {result.periods[-1]:.0f} s",
        f"{errors.max():.2%}",
    )


if __name__ == "__main__":
    rows = [measure(int(bursts)) for bursts in sys.argv[1:] or (300, 3000)]
    print_table(
        ("Bursts", "Input", "Seconds", "Peak resident memory", "Bands", "Largest error of Z"), rows
    )
