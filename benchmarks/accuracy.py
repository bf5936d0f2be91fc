"""Misfit and coverage on simulated data, and results on field records.

    accuracy.py [simulated] [through_time] [ssa] [estimators] [field] [instruments] [records]

The first three tables need only mtsift: `process` on each noise of `mtsift.simulate`, `monitor` and
`magnetic_tensor`, and SSA against a drifting tone. The others need the independent simulations and
the records at ../shared: each estimator, `process` on field noise, what is found of a seafloor
instrument's faults, and `process` on field records. By default it prints all that it can.
"""

import re
import sys
import warnings

import numpy as np
import simulated as own
from common import independent_scenarios, misfit, print_table, stations_of

import mtsift
from mtsift import filters, motion

SEEDS = range(5)
RR, SNS = mtsift.RemoteReference().fit, mtsift.SignalNoiseSeparation().fit
METHODS = {
    "single site": lambda local, *_: mtsift.SingleSite().fit(local),
    "remote reference": lambda local, remote, _: RR(local, remote),
    "remote reference, two remotes": RR,
    "multi-station": mtsift.MultiStation().fit,
    "separation": SNS,
    "separation, one remote": lambda local, remote, _: SNS(local, remote),
    "despike": lambda local, remote, _: RR(filters.despike(local), remote),
    "repair": lambda local, remote, _: RR(mtsift.repair(local, remote), remote),
    "re-rotation": lambda local, remote, _: RR(motion.correct(local, remote, "rerotation"), remote),
    "tilt response": lambda local, remote, _: RR(
        motion.correct(local, remote, "tilt-response"), remote
    ),
    "combined": lambda local, remote, _: RR(motion.correct(local, remote), remote),
    "re-rotation, admittance": lambda local, *_: mtsift.Admittance().fit(motion.rerotate(local)),
    "process": mtsift.process,
}
LAND = ["remote reference", "separation", "separation, one remote", "process"]
CASES = {
    "clean": ["single site", "remote reference, two remotes", "multi-station", *LAND],
    "spikes": ["despike", "repair", *LAND],
    "railway": LAND,
    "pipeline": ["despike", "repair", *LAND],
    "marine": [
        "remote reference",
        "re-rotation",
        "tilt response",
        "combined",
        "re-rotation, admittance",
        "process",
    ],
}


def scores_of(scenarios, case, found):
    inside = scenarios.inside_95(case, found.periods, found.z, found.z_var)
    return scenarios.misfit(case, found.periods, found.z), 100 * inside.mean()


def cell(scores):
    error, coverage = np.mean(scores, axis=0)
    return f"{np.format_float_positional(error, 3, fractional=False, trim='-')} ({coverage:.0f})"


def simulated(_):
    rows = []
    for noise, (what, rate) in own.CASES.items():
        (plain, _), (processed, counts) = (own.scores(noise, fit) for fit in (RR, mtsift.process))
        periods = " to ".join(
            f"{period / rate:.4g}" if rate == 1 else f"{period / rate:.2g}" for period in own.SCORED
        )
        verdicts = "{} of {}".format(*counts), "{} of {}".format(*counts[2:])
        rows.append((f"{what} (`{noise}`)", periods, cell([plain]), cell([processed]), *verdicts))
    titles = "Reliable bands that mislead", "Good bands that are reliable"
    print_table(["Noise", "Periods, s", "Remote reference", "`process`", *titles], rows)


def through_time(_):
    """Each record has 16 stretches, and is monitored as it is and with a step after the tenth."""
    every = own.SAMPLES // 16
    gain = np.where(np.arange(own.SAMPLES) < 10 * every, 1, np.sqrt(1.05))
    rows = []
    for noise in ("clean", "spikes", "railway", "marine"):
        false, sizes, inside = 0, [], []
        for seed in range(10):
            case = mtsift.simulate.survey(noise, samples=own.SAMPLES, seed=seed)
            local, remote = case.local, case.remotes[0]
            false += mtsift.monitor(local, remote, every=every).change is not None
            channels = {
                name: local[name] * (gain if name[0] == "e" else 1) for name in local.channels
            }
            change = mtsift.monitor(
                mtsift.Recording(channels, 1, local.start), remote, every=every
            ).change
            if change and (change.start / every, round(change.end / every)) == (10, 16):
                sizes.append(100 * change.size)
            tensor = mtsift.magnetic_tensor(local, *case.remotes)
            errors = np.abs(tensor.tensor - case.separation(tensor.periods)) ** 2
            inside.append(np.mean(errors <= -np.log(0.05) * tensor.tensor_var))
        size = f"{min(sizes):.1f} to {max(sizes):.1f} %" if sizes else ""
        rows.append((f"`{noise}`", false, len(sizes), size, f"{100 * np.mean(inside):.0f}"))
    titles = "False changes", "Steps found, at the right time", "Their size"
    print_table(["Noise", *titles, "Coverage of the magnetic tensor"], rows)


def ssa(_):
    """A tone whose frequency runs once through its range, in all local channels of one record."""
    case = mtsift.simulate.survey(samples=own.SAMPLES, remotes=1)
    remote = case.remotes[0]
    rows = []
    for period, drift, size in ((8, 0.05, 10), (20, 0.02, 30), (20, 0.1, 30), (100, 0.1, 10)):
        phase = 2 * np.pi * np.cumsum(np.linspace(1 - drift, 1 + drift, own.SAMPLES)) / period
        channels = {}
        for number, name in enumerate(case.local.channels):
            step = np.std(case.local[name][period // 2 :] - case.local[name][: -(period // 2)])
            channels[name] = case.local[name] + size * step * np.sin(phase + number)
        noisy = mtsift.Recording(channels, 1, case.local.start)
        errors = (
            misfit(case.earth.impedance, found.periods, found.z, period / 1.35, period * 1.35)
            for found in (RR(noisy, remote), RR(filters.ssa(noisy, remote=remote), remote))
        )
        rows.append((f"{period} s", f"±{drift:.0%}", size, *(f"{error:.1%}" for error in errors)))
    print_table(["Tone's period", "Drift", "Amplitude", "Before", "After"], rows)


def estimators(scenarios):
    scores = {}
    for name, methods in CASES.items():
        for seed in SEEDS:
            case = getattr(scenarios, name)(seed)
            for method in methods:
                found = METHODS[method](*stations_of(case))
                scores.setdefault((method, name), []).append(scores_of(scenarios, case, found))
    cells = {key: cell(values) for key, values in scores.items()}
    print_table(
        ["", *CASES],
        [(method, *(cells.get((method, name), "") for name in CASES)) for method in METHODS],
    )


def field(scenarios):
    noise = independent_scenarios("field_noise")
    rows = []
    for make in (
        *noise.LAND,
        noise.neighbours,
        *noise.SEA,
        scenarios.railway,
        scenarios.pipeline,
    ):
        plain, processed, counts = [], [], np.zeros(4, int)
        for seed in SEEDS:
            case = make(seed)
            stations = stations_of(case)
            found = mtsift.process(*stations)
            processed.append(scores_of(scenarios, case, found))
            plain.append(scores_of(scenarios, case, RR(*stations)))
            good, misleading = noise.verdicts(case, found.periods, found.z, found.z_var)
            counts += np.sum(
                [misleading & found.reliable, found.reliable, good & found.reliable, good], axis=1
            )
        rows.append(
            (
                make.__name__,
                cell(plain),
                cell(processed),
                "{} of {}".format(*counts),
                "{} of {}".format(*counts[2:]),
            )
        )
    print_table(
        [
            "",
            "remote reference",
            "process",
            "reliable bands that mislead",
            "good bands that are reliable",
        ],
        rows,
    )


def instruments(scenarios):
    """Each fault alone: the largest error of what is found, over the seeds."""
    seafloor = independent_scenarios("field_noise").seafloor

    def diagnosed(local, remote):
        return motion.diagnose(local, motion.correct(local, remote), remote)

    def drift(*stations):
        steps = " ".join(mtsift.process(*stations).steps)
        return float(re.search(r"gained (\S+) s", steps)[1])

    faults = {
        "lag (s)": ({"lag": 0.4}, 0.4, lambda *s: diagnosed(*s).calibration.lag),
        "arm (m)": ({"arm": 0.5}, 0.5, lambda *s: diagnosed(*s).calibration.arm),
        "misalignment (degrees)": (
            {"misalignment": 3},
            3,
            lambda *s: diagnosed(*s).calibration.misalignment,
        ),
        "time of a slip (s)": (
            {"settling": 2},
            0.4 * (2**21 - 1),
            lambda *s: diagnosed(*s).slips[0].seconds,
        ),
        "drift (s)": ({"drift": 4}, 4, drift),
    }
    rows = []
    for name, (fault, true, find) in faults.items():
        errors = [abs(find(*stations_of(seafloor(seed, **fault))) - true) for seed in SEEDS]
        rows.append((name, f"{true:g}", f"{max(errors):.2g}"))
    print_table(["Fault", "True", "Largest error"], rows)

    for seed in SEEDS:
        case = seafloor(seed, 2**22, tides=10)
        found = mtsift.process(*stations_of(case))
        long = found.reliable & (found.periods >= 5000)
        errors = np.abs(found.z - case.z(found.periods)) ** 2 / found.z_var
        print(
            f"Tides, seed {seed}: {long.sum()} reliable bands from 5000 s, up to"
            f" {found.periods[long].max():.0f} s; coverage {np.mean(errors[long] < 3):.0%}"
        )


def records(_):
    reference = independent_scenarios("reference")

    def fit(*stations):
        found = mtsift.process(*(mtsift.Recording(channels, 1) for channels in stations))
        return found.periods, found.z, found.z_var

    for periods in ((5, 15), (15, 1000)):
        difference, inside = reference.halves(fit, *periods)
        print(
            f"Stuart Shelf's halves at {periods} s: {difference:.1f} % apart ({100 * inside:.0f})"
        )
    observatories = map(reference.minute_values, ("ESK", "CLF"))
    found = mtsift.process(*(mtsift.Recording(x, 1 / 60, start) for start, x in observatories))
    theirs = mtsift.read_result(reference.DATA / "eskdalemuir" / "EESKBESK_s.j")
    found = found.keep((found.periods >= 300) & (found.periods <= 10_000))
    logs = np.log(found.periods), np.log(theirs.periods)
    there = np.transpose([np.interp(*logs, element) for element in theirs.z.reshape(-1, 4).T])
    apart = np.linalg.norm(found.z.reshape(-1, 4) - there, axis=1) / np.linalg.norm(there, axis=1)
    print(
        f"Eskdalemuir against BIRRP: a median of {np.median(apart):.1%}, at most {apart.max():.1%}"
    )

    folder = reference.DATA / "emtf-halfspace"
    stations = [
        mtsift.read(folder / name, channels="bx by bz ex ey", sample_rate=1)
        for name in ("test1.asc", "test2.asc")
    ]
    found = RR(*(station.orient(ex=180, ey=270) for station in stations))
    rho, phase = reference.halfspace_misfit(found.periods, found.z)
    ours = mtsift.RemoteReference(bands=folder / "bs_test.cfg").fit(*stations).z
    there = mtsift.read_result(folder / "test2r1.zrr").z
    apart = np.linalg.norm(ours - there, axis=(1, 2)) / np.linalg.norm(there, axis=(1, 2))
    print(
        f"EMTF's half-space: {rho:.1f} ohm m, {phase:.1f} degrees; {np.median(apart):.1%} from EMTF"
    )


def main():
    scenarios = independent_scenarios()
    warnings.simplefilter("ignore", mtsift.MtsiftWarning)
    tables = [simulated, through_time, ssa]
    tables += [estimators, field, instruments, records] if scenarios else []
    by_name = {table.__name__: table for table in tables}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(
            f"{unknown.pop()} is none of the tables that can be made here: {', '.join(by_name)}"
        )
    for name in sys.argv[1:] or by_name:
        by_name[name](scenarios)


if __name__ == "__main__":
    main()
