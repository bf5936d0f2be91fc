"""2, 8 and 80 days at 10 Hz from uncompressed MTH5, under a cap of 1 GB of address space.

The station swings, and has a line, a disk's pulses and spikes. It needs Linux, and 25 GB of disk.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import misfit, print_table

import mtsift

RATE = 10
CAP = 10**9
# Two days are repeated, and hold a whole number of the line's cycles and of the pulses.
LINE_HERTZ = 3.1
PULSE_SECONDS = 96
MEASURED = """
import sys, worker
from mtsift._cli import main
status = main(sys.argv[1:])
print(worker.peak_megabytes("VmPeak"), worker.peak_megabytes())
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


def disturbed(station):
    """Its channels. The noise is in units of each one's usual step once the swing is gone."""
    random = np.random.default_rng(0)
    channels = {name: station[name] for name in station.channels}
    still = mtsift.motion.correct(station)
    seconds = np.arange(len(channels["ex"])) / RATE
    for name in ("ex", "ey", "bx", "by", "bz"):
        noise = 3 * np.sin(2 * np.pi * LINE_HERTZ * seconds + random.uniform(0, 7))
        noise += random.uniform(30, 60) * np.exp(-(seconds % PULSE_SECONDS) / 0.4)
        noise[random.integers(len(noise), size=300)] += random.normal(0, 200, 300)
        channels[name] = channels[name] + np.median(np.abs(np.diff(still[name]))) * noise
    return channels


def capped(*arguments):
    """The seconds, the peak megabytes resident and reserved, and what the command printed."""
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", MEASURED, *arguments],
        capture_output=True,
        text=True,
        cwd=Path(__file__).parent,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
    )
    if done.returncode:
        sys.exit(f"mtsift {arguments[0]} failed:\n{done.stderr[-2000:]}")
    reserved, resident = map(float, done.stdout.split()[-2:])
    return time.perf_counter() - started, f"{resident:.0f} ({reserved:.0f})", done.stdout


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("days", type=int, nargs="*", default=[2, 8, 80], help="even numbers")
    case = mtsift.simulate.survey("motion", samples=2 * 86400 * RATE, sample_rate=RATE, remotes=1)
    stations = disturbed(case.local), {name: case.remotes[0][name] for name in ("bx", "by")}
    rows = []
    for days in parser.parse_args().days:
        with tempfile.TemporaryDirectory() as name:
            local, remote, edi, parts = (
                Path(name) / file for file in ("local.h5", "remote.h5", "site.edi", "parts.h5")
            )
            for channels, file in zip(stations, (local, remote), strict=True):
                repeated = {key: Repeated(values, days // 2) for key, values in channels.items()}
                mtsift.Recording(repeated, RATE, case.local.start).write(file)
            size = f"{(local.stat().st_size + remote.stat().st_size) / 1e9:.1f} GB"

            seconds, peak, said = capped("process", local, "-r", remote, "-o", edi, "--repair")
            if unused := [
                step for step in ("lines at", "pulses every", "repaired") if step not in said
            ]:
                sys.exit(f"no step says {unused[0]!r}:\n{said}")
            result = mtsift.read_result(edi)
            error = misfit(case.earth.impedance, result.periods, result.z, 1, 500)
            rows.append(
                (
                    "`process --repair`",
                    days,
                    size,
                    f"{seconds:.1f}",
                    peak,
                    f"{error:.2%}",
                )
            )

            seconds, peak, _ = capped(
                "separate", local, "-r", remote, "-o", parts, "--memory-limit", "100MB"
            )
            rows.append(
                (
                    "`separate --memory-limit 100MB`",
                    days,
                    size,
                    f"{seconds:.1f}",
                    peak,
                    "",
                )
            )
    print_table(
        ["Command", "Days", "Input", "Seconds", "Peak MB resident (reserved)", "Misfit"],
        sorted(rows),
    )


if __name__ == "__main__":
    main()
