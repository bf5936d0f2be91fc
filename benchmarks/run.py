"""mtsift beside razorback and aurora on one marine station, then each kernel beside NumPy."""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import marine, median_seconds, misfit, print_table
from matplotlib.figure import Figure

import mtsift
from mtsift import _core

HERE = Path(__file__).resolve().parent
PEERS = {"razorback": "0.5.6", "aurora": "0.6.2"}
FOUR = ("ex", "ey", "bx", "by")


def peers_python(environment, python):
    interpreter = environment / "bin" / "python"
    if not interpreter.exists():
        subprocess.run([python, "-m", "venv", environment], check=True)
    subprocess.run(
        [
            interpreter,
            "-m",
            "pip",
            "install",
            "-q",
            *(f"{name}=={version}" for name, version in PEERS.items()),
        ],
        check=True,
    )
    return interpreter


def in_own_process(python, code, folder):
    done = subprocess.run(
        [python, HERE / "worker.py", code, folder], capture_output=True, text=True, cwd=folder
    )
    if done.returncode:
        sys.exit(f"{code} failed:\n{done.stderr[-2000:]}")
    with np.load(folder / f"{code}.npz") as found:
        return dict(found)


def beside_peers(python):
    """Rows of a name, seconds, megabytes and misfit."""
    local, remote, _, truth = marine()
    four, rows = local.keep(*FOUR), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(
            folder / "series.npy", [*(local[name] for name in FOUR), remote["bx"], remote["by"]]
        )
        for key, station in (("local", four), ("remote", remote)):
            mtsift.Recording.from_runs([station], key).write(folder / f"{key}.h5")
        for code in (*PEERS, "mtsift"):
            found = in_own_process(python if code in PEERS else sys.executable, code, folder)
            label = f"{code} {PEERS.get(code, '(first call)')}"
            rows.append(
                (
                    label,
                    found["seconds"],
                    found["megabytes"],
                    misfit(truth, found["periods"], found["z"], 30, 5000),
                )
            )

    def on(instruction_set, threads, correct=False):
        def work():
            _core.use_instruction_set(instruction_set)
            station = mtsift.motion.correct(local, remote) if correct else four
            return mtsift.RemoteReference(threads=threads).fit(station, remote)

        return work

    works = {
        f"mtsift, {name}, {threads} thread{'s' * (threads > 1)}": on(name, threads)
        for name in _core.instruction_sets()
        for threads in (1, 2)
    }
    works["mtsift with motion correction"] = on(_core.instruction_sets()[-1], 2, correct=True)
    for (label, work), seconds in zip(
        works.items(), median_seconds(*works.values(), repeats=11), strict=True
    ):
        result = work()
        rows.append((label, seconds, np.nan, misfit(truth, result.periods, result.z, 30, 5000)))
    return rows


def plot(rows, path):
    figure = Figure(figsize=(7.5, 0.36 * len(rows) + 0.9), layout="constrained")
    axes = figure.subplots()
    labels, seconds = [row[0] for row in rows], [float(row[1]) for row in rows]
    bars = axes.barh(
        labels,
        seconds,
        color=["#0072B2" if "mtsift" in label else "#999999" for label in labels],
        log=True,
    )
    axes.bar_label(
        bars,
        [f"{row[1]:.3g} s, misfit {100 * row[3]:.2g} %" for row in rows],
        padding=4,
        fontsize="small",
    )
    axes.set(
        xlabel="Seconds for 48 days at 1 Hz (simulated)", xlim=(min(seconds) / 3, 12 * max(seconds))
    )
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--python", default="python3.12", help="for the peers; razorback needs 3.12"
    )
    parser.add_argument(
        "--environment",
        type=Path,
        default=HERE.parent / ".venv-peers",
        help="where they are installed",
    )
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mtsift.MtsiftWarning)

    rows = beside_peers(peers_python(arguments.environment.absolute(), arguments.python))
    fastest = min(row[1] for row in rows[: len(PEERS)])
    print_table(
        ["code", "seconds", "speed", "peak MB", "misfit"],
        [
            (
                label,
                f"{s:.3g}",
                f"{fastest / s:.3g}×",
                f"{mb:.0f}".replace("nan", ""),
                f"{100 * error:.2g} %",
            )
            for label, s, mb, error in rows
        ],
    )
    if arguments.plot:
        plot(rows, arguments.plot)
    options = [
        "-q",
        "--benchmark-columns=median,rounds",
        "--benchmark-time-unit=ms",
        "--benchmark-sort=name",
    ]
    sys.exit(subprocess.run([sys.executable, "-m", "pytest", HERE, *options]).returncode)


if __name__ == "__main__":
    main()
