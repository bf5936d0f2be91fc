"""One code on the data in a folder, in a process of its own: worker.py CODE FOLDER [CALLS].

It runs in the peers' environment too, so it imports only what the code needs. The peers and `fit`
get ex, ey, bx, by and one remote, and do robust remote reference. `process` gets all the channels.
The time leaves out imports and, where the code takes arrays, reading.
"""

import json
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np

FOUR = ("ex", "ey", "bx", "by")


def arrays(folder, station, names=None):
    paths = sorted((folder / station).glob("*.npy"))
    return {
        name: np.load(folder / station / f"{name}.npy") for name in names or [p.stem for p in paths]
    }


def facts(folder):
    """The sample rate, and the corner of the coils in hertz, or None without coils."""
    return json.loads((folder / "facts.json").read_text())


def razorback(folder):
    import razorback as rb

    rate, corner = facts(folder)
    series = [*arrays(folder, "local", FOUR).values(), *arrays(folder, "remote").values()]
    coils = [1.0, 1.0, *[lambda f: 1j * f / (1j * f + corner)] * 4] if corner else None
    data = rb.SignalSet(
        {"E": (0, 1), "B": (2, 3), "R": (4, 5)}, rb.SyncSignal(series, rate, calibrations=coils)
    )
    periods = 4.5 / rate * 10 ** (np.arange(23) / 7)
    return lambda: (
        periods,
        rb.utils.impedance(
            data, 1 / periods, weights=rb.weights.mest_weights, remote="R"
        ).impedance,
    )


def aurora(folder):
    from aurora.config.config_creator import ConfigCreator
    from aurora.pipelines.process_mth5 import process_mth5
    from mth5.processing import KernelDataset, RunSummary

    summary, dataset = RunSummary(), KernelDataset()
    summary.from_mth5s([folder / "four.h5", folder / "remote.h5"])
    dataset.from_run_summary(summary, "local", "remote")
    config = ConfigCreator().create_from_kernel_dataset(dataset, output_channels=["ex", "ey"])

    def work():
        result = process_mth5(config, dataset, units="MT", show_plot=False)
        return result.period, result.impedance.data

    return work


def recording(folder, station, names=None):
    import mtsift

    rate, corner = facts(folder)
    found = mtsift.Recording(arrays(folder, station, names), rate, "2024-01-01", station)
    if not corner:
        return found
    coil = mtsift.Response(zeros=[0], poles=[-2 * np.pi * corner])
    return found.calibrate(**{name: coil for name in found.channels if name[0] == "b"})


def fit(folder):
    import mtsift

    return _timed(mtsift.RemoteReference().fit, folder, FOUR)


def process(folder):
    import mtsift

    return _timed(mtsift.process, folder, None)


def _timed(estimate, folder, names):
    stations = recording(folder, "local", names), recording(folder, "remote")

    def work():
        result = estimate(*stations)
        return result.periods, result.z

    return work


def peak_megabytes(key="VmHWM"):
    """Resident, by default. getrusage would also count the parent's peak."""
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return int(status.read_text().split(f"{key}:")[1].split()[0]) / 1000


def clocks():
    """In seconds: the time, the CPU time, and the part of that which the system took."""
    return np.array([time.perf_counter(), time.process_time(), os.times().system])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    code, folder = sys.argv[1], Path(sys.argv[2])
    work = {"razorback": razorback, "aurora": aurora, "fit": fit, "process": process}[code](folder)
    times = []
    for _ in range(int(sys.argv[3]) if len(sys.argv) > 3 else 1):
        started = clocks()
        periods, z = work()
        times.append(clocks() - started)
    found = dict(zip(("seconds", "busy", "system"), np.transpose(times), strict=True))
    np.savez(folder / code, **found, megabytes=peak_megabytes(), periods=periods, z=z)
