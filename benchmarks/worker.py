"""One code on the data in a folder, in a process of its own: worker.py CODE FOLDER.

It runs in the peers' environment too, so it imports only what the code needs. All get ex, ey, bx,
by and one remote, and do robust remote reference. The time leaves out imports and, where the code
takes arrays, reading.
"""

import sys
import time
from pathlib import Path

import numpy as np


def razorback(folder):
    import razorback as rb

    series = rb.SyncSignal(list(np.load(folder / "series.npy")), 1.0)
    data = rb.SignalSet({"E": (0, 1), "B": (2, 3), "R": (4, 5)}, series)
    periods = 4.5 * 10 ** (np.arange(23) / 7)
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
    summary.from_mth5s([folder / "local.h5", folder / "remote.h5"])
    dataset.from_run_summary(summary, "local", "remote")
    config = ConfigCreator().create_from_kernel_dataset(dataset, output_channels=["ex", "ey"])

    def work():
        result = process_mth5(config, dataset, units="MT", show_plot=False)
        return result.period, result.impedance.data

    return work


def mtsift(folder):
    import mtsift

    series = np.load(folder / "series.npy")
    local = mtsift.Recording(dict(zip(("ex", "ey", "bx", "by"), series, strict=False)), 1.0)
    remote = mtsift.Recording({"bx": series[4], "by": series[5]}, 1.0)

    def work():
        result = mtsift.RemoteReference().fit(local, remote)
        return result.periods, result.z

    return work


def peak_megabytes():
    """getrusage would also count the parent's peak."""
    status = Path("/proc/self/status")
    return (
        int(status.read_text().split("VmHWM:")[1].split()[0]) / 1000 if status.exists() else np.nan
    )


if __name__ == "__main__":
    code, folder = sys.argv[1], Path(sys.argv[2])
    work = {"razorback": razorback, "aurora": aurora, "mtsift": mtsift}[code](folder)
    started = time.perf_counter()
    periods, z = work()
    np.savez(
        folder / code,
        seconds=time.perf_counter() - started,
        megabytes=peak_megabytes(),
        periods=periods,
        z=z,
    )
