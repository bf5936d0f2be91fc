"""Misfit and coverage over five seeds, on the independent simulations at ../shared.

    accuracy.py [estimators] [field] [instruments] [records]

The tables are of each estimator, of `process` on field noise, of what is found of a seafloor
instrument's faults, and of `process` on field records.
"""

import re
import sys
import warnings

import numpy as np
from common import independent_scenarios, print_table, stations_of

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
    misfit, coverage = np.mean(scores, axis=0)
    return f"{np.format_float_positional(misfit, 3, fractional=False, trim='-')} ({coverage:.0f})"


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
    print(f"Eskdalemuir: {reference.birrp_difference(found.periods, found.z):.1f} % from BIRRP")


def main():
    scenarios = independent_scenarios() or sys.exit("the simulations are not at ../shared")
    warnings.simplefilter("ignore", mtsift.MtsiftWarning)
    tables = {table.__name__: table for table in (estimators, field, instruments, records)}
    for name in sys.argv[1:] or tables:
        tables[name](scenarios)


if __name__ == "__main__":
    main()
