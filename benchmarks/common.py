"""What the benchmarks share."""

import importlib
import sys
import time
from pathlib import Path

import numpy as np

import mtsift

DAYS_48 = 48 * 86400


def independent_scenarios(module="scenarios"):
    """The simulations at ../shared, which share no code with mtsift; None if they are not there."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / f"{module}.py").exists():
        return None
    sys.path.append(str(folder))
    sys.dont_write_bytecode = True
    return importlib.import_module(module)


def stations_of(case):
    return [
        mtsift.Recording(x, case.sample_rate, "2024-01-01") for x in (case.local, *case.remotes)
    ]


def marine():
    """48 days at 1 Hz: the station, two remotes, and a function from periods to the true Z."""
    if scenarios := independent_scenarios():
        case = scenarios.marine()
        return *stations_of(case), case.z
    case = mtsift.simulate.survey("motion", samples=DAYS_48)
    return case.local, *case.remotes, case.earth.impedance


def cruise():
    """24 days at 8 Hz from a station that swings and drifts by 4 s, a remote, and the true Z."""
    case = mtsift.simulate.survey("motion", samples=2**24, sample_rate=8, remotes=1)
    stations = mtsift.clock.correct(case.local, -4), case.remotes[0].keep("bx", "by")
    length = min(len(own.runs[0]) for own in stations)  # razorback needs them alike
    local, remote = (
        mtsift.Recording({name: own[name][:length] for name in own.channels}, 8, own.start)
        for own in stations
    )
    return local, remote, case.earth.impedance


def mains(count, rate, random):
    """The phase of a grid at 50 Hz that wanders by 0.02 Hz within a minute."""
    seconds = np.arange(count) / rate
    knots = np.arange(0, seconds[-1] + 60, 30)
    hertz = 50 + 0.02 * np.interp(seconds, knots, random.normal(size=len(knots)))
    return 2 * np.pi * np.cumsum(hertz) / rate


def broadband_day(corner):
    """A day at 256 Hz through coils with this corner in hertz: the station, a remote, and the true
    Z. The mains are 300 times each channel's usual step, and 30 times at the remote."""
    rate = 256
    case = mtsift.simulate.survey(samples=86400 * rate, sample_rate=rate, remotes=1)
    random = np.random.default_rng(0)
    phase = mains(86400 * rate, rate, random)
    frequencies = np.fft.rfftfreq(len(phase), 1 / rate)
    coil = 1j * frequencies / (1j * frequencies + corner)

    def recorded(station, strength):
        channels = {}
        for name in station.channels:
            values = station[name]
            size = strength * np.median(np.abs(np.diff(values[: 2**20])))
            values = values + size * np.sin(phase + random.uniform(0, 7))
            values += 0.02 * size * np.sin(2 * phase + random.uniform(0, 7))
            channels[name] = np.fft.irfft(np.fft.rfft(values) * coil) if name[0] == "b" else values
        return mtsift.Recording(channels, rate, station.start)

    return recorded(case.local, 300), recorded(case.remotes[0], 30), case.earth.impedance


def misfit(truth, periods, z, shortest, longest):
    """The rms error of Z as a share of sqrt|det Z|."""
    keep = (periods >= shortest) & (periods <= longest)
    true = truth(periods[keep])
    return np.sqrt(
        np.nanmean(np.abs(z[keep] - true) ** 2 / np.abs(np.linalg.det(true))[:, None, None])
    )


def median_seconds(*works, repeats=7):
    """For each work. They take turns, so that a busy moment slows them alike."""
    times = np.empty((repeats, len(works)))
    for repeat, index in np.ndindex(times.shape):
        started = time.perf_counter()
        works[index]()
        times[repeat, index] = time.perf_counter() - started
    return np.median(times, axis=0)


def print_table(titles, rows):
    for row in (titles, ["---"] * len(titles), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
