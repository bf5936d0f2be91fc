"""Misfit and coverage over five seeds, on the independent simulations at ../shared."""

import sys
import warnings

import numpy as np
from common import independent_scenarios, print_table, stations_of

import mtsift
from mtsift import filters, motion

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


def main():
    scenarios = independent_scenarios() or sys.exit("the simulations are not at ../shared")
    warnings.simplefilter("ignore", mtsift.MtsiftWarning)
    scores = {}
    for name, methods in CASES.items():
        for seed in range(5):
            case = getattr(scenarios, name)(seed)
            for method in methods:
                found = METHODS[method](*stations_of(case))
                inside = scenarios.inside_95(case, found.periods, found.z, found.z_var)
                scores.setdefault((method, name), []).append(
                    (scenarios.misfit(case, found.periods, found.z), 100 * inside.mean())
                )
    cells = {
        key: "{:.3g} ({:.0f})".format(*np.mean(values, axis=0)) for key, values in scores.items()
    }
    print_table(
        ["", *CASES],
        [(method, *(cells.get((method, name), "") for name in CASES)) for method in METHODS],
    )


if __name__ == "__main__":
    main()
