"""mtsift beside razorback and aurora, on two seafloor stations and on a broadband day."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import worker
from common import broadband_day, cruise, marine, misfit, print_table
from matplotlib.figure import Figure

import mtsift

HERE = Path(__file__).resolve().parent
PEERS = {"razorback": "0.5.6", "aurora": "0.6.2"}
PARTS = ("cruise", "marine", "broadband", "serial")
# mtsift's times are short, and a busy moment would decide a single one. So it gets this many
# processes before, between and after the peers.
ROUNDS = 3
WARM_CALLS = 15
COIL_CORNER = 0.25  # Hz
COMMAND = ("process", "local.h5", "-r", "remote.h5", "-o", "site.edi")
MTH5_DEFAULTS = {"compression": "gzip", "compression_opts": 4, "shuffle": True, "fletcher32": True}


@dataclass
class Row:
    label: str
    runs: list[dict]

    @property
    def is_peer(self):
        return self.label.startswith(tuple(PEERS))

    @property
    def seconds(self):
        return np.concatenate([run["seconds"] for run in self.runs])

    @property
    def system_seconds(self):
        """Mostly for fresh memory, which some virtual machines are slow to hand over."""
        return np.concatenate([run["system"] for run in self.runs])


def peers_python(environment, python):
    interpreter = environment / "bin" / "python"
    if not interpreter.exists():
        subprocess.run([python, "-m", "venv", environment], check=True)
    wanted = [f"{name}=={version}" for name, version in PEERS.items()]
    subprocess.run([interpreter, "-m", "pip", "install", "-q", *wanted], check=True)
    return interpreter


def write_case(folder, local, remote, corner=None):
    (folder / "facts.json").write_text(json.dumps([local.sample_rate, corner]))
    for name, station in (("local", local), ("remote", remote)):
        (folder / name).mkdir()
        for channel in station.channels:
            np.save(folder / name / channel, station[channel])
        worker.recording(folder, name).write(folder / f"{name}.h5")
    worker.recording(folder, "local", worker.FOUR).write(folder / "four.h5")
    os.sync()  # or the disk would take its time from the first runs


def compressed_copy(folder):
    """A folder with the two stations, packed as the library mth5 packs them."""
    packed = folder / "compressed"
    packed.mkdir()
    for name in ("local.h5", "remote.h5"):
        with h5py.File(shutil.copy(folder / name, packed), "r+") as file:
            keys = []
            file.visit(keys.append)
            for key in (key for key in keys if "component" in file[key].attrs):
                samples, attributes = file[key][:], dict(file[key].attrs)
                del file[key]
                file.create_dataset(key, data=samples, **MTH5_DEFAULTS).attrs.update(attributes)
    os.sync()
    return packed


def run(arguments, folder, **options):
    done = subprocess.run(arguments, capture_output=True, text=True, cwd=folder, **options)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, arguments))} failed:\n{done.stderr[-2000:]}")


def in_own_process(code, folder, python=sys.executable, calls=1, **options):
    run([python, HERE / "worker.py", code, folder, str(calls)], folder, **options)
    with np.load(folder / f"{code}.npz") as found:
        return dict(found)


def as_command(folder, *more):
    started, before = time.perf_counter(), os.times().children_system
    run([sys.executable, "-m", "mtsift", *COMMAND, *more], folder)
    seconds = time.perf_counter() - started
    result = mtsift.read_result(folder / "site.edi")
    return {
        "seconds": [seconds],
        "system": [os.times().children_system - before],
        "megabytes": np.nan,
        "periods": result.periods,
        "z": result.z,
    }


def beside_peers(folder, python, ours, rounds):
    """The peers' rows, and then ours, which are given as {label: work}."""
    rows = [Row(label, []) for label in ours]
    peers = []
    for code in (*PEERS, None):
        for _ in range(rounds):
            for row, work in zip(rows, ours.values(), strict=True):
                row.runs.append(work())
        if code:
            peers.append(Row(f"{code} {PEERS[code]}", [in_own_process(code, folder, python)]))
    return [*peers, *rows]


def median_and_range(values):
    spread = f" ({values.min():.3g} to {values.max():.3g})" if len(values) > 1 else ""
    return f"{np.median(values):.3g}{spread}"


def show(rows, peer, truth, periods):
    def cells(row):
        ratio = peer.seconds[0] / np.median(row.seconds)
        last = row.runs[-1]
        return (
            row.label,
            median_and_range(row.seconds),
            f"{ratio:.3g}×",
            median_and_range(row.system_seconds),
            f"{last['megabytes']:.0f}".replace("nan", ""),
            f"{100 * misfit(truth, last['periods'], last['z'], *periods):.3g} %",
        )

    heads = ["Code", "Seconds", "Speed", "System's CPU seconds", "Peak MB", "Misfit"]
    print_table(heads, map(cells, rows))


def on_cruise(folder, python):
    local, remote, truth = cruise()
    write_case(folder, local, remote)
    del local, remote
    packed = compressed_copy(folder)
    ours = {
        "`RemoteReference().fit`": lambda: in_own_process("fit", folder),
        "`mtsift process`, MTH5 to EDI": lambda: as_command(folder),
        "the same from compressed MTH5": lambda: as_command(packed),
    }
    rows = beside_peers(folder, python, ours, 1)
    show(rows, min(rows[: len(PEERS)], key=lambda row: row.seconds[0]), truth, (5, 5000))
    return rows


def on_marine(folder, python, truth):
    packed = compressed_copy(folder)
    ours = {
        "`RemoteReference().fit`": lambda: in_own_process("fit", folder),
        "`mtsift.process`": lambda: in_own_process("process", folder),
        "`mtsift process`, MTH5 to EDI": lambda: as_command(folder),
        "the same with `--report`": lambda: as_command(folder, "--report", "site.html"),
        "compressed MTH5 to EDI": lambda: as_command(packed),
    }
    rows = beside_peers(folder, python, ours, ROUNDS)
    show(rows, rows[0], truth, (30, 5000))


def on_broadband(folder, python):
    local, remote, truth = broadband_day(COIL_CORNER)
    write_case(folder, local, remote, COIL_CORNER)
    del local, remote
    ours = {"`mtsift.process`": lambda: in_own_process("process", folder)}
    rows = beside_peers(folder, python, ours, 1)
    show(rows, min(rows[: len(PEERS)], key=lambda row: row.seconds[0]), truth, (0.015, 10))


def serial_shares(folder):
    """On two cores, work of s seconds on one and p on both takes s + p / 2, and keeps them busy
    for s + p. So s counts all that leaves a core idle: Python's lock and uneven tasks too."""
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        sys.exit("the serial share needs two cores")
    rows = []
    for code in ("fit", "process"):
        found = in_own_process(
            code, folder, calls=WARM_CALLS + 1, preexec_fn=lambda: os.sched_setaffinity(0, cores)
        )
        shares = (2 * found["seconds"] / found["busy"] - 1)[1:]
        share = np.median(shares)
        rows.append((f"`{code}`", f"{share:.1%} ({shares.min():.1%} to {shares.max():.1%})"))
    print_table(["Call", "Serial share"], rows)


def plot(rows, path):
    figure = Figure(figsize=(7.5, 0.36 * len(rows) + 0.9), layout="constrained")
    axes = figure.subplots()
    seconds = [np.median(row.seconds) for row in rows]
    bars = axes.barh(
        [row.label.replace("`", "") for row in rows],
        seconds,
        color=["#999999" if row.is_peer else "#0072B2" for row in rows],
        log=True,
    )
    axes.bar_label(bars, [f"{own:.3g} s" for own in seconds], padding=4, fontsize="small")
    axes.set(
        xlabel="Seconds for 24 days at 8 Hz (simulated)", xlim=(min(seconds) / 3, 3 * max(seconds))
    )
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; all by default"
    )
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
    parts = set(arguments.parts or PARTS)
    if parts - set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    python = None
    if parts != {"serial"}:
        python = peers_python(arguments.environment.absolute(), arguments.python)

    if "cruise" in parts:
        with tempfile.TemporaryDirectory() as name:
            rows = on_cruise(Path(name), python)
        if arguments.plot:
            plot(rows, arguments.plot)
    if parts & {"marine", "serial"}:
        with tempfile.TemporaryDirectory() as name:
            local, remote, _, truth = marine()
            write_case(Path(name), local, remote)
            if "marine" in parts:
                on_marine(Path(name), python, truth)
            if "serial" in parts:
                serial_shares(Path(name))
    if "broadband" in parts:
        with tempfile.TemporaryDirectory() as name:
            on_broadband(Path(name), python)


if __name__ == "__main__":
    main()
