"""Times `mtsift.aurora.process` beside `process_mth5`, on one kernel dataset. It needs aurora."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from aurora.config.config_creator import ConfigCreator
from aurora.pipelines.process_mth5 import process_mth5
from mth5.processing import KernelDataset, RunSummary

import mtsift

ROUNDS = 3
LONGEST = 1000  # seconds


def dataset_of(paths):
    summary, dataset = RunSummary(), KernelDataset()
    summary.from_mth5s(paths)
    dataset.from_run_summary(summary, "local", "remote")
    return dataset


def with_aurora(dataset):
    config = ConfigCreator().create_from_kernel_dataset(dataset)
    return process_mth5(config, dataset, units="MT", show_plot=False)


def main():
    warnings.simplefilter("ignore")
    case, lines = mtsift.simulate.survey("spikes", samples=2**21, remotes=1), []
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{name}.h5") for name in ("local", "remote")]
        for path, station in zip(paths, [case.local, *case.remotes], strict=True):
            series = {name: station[name] for name in station.channels}
            mtsift.Recording(series, 1, "2024-01-01", path.stem).write(path)
        for name, call in (("aurora", with_aurora), ("mtsift", mtsift.aurora.process)):
            seconds = []
            for _ in range(ROUNDS):
                dataset = dataset_of(paths)
                began = time.perf_counter()
                result = call(dataset)
                seconds.append(time.perf_counter() - began)
            scored = (result.period >= 5) & (result.period <= LONGEST)
            true = case.earth.impedance(result.period[scored])
            squares = np.abs(result.impedance.values[scored] - true) ** 2
            misfit = np.sqrt(np.mean(squares / np.abs(np.linalg.det(true))[:, None, None]))
            lines.append(f"{name}: {np.round(sorted(seconds), 2)} s, misfit {misfit:.2%}")
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
