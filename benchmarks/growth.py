"""Whether time grows in proportion to the number of runs, of files and of blank lines."""

import contextlib
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import median_seconds, print_table

import mtsift

START = np.datetime64("2024-01-01T00:00:00")
BURST = 256


def bursts(count, _):
    case = mtsift.simulate.survey(samples=BURST * count, remotes=1)

    def cut(station):
        rows = {name: station[name].reshape(count, BURST) for name in station.channels}
        return mtsift.Recording.from_runs(
            mtsift.Run({name: own[i] for name, own in rows.items()}, 1, START + 30_000 * i)
            for i in range(count)
        )

    stations = [cut(case.local), cut(case.remotes[0])]
    return lambda: mtsift.process(*stations)


def files(count, folder):
    values = np.random.default_rng(0).normal(size=BURST)
    for i in range(count):
        mtsift.Recording({"ex": values}, 1, START + BURST * i).write(folder / f"{i}.csv")
    return lambda: mtsift.read(folder)["ex"]


def blank_lines(ending):
    def prepare(count, folder):
        path = folder / f"a.{ending}"
        path.write_text("\n" * count + "x")

        def read():
            with contextlib.suppress(mtsift.MtsiftError):
                (mtsift.read if ending == "csv" else mtsift.read_result)(path)

        return read

    return prepare


def main():
    warnings.simplefilter("ignore", mtsift.MtsiftWarning)
    cases = {"Bursts with a remote, through `process`": (bursts, 300), "Text files": (files, 100)}
    for ending in ("edi", "zrr", "xml", "j", "csv"):
        cases[f"Blank lines in a .{ending}"] = (blank_lines(ending), 10**5)
    rows = []
    for name, (prepare, count) in cases.items():
        with tempfile.TemporaryDirectory() as few, tempfile.TemporaryDirectory() as many:
            works = prepare(count, Path(few)), prepare(10 * count, Path(many))
            small, large = median_seconds(*works, repeats=3)
        rows.append((name, count, f"{small:.2g}", f"{large:.2g}", f"{large / small:.1f}"))
    print_table(("What", "Count", "Seconds", "Ten times as many", "Ratio"), rows)


if __name__ == "__main__":
    main()
